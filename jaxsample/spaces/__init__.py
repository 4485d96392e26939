"""A user's own quantities: the inputs and their unit cube, runs, and the ways to give them.

It may import `io` and `errors`, and uses no JAX.
"""
