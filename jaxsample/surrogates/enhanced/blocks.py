"""The covariances among values and derivatives, which are the kernel's own derivatives.

Observations come in one order: the value at each of `columns`, and then, input by input, the
derivative at each of `sloped`. Rasmussen and Williams (2006), section 9.4.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsample import kernels
from jaxsample.kernels import Kernel
from jaxsample.numerics.shapes import Point, Scalar

_ROUGH = (kernels.Matern12, kernels.Separable, kernels.Cubic, kernels.ThinPlate)
_POINTS_AT_ONCE = 8


def is_smooth(kernel: Kernel | None) -> bool:
    """Whether JAX finds its second derivative where two points meet."""
    parts = jax.tree.leaves(kernel, is_leaf=lambda part: isinstance(part, _ROUGH))
    return not any(isinstance(part, _ROUGH) for part in parts)


class WithDerivatives(Kernel):
    """A kernel whose observations are the values at some columns, and the derivatives too."""

    kernel: Kernel
    sloped: Float[Array, "dim m"]

    def __call__(self, a: Point, b: Point) -> Scalar:
        return self.kernel(a, b)

    def diagonal(self, x: Point) -> Scalar:
        return self.kernel.diagonal(x)

    def _derivatives(self, x: Point) -> Float[Array, "dim*m"]:
        # Each covariance depends on one column, so a single backward pass serves them all.
        return jax.grad(lambda at: self.kernel.against(x, at).sum())(self.sloped).ravel()

    def against(self, x: Point, columns: Float[Array, "dim n"]) -> Float[Array, "n+dim*m"]:
        """Of the value at `x` with each observation."""
        return jnp.concatenate([self.kernel.against(x, columns), self._derivatives(x)])

    def gram(self, columns: Float[Array, "dim n"]) -> Float[Array, "n+dim*m n+dim*m"]:
        count, (dim, m) = columns.shape[1], self.sloped.shape

        @jax.checkpoint
        def rows(x: Point) -> Float[Array, "dim n+dim*m"]:
            return jax.jacfwd(self.against)(x, columns).T

        lower = jax.lax.map(rows, self.sloped.T, batch_size=_batch(m))
        lower = lower.swapaxes(0, 1).reshape(dim * m, -1)
        upper = jnp.hstack([self.kernel.gram(columns), lower[:, :count].T])
        return jnp.vstack([upper, lower])


def _batch(count: int) -> int:
    """A divisor, as a remainder would be compiled again."""
    return max(size for size in range(1, _POINTS_AT_ONCE + 1) if count % size == 0)
