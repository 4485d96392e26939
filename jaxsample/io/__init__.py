"""Files, terminals and tables: writing safely, locking, escaping users' text, and progress.

It may import `numerics` and `errors`. The pure code, from `loop` down, may not import it.
"""
