"""Compiled programs, kept from one process to the next. `program.Program` is the way in.

It may import `io` and `numerics`, and knows nothing of what the programs do.
"""
