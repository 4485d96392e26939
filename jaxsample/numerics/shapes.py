"""The array types that annotations throughout the package share."""

from jaxtyping import Array, ArrayLike, Float, Int

Point = Float[Array, "dim"]
Scalar = Float[Array, ""]
Index = Int[ArrayLike, ""]
