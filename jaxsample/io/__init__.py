"""Files, terminals and tables: writing safely, escaping users' text, and showing progress.

It may import `numerics` and `errors`. The pure code, from `loop` down, may not import it.
"""
