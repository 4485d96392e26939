"""Covariance functions, each defined for one pair of points.

Every numeric field is a positive hyperparameter: its value is where a fit starts. Formulas are
those of Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, chapter 4.

>>> kernel = Matern52(per_input=True) + DotProduct()
>>> round(float(kernel(jnp.zeros(2), jnp.zeros(2))), 6)
2.0
"""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsample.errors import InputError, check_setting
from jaxsample.numerics.arrays import pairwise_squared_distances, safe_sqrt, squared_distance, total
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Point, Scalar

__all__ = [
    "DotProduct",
    "Kernel",
    "Matern12",
    "Matern32",
    "Matern52",
    "RationalQuadratic",
    "SquaredExponential",
    "Stationary",
]

Setting = Scalar | float


# With respect to r², these two have smooth derivatives: the square root's pole cancels.
@jax.custom_jvp
def _matern32(r2: Scalar) -> Scalar:
    s = safe_sqrt(3 * r2)
    return (1 + s) * jnp.exp(-s)


@jax.custom_jvp
def _matern52(r2: Scalar) -> Scalar:
    s = safe_sqrt(5 * r2)
    return (1 + s + 5 / 3 * r2) * jnp.exp(-s)


_matern32.defjvps(lambda r2_dot, _, r2: -3 / 2 * jnp.exp(-safe_sqrt(3 * r2)) * r2_dot)
_matern52.defjvps(lambda r2_dot, _, r2: -5 / 6 * _matern32(5 / 3 * r2) * r2_dot)


class Kernel(Pytree):
    """A covariance function. Combine kernels with `+` and `*`."""

    def __call__(self, a: Point, b: Point) -> Scalar:
        raise NotImplementedError

    # Shortcuts for many points, which are columns so that loops over them vectorise.

    def against(self, x: Point, columns: Float[Array, "dim n"]) -> Float[Array, "n"]:
        return jax.vmap(self, (None, 1))(x, columns)

    def gram(self, columns: Float[Array, "dim n"]) -> Float[Array, "n n"]:
        return jax.vmap(self.against, (1, None))(columns, columns)

    def diagonal(self, x: Point) -> Scalar:
        return self(x, x)

    def scaled(self, factor: Scalar) -> Self:
        """The kernel times a number. By default this multiplies a field named `variance`."""
        return self.replace(variance=self.variance * factor)  # type: ignore[attr-defined]

    def sized(self, dim: int) -> Self:
        """The kernel with each hyperparameter in the shape it has for `dim` inputs."""
        return self

    def __add__(self, other: "Kernel") -> "Kernel":
        return Sum(self, other) if isinstance(other, Kernel) else NotImplemented

    def __mul__(self, other: "Kernel") -> "Kernel":
        return Product(self, other) if isinstance(other, Kernel) else NotImplemented


class Stationary(Kernel):
    """variance · correlation(r²), where r = ‖(a − b) / length_scale‖.

    With `per_input`, or an array of length scales, each input has a length scale of its own.
    """

    length_scale: Any = 0.5
    variance: Setting = 1.0
    per_input: bool = static(default=False)

    def __post_init__(self) -> None:
        if isinstance(self.length_scale, list | tuple):
            object.__setattr__(self, "length_scale", np.asarray(self.length_scale, float))
        check_setting("length_scale", self.length_scale, positive=True)
        check_setting("variance", self.variance, positive=True)

    def correlation(self, r2: Scalar) -> Scalar:
        raise NotImplementedError

    def __call__(self, a: Point, b: Point) -> Scalar:
        weight = 1 / jnp.square(self.length_scale)
        if weight.ndim == 0:
            r2 = squared_distance(a, b) * weight
        else:
            r2 = total(w * (p - q) ** 2 for w, p, q in zip(weight, a, b, strict=True))
        return self.variance * self.correlation(r2)

    def against(self, x: Point, columns: Float[Array, "dim n"]) -> Float[Array, "n"]:
        if type(self).__call__ is not Stationary.__call__ or jnp.ndim(self.length_scale):
            return super().against(x, columns)
        r2 = pairwise_squared_distances(x[:, None], columns)[0] * (
            1 / jnp.square(self.length_scale)
        )
        return self.variance * self.correlation(r2)

    def diagonal(self, x: Point) -> Scalar:
        if type(self).__call__ is not Stationary.__call__:
            return self(x, x)
        return self.variance * self.correlation(jnp.zeros((), x.dtype))

    def sized(self, dim: int) -> Self:
        shape = jnp.shape(self.length_scale)
        if shape not in ((), (dim,)):
            raise InputError(f"length_scale has shape {shape}; give one number, or {dim}.")
        if not self.per_input:
            return self
        return self.replace(length_scale=jnp.broadcast_to(self.length_scale, (dim,)))


class Matern12(Stationary):
    """exp(−r): continuous, but nowhere differentiable."""

    def correlation(self, r2: Scalar) -> Scalar:
        return jnp.exp(-safe_sqrt(r2))


class Matern32(Stationary):
    """(1 + √3 r) exp(−√3 r): once differentiable."""

    def correlation(self, r2: Scalar) -> Scalar:
        return _matern32(r2)


class Matern52(Stationary):
    """(1 + √5 r + 5r²/3) exp(−√5 r): twice differentiable."""

    def correlation(self, r2: Scalar) -> Scalar:
        return _matern52(r2)


class SquaredExponential(Stationary):
    """exp(−r²/2): infinitely smooth."""

    def correlation(self, r2: Scalar) -> Scalar:
        return jnp.exp(-r2 / 2)


class RationalQuadratic(Stationary):
    """(1 + r²/2α)^−α: a mixture of squared exponentials over length scales."""

    alpha: Setting = 1.0

    def correlation(self, r2: Scalar) -> Scalar:
        return jnp.exp(-self.alpha * jnp.log1p(r2 / (2 * self.alpha)))


class DotProduct(Kernel):
    """variance · (offset + a·b): a linear model."""

    variance: Setting = 1.0
    offset: Setting = 1.0

    def __call__(self, a: Point, b: Point) -> Scalar:
        return self.variance * (self.offset + total(p * q for p, q in zip(a, b, strict=True)))


class _Pair(Kernel):
    left: Kernel
    right: Kernel

    def sized(self, dim: int) -> Self:
        return self.replace(left=self.left.sized(dim), right=self.right.sized(dim))


class Sum(_Pair):
    def __call__(self, a: Point, b: Point) -> Scalar:
        return self.left(a, b) + self.right(a, b)

    def scaled(self, factor: Scalar) -> Self:
        return self.replace(left=self.left.scaled(factor), right=self.right.scaled(factor))


class Product(_Pair):
    def __call__(self, a: Point, b: Point) -> Scalar:
        return self.left(a, b) * self.right(a, b)

    def scaled(self, factor: Scalar) -> Self:
        return self.replace(left=self.left.scaled(factor))
