"""Covariance functions, each defined for one pair of points.

Every numeric field is a hyperparameter, and its value is where a fit starts. It is positive, unless
it is declared `signed`, `bounded` or `fixed`. Formulas are those of Rasmussen and Williams (2006),
Gaussian Processes for Machine Learning, chapter 4.

>>> kernel = Matern52(per_input=True) + DotProduct()
>>> round(float(kernel(jnp.zeros(2), jnp.zeros(2))), 6)
2.0
"""

import math
from dataclasses import field
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsample.errors import InputError, check_setting
from jaxsample.numerics.arrays import pairwise_squared_distances, safe_sqrt, squared_distance, total
from jaxsample.numerics.features import Features
from jaxsample.numerics.hyperparameters import bounded, fixed, signed
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Point, Scalar

__all__ = [
    "Cubic",
    "DotProduct",
    "Kernel",
    "Mapped",
    "Matern12",
    "Matern32",
    "Matern52",
    "Multiquadric",
    "RationalQuadratic",
    "Separable",
    "SquaredExponential",
    "Stationary",
    "ThinPlate",
    "bounded",
    "fixed",
    "signed",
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


def _vague(x: Point) -> float:
    """A relative variance so large that a prior with it is flat, for a quarter of the digits."""
    return float(jnp.finfo(jnp.result_type(x, float)).eps) ** -0.25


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
        return self.replace(variance=self.variance * factor) if hasattr(self, "variance") else self

    def sized(self, dim: int) -> Self:
        """The kernel with each hyperparameter in the shape it has for `dim` inputs."""
        return self

    @property
    def is_smooth(self) -> bool:
        """Whether it has a second derivative where two points meet, as gradients need."""
        return all(part.is_smooth for part in self._parts())

    def prior_cost(self) -> Setting:
        """Minus the log prior of its hyperparameters, which a fit adds to its loss."""
        return sum(part.prior_cost() for part in self._parts())

    def _parts(self) -> list["Kernel"]:
        leaves = jax.tree.leaves(vars(self), is_leaf=lambda node: isinstance(node, Kernel))
        return [leaf for leaf in leaves if isinstance(leaf, Kernel)]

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

    def product(self, distances: list[Scalar]) -> Scalar:
        """The product of the correlations at several values of r."""
        return math.prod(self.correlation(r**2) for r in distances)  # type: ignore[return-value]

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

    is_smooth = False

    def correlation(self, r2: Scalar) -> Scalar:
        return jnp.exp(-safe_sqrt(r2))


class Matern32(Stationary):
    """(1 + √3 r) exp(−√3 r): once differentiable."""

    def correlation(self, r2: Scalar) -> Scalar:
        return _matern32(r2)

    def product(self, distances: list[Scalar]) -> Scalar:
        """With one exponential for them all."""
        steps = [math.sqrt(3) * r for r in distances]
        return math.prod(1 + s for s in steps) * jnp.exp(-total(steps))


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


class Separable(Kernel):
    """variance · Πᵢ correlation(rᵢ²): a stationary kernel, taken along each input in turn.

    This is the form of DACE and DiceKriging. For the squared exponential it changes nothing.
    """

    factor: Stationary

    def __post_init__(self) -> None:
        if not isinstance(self.factor, Stationary):
            raise InputError(
                f"factor is {self.factor!r}; give a kernel such as Matern32(per_input=True)."
            )

    def __call__(self, a: Point, b: Point) -> Scalar:
        weights = jnp.broadcast_to(1 / self.factor.length_scale, (len(a),))
        distances = [w * jnp.abs(p - q) for w, p, q in zip(weights, a, b, strict=True)]
        return self.factor.variance * self.factor.product(distances)

    def diagonal(self, x: Point) -> Scalar:
        return self.factor.diagonal(x)

    def scaled(self, factor: Scalar) -> Self:
        return self.replace(factor=self.factor.scaled(factor))

    def sized(self, dim: int) -> Self:
        return self.replace(factor=self.factor.sized(dim))


class DotProduct(Kernel):
    """variance · (offset + a·b): a linear model."""

    variance: Setting = 1.0
    offset: Setting = 1.0

    def __call__(self, a: Point, b: Point) -> Scalar:
        return self.variance * (self.offset + total(p * q for p, q in zip(a, b, strict=True)))


class Radial(Kernel):
    """variance · (φ(r²) + a vague plane), on the unit cube, where r = ‖a − b‖ / √dim.

    φ grows with r, and is a covariance only of what the plane leaves unexplained.
    """

    variance: Setting = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        check_setting("variance", self.variance, positive=True)

    def profile(self, r2: Scalar) -> Scalar:
        raise NotImplementedError

    def curved(self, a: Point, b: Point) -> Scalar:
        """The covariance without the plane."""
        return self.variance * self.profile(squared_distance(a, b) / len(a))

    def plane(self, x: Point) -> Float[Array, "dim+1"]:
        """Features, whose product with those of another point is the rest of the covariance."""
        return jnp.sqrt(self.variance * _vague(x)) * jnp.append(x - 0.5, 1)

    def __call__(self, a: Point, b: Point) -> Scalar:
        plane = 1 + total((p - 0.5) * (q - 0.5) for p, q in zip(a, b, strict=True))
        return self.variance * (self.profile(squared_distance(a, b) / len(a)) + _vague(a) * plane)


class Cubic(Radial):
    """r³, and a plane: with one input, the natural cubic spline."""

    def profile(self, r2: Scalar) -> Scalar:
        return r2 * safe_sqrt(r2)


class ThinPlate(Radial):
    """r² log r, and a plane: with two inputs, the surface that bends least."""

    is_smooth = False

    def profile(self, r2: Scalar) -> Scalar:
        return r2 * jnp.log(safe_sqrt(r2))


class Multiquadric(Radial):
    """−√(length_scale² + r²), and a plane: infinitely smooth."""

    length_scale: Setting = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_setting("length_scale", self.length_scale, positive=True)

    def profile(self, r2: Scalar) -> Scalar:
        return -jnp.sqrt(self.length_scale**2 + r2)

    def sized(self, dim: int) -> Self:
        if shape := jnp.shape(self.length_scale):
            raise InputError(f"length_scale has shape {shape}; a multiquadric takes one number.")
        return self


class Mapped(Kernel):
    """kernel(features(a), features(b)). With a network for its features, it is a deep kernel.

    Args:
        features: any callable pytree, from one point to an array. Its float leaves are trained,
            and may have either sign. Modules of Equinox and of Flax NNX are such pytrees, and so
            is `jax.tree_util.Partial(function, weights)`.
        kernel: the covariance of two such arrays.

    >>> folded = Mapped(jax.tree_util.Partial(lambda at, x: jnp.abs(x - at), 0.5), Matern52())
    >>> float(folded(jnp.array([0.25]), jnp.array([0.75])))
    1.0
    """

    features: Any = signed()
    kernel: Kernel = field(default_factory=Matern52)

    def __post_init__(self) -> None:
        if isinstance(self.features, Kernel):
            raise InputError("features is a kernel; give Mapped(features, kernel), in that order.")
        if callable(self.features) and not isinstance(self.features, Features):
            object.__setattr__(self, "features", Features.of(self.features))

    def __call__(self, a: Point, b: Point) -> Scalar:
        return self.kernel(self.features(a), self.features(b))

    def against(self, x: Point, columns: Float[Array, "dim n"]) -> Float[Array, "n"]:
        return self.kernel.against(self.features(x), jax.vmap(self.features, 1, 1)(columns))

    def gram(self, columns: Float[Array, "dim n"]) -> Float[Array, "n n"]:
        return self.kernel.gram(jax.vmap(self.features, 1, 1)(columns))

    def diagonal(self, x: Point) -> Scalar:
        return self.kernel.diagonal(self.features(x))

    def scaled(self, factor: Scalar) -> Self:
        return self.replace(kernel=self.kernel.scaled(factor))

    def sized(self, dim: int) -> Self:
        if not isinstance(self.features, Features) or not isinstance(self.kernel, Kernel):
            raise InputError(
                f"Mapped has {self.features!r} and {self.kernel!r}; give a function of one point, "
                "and a kernel such as js.kernels.Matern52()."
            )
        return self.replace(kernel=self.kernel.sized(self.features.size_for(dim)))


class UnknownLevel(Kernel):
    """A kernel plus a vague constant, so that a posterior estimates the constant as it goes."""

    kernel: Kernel

    def _level(self, x: Point) -> Scalar:
        return _vague(x) * self.kernel.diagonal(jnp.full_like(x, 0.5))

    def __call__(self, a: Point, b: Point) -> Scalar:
        return self.kernel(a, b) + self._level(a)

    def diagonal(self, x: Point) -> Scalar:
        return self.kernel.diagonal(x) + self._level(x)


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
