"""Running a user's simulator: the driver, its workers, and in `external` programs with files.

It may import `records` and `spaces`. It is handed its points, and fits nothing.
"""
