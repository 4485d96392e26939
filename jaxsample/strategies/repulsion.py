"""The repulsion function of Mohammadi et al., Eq. 17."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxsample.kernels import Kernel
from jaxsample.numerics.shapes import Point, Scalar


def log_repulsion(
    kernel: Kernel, x: Point, columns: Float[Array, "dim n"], mask: Bool[ArrayLike, "#n"] = True
) -> Scalar:
    """log Π (1 − correlation(x, xᵢ)), for a stationary kernel. The product itself underflows."""
    remainder = 1 - kernel.against(x, columns) / kernel.diagonal(x)
    return jnp.where(mask, jnp.log(jnp.maximum(remainder, jnp.finfo(x.dtype).eps)), 0).sum()
