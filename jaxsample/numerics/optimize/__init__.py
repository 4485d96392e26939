"""Optimisers that run inside `jit` and `vmap`, one to a file.

They may import the rest of `numerics`.
"""
