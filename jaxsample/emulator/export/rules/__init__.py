"""JAX's primitives, each in terms of the graph's operations.

A rule takes an equation and its operands, and raises NotImplementedError for a case that it lacks.
"""
