"""How a level depends on u, the prediction of the level below.

It has a multiple of u (Kennedy and O'Hagan 2000), and a function of u and the inputs (Perdikaris
et al. 2017). Each pays for its place, so a level that is no guide to the next is not linked to it.
"""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxsample.kernels import Kernel, bounded
from jaxsample.numerics.arrays import dot, squared_distance
from jaxsample.numerics.pytree import Pytree, stored_as
from jaxsample.numerics.shapes import Index, Scalar
from jaxsample.surrogates.flexible import student

Guided = Float[Array, "dim+1 ..."]  # the inputs, and then u

OFF, _FAINT = -28.0, -22.0  # log variances
_PRICES = np.array([1.5, 3.0])  # of each term, in log likelihood
_USUAL_LENGTH, _USUAL_REACH = 0.0, 1.0  # logarithms: along the inputs, and along u


class Link(Pytree):
    """The covariance v₀ u u′ + v₁ exp(−r²/2). All fields are logarithms."""

    variances: Float[Array, "2"] = bounded(OFF, 8)
    length: Scalar = bounded(-3, 5)
    stretches: Float[Array, "dim"] = bounded(-3, 5)
    reach: Scalar = bounded(-3, 5)  # the length scale along u

    @classmethod
    def of(cls, variances: Float[Array, "2"], dim: int) -> Self:
        zeros = jnp.zeros(dim, variances.dtype)
        return cls(variances, zeros[0] + _USUAL_LENGTH, zeros, zeros[0] + _USUAL_REACH)

    @property
    def is_on(self) -> Bool[Array, ""]:
        return self.variances.max() > _FAINT

    def prior_cost(self) -> Scalar:
        prices = dot(
            jnp.asarray(_PRICES, self.length.dtype), jax.nn.sigmoid(self.variances - _FAINT)
        )
        usual = (self.length - _USUAL_LENGTH) ** 2 + (self.reach - _USUAL_REACH) ** 2
        return prices + usual / 3 + student(self.stretches / 0.5)

    def curved(self, a: Guided, b: Guided) -> Array:
        rates = jnp.exp(-jnp.append(self.length + self.stretches, self.reach))
        a, b = (each * rates.reshape(-1, *[1] * (each.ndim - 1)) for each in (a, b))
        return jnp.exp(self.variances[1] - squared_distance(a, b) / 2)

    def between(self, a: Guided, b: Guided) -> Array:
        return jnp.exp(self.variances[0]) * a[-1] * b[-1] + self.curved(a, b)

    def slopes(self, columns: Guided) -> Float[Array, "n n"]:
        """About the prior covariance of its derivatives by u, which pass on the errors of u."""
        curved = self.curved(columns[:, :, None], columns[:, None, :])
        return jnp.exp(self.variances[0]) + curved * jnp.exp(-2 * self.reach)


class Linked(Kernel):
    """A level's own kernel on the inputs, plus its link."""

    own: Kernel = stored_as("")
    link: Link

    def __call__(self, a: Guided, b: Guided) -> Scalar:
        return self.against(a, b[:, None])[0]

    def against(self, x: Guided, columns: Guided) -> Float[Array, "n"]:
        return self.own.against(x[:-1], columns[:-1]) + self.link.between(x[:, None], columns)

    def gram(self, columns: Guided) -> Float[Array, "n n"]:
        return self.own.gram(columns[:-1]) + self.link.between(columns[..., None], columns[:, None])

    def diagonal(self, x: Guided) -> Scalar:
        return self.own.diagonal(x[:-1]) + self.link.between(x, x)


class Slope(Pytree):
    """The derivative of a level's latent mean by u, as its last fit found it."""

    constant: Scalar
    anchors: Float[Array, "dim+1 anchors"]
    weights: Float[Array, "anchors"]

    def at(self, link: Link, point: Guided) -> Scalar:
        pulls = link.curved(point[:, None], self.anchors) * (self.anchors[-1] - point[-1])
        return self.constant + dot(self.weights, pulls) * jnp.exp(-2 * link.reach)


def log_variances(start: Index, residual: Scalar) -> tuple[Float[Array, "2"], Scalar]:
    """Where a search starts: the link's log variances, and that of what it leaves to the level.

    `residual` is the log variance that a multiple of u leaves. The first four have no link.
    """
    unlinked, linear, curved = [OFF, OFF, 0], [0, OFF, residual], [0, residual, residual - 2]
    table = jnp.array([*[unlinked] * 4, *[linear] * 3, curved, curved], residual.dtype)[start]
    return table[:2], table[2]


STARTS = 9
