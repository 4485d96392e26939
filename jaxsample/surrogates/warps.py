"""Monotone maps of the inputs and of the output, from the identity to a logarithm."""

from typing import Self

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Scalar

_SOFTNESS = 0.02  # rounds off the logarithm's pole, so that a warp is defined outside the cube too
_HEADROOM = 1.5  # e-folds beyond the data, after which the output warp goes on straight


def bend(x: Array, amount: Array) -> Array:
    """A warp of [0, 1] onto an interval of length 1, like log(1 + b (x − ½)) with |b| < 2."""
    b = 2 * jnp.tanh(amount / 2)

    def logarithm(offset: Array | float) -> Array:
        return jnp.arcsinh(((b**2 + _SOFTNESS**2) * offset + b) / _SOFTNESS)

    return (logarithm(x - 0.5) - logarithm(0.0)) / (logarithm(0.5) - logarithm(-0.5))


class OutputWarp(Pytree):
    """asinh((y − centre) / width), standardised.

    A large width gives the identity, a centre beside the data a logarithm, and a centre within it
    tames both tails. Far beyond the data it is linear, so that predictions cannot explode.
    """

    centre: Scalar
    width: Scalar
    shift: Scalar
    scale: Scalar
    limits: Float[Array, "2"]

    @classmethod
    def of(cls, centre: Scalar, width: Scalar, data: Data) -> Self:
        turned = jnp.arcsinh((data.y - centre) / width)
        shift, variance = turned.mean(where=data.mask), turned.var(where=data.mask)
        low, high = (f(jnp.where(data.mask, turned, shift)) for f in (jnp.min, jnp.max))
        scale = jnp.sqrt(jnp.where(high > low, variance, 1 / width**2))
        return cls(centre, width, shift, scale, jnp.stack([low - _HEADROOM, high + _HEADROOM]))

    def warp(self, y: Array) -> tuple[Array, Array]:
        """The latent value, and its derivative."""
        relative = (y - self.centre) / self.width
        inside = jnp.clip(relative, *jnp.sinh(self.limits))
        slope = 1 / jnp.sqrt(1 + inside**2)
        turned = jnp.arcsinh(inside) + slope * (relative - inside)
        return (turned - self.shift) / self.scale, slope / (self.width * self.scale)

    def unwarp(self, latent: Array) -> tuple[Array, Array]:
        """The output, and its derivative."""
        turned = self.shift + self.scale * latent
        inside = jnp.clip(turned, *self.limits)
        relative = jnp.sinh(inside) + jnp.cosh(inside) * (turned - inside)
        return self.centre + self.width * relative, jnp.cosh(inside) * self.width * self.scale

    def apply(self, data: Data) -> Data:
        latent, slope = self.warp(data.y)
        return data.replace(y=latent, noise=data.noise * slope**2).blanked()
