"""Output warps: monotone maps, learnt with the kernel, under which an output looks Gaussian.

A Gaussian process models the warped, or *latent*, values, and the map's slope enters its likelihood
(Snelson, Rasmussen and Ghahramani 2004, Warped Gaussian processes).

>>> warp = Asinh(centre=0.0, width=1.0)
>>> round(float(warp.inverse(warp(jnp.array(3.0)))), 4)
3.0
"""

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool

from jaxsample.errors import check_setting
from jaxsample.numerics.data import Data
from jaxsample.numerics.hyperparameters import bounded, fixed, positive
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Scalar

__all__ = ["Asinh", "Warp"]

_HEADROOM = 1.5  # e-folds beyond the data, after which `Asinh` goes on straight
_COST = 3.0  # in log likelihood
_STRONG = -0.5  # the log width at which a search for a logarithm starts


class Warp(Pytree):
    """A rising map of standardised outputs. A subclass defines `__call__` and `inverse`.

    Both act on each element of an array. Its fields are hyperparameters, as a kernel's are.
    """

    def __call__(self, y: Array) -> Array:
        raise NotImplementedError

    def inverse(self, latent: Array) -> Array:
        raise NotImplementedError

    def adapted(self, data: Data) -> Self:
        """With whatever follows from the data, and is not trained."""
        return self

    def started(self, data: Data, strong: Bool[ArrayLike, ""]) -> Self:
        """Where a fit starts. Half of the starts are `strong`."""
        return self

    def prior_cost(self) -> Scalar | float:
        """Minus the log prior of its hyperparameters."""
        return 0.0

    def latent(self, y: Array) -> tuple[Array, Array]:
        """The latent value, and its derivative."""
        return jax.jvp(self.__call__, (y,), (jnp.ones_like(y),))

    def output(self, latent: Array) -> tuple[Array, Array]:
        """The output, and its derivative."""
        return jax.jvp(self.inverse, (latent,), (jnp.ones_like(latent),))


class Asinh(Warp):
    """asinh((y − centre) / width), standardised.

    A large width gives the identity, a centre beside the data a logarithm, and a centre within it
    tames both tails. Far beyond the data it is linear, so that predictions cannot explode.
    """

    centre: Any = bounded(-20, 20, default=0.0)
    width: Any = positive(math.exp(-3), math.exp(6), default=math.exp(1.5))
    shift: Any = fixed(default=0.0, kw_only=True)
    scale: Any = fixed(default=1.0, kw_only=True)
    limits: Any = fixed(default=(-40.0, 40.0), kw_only=True)

    def __post_init__(self) -> None:
        check_setting("width", self.width, positive=True)

    @classmethod
    def at(cls, log_width: Scalar, data: Data) -> Self:
        """A narrow one starts as a logarithm, from the outputs' short tail."""
        short_tail = jnp.where(jnp.sum(data.y**3) > 0, data.y.min(), data.y.max())
        return cls(jnp.where(log_width < 0, short_tail, 0), jnp.exp(log_width)).adapted(data)

    def started(self, data: Data, strong: Bool[ArrayLike, ""]) -> Self:
        narrow = self.at(jnp.asarray(_STRONG, data.y.dtype), data)
        centre = jnp.where(strong, narrow.centre, self.centre)
        return self.replace(centre=centre, width=jnp.where(strong, narrow.width, self.width))

    def adapted(self, data: Data) -> Self:
        turned = jnp.where(data.mask, jnp.arcsinh((data.y - self.centre) / self.width), 0)
        count = jnp.maximum(data.count, 1).astype(turned.dtype)
        turned = jnp.where(data.mask, turned, shift := turned.sum() / count)
        low, high, variance = turned.min(), turned.max(), jnp.sum((turned - shift) ** 2) / count
        scale = jnp.sqrt(jnp.where(data.is_varied, variance, 1 / self.width**2))
        limits = jnp.stack([low - _HEADROOM, high + _HEADROOM])
        return self.replace(shift=shift, scale=scale, limits=limits)

    def prior_cost(self) -> Scalar:
        """It pays once, nearly whatever its strength."""
        return _COST / (1 + self.width)

    def __call__(self, y: Array) -> Array:
        return self.latent(y)[0]

    def inverse(self, latent: Array) -> Array:
        return self.output(latent)[0]

    def latent(self, y: Array) -> tuple[Array, Array]:
        relative = (y - self.centre) / self.width
        inside = jnp.clip(relative, *jnp.sinh(jnp.asarray(self.limits)))
        slope = 1 / jnp.sqrt(1 + inside**2)
        turned = jnp.arcsinh(inside) + slope * (relative - inside)
        return (turned - self.shift) / self.scale, slope / (self.width * self.scale)

    def output(self, latent: Array) -> tuple[Array, Array]:
        turned = self.shift + self.scale * latent
        inside = jnp.clip(turned, *self.limits)
        relative = jnp.sinh(inside) + jnp.cosh(inside) * (turned - inside)
        return self.centre + self.width * relative, jnp.cosh(inside) * self.width * self.scale
