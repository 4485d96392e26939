"""The user's own Python, named as in `mine.py:bold`. `references.UserCode` is the way in.

Only text that the caller typed is ever resolved: nothing that was stored comes here. `methods`
may import the pure code, and the rest imports no JAX.
"""
