"""Everything a strategy can see: the data, the surrogate, and its forecast at the candidates."""

import functools
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsample.numerics.arrays import safe_sqrt, select, squared_distance, take, tiled
from jaxsample.numerics.control import over_blocks
from jaxsample.numerics.data import Data, Scaling
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.strategies.candidate import Candidate, Sample
from jaxsample.strategies.model import Model
from jaxsample.surrogates.base import Surrogate

SAME_POINT = 1e-9  # points closer than this on the unit cube count as one


class Nearest(Pytree):
    """For each of some points, the row of the nearest sample and the squared distance to it."""

    row: Int[Array, "n"]
    distance2: Float[Array, "n"]

    @classmethod
    def of(cls, points: Float[Array, "n dim"], data: Data) -> Self:
        # A running minimum vectorises over the points; argmin over the samples does not.
        none = cls(jnp.zeros(len(points), jnp.int32), jnp.full(len(points), jnp.inf, points.dtype))
        columns = points.T

        def closest(rows: list[Array], nearest: Self) -> Self:
            return functools.reduce(lambda n, row: n.including(columns, data, row), rows, nearest)

        if data.cuts:
            return over_blocks(data.extent, 4, closest, none)
        return jax.lax.fori_loop(
            0, data.capacity, lambda row, nearest: nearest.including(columns, data, row), none
        )

    def including(self, columns: Float[Array, "dim n"], data: Data, row: Index) -> Self:
        distance2 = squared_distance(columns, data.x[row])
        closer = data.mask[row] & (distance2 < self.distance2)
        return select(closer, type(self)(jnp.asarray(row, jnp.int32), distance2), self)


class Context(Pytree):
    """The state of a run, apart from the strategy's memory."""

    observed: Data  # in the user's output units
    scaling: Scaling  # held from one refit to the next
    model: Model
    nearest: Nearest
    allowed: Bool[Array, "n"]  # which candidates may be proposed
    cache: bool = static()  # whether samples will be added before the next refit

    @classmethod
    def of(
        cls,
        surrogate: Surrogate,
        params: Any,
        observed: Data,
        scaling: Scaling,
        points: Float[Array, "n dim"],
        cache: bool = True,
    ) -> Self:
        """The context of a trained surrogate, with `points` as the candidates."""
        model = Model.of(surrogate, params, scaling.apply(observed), points, cache)
        nearest = Nearest.of(points, observed)
        return cls(observed, scaling, model, nearest, nearest.distance2 > SAME_POINT**2, cache)

    def condition(self, index: Index) -> Self:
        """Take in row `index` of `observed`, with the parameters and the scaling held."""
        nearest = self.nearest.including(self.points.T, self.observed, index)
        return self.replace(
            model=self.model.condition(self.data, index),
            nearest=nearest,
            allowed=self.allowed & (nearest.distance2 > SAME_POINT**2),
        )

    @property
    def data(self) -> Data:
        """The samples, with standardised outputs."""
        return self.scaling.apply(self.observed)

    @property
    def points(self) -> Float[Array, "n dim"]:
        """Where the candidates are."""
        return self.model.forecast.points

    @property
    def distances(self) -> Float[Array, "n"]:
        """From each candidate to its nearest sample."""
        return safe_sqrt(self.nearest.distance2)

    @property
    def samples(self) -> Sample:
        """Every row of the data, stacked. What those of padding hold is arbitrary."""
        data = self.data
        wanted = data.extent if data.cuts else None
        mean, gradient = tiled(jax.value_and_grad(self.model.mean), data.x, wanted=wanted)
        if data.gradient is not None:
            gradient = jnp.where(jnp.isnan(data.gradient), gradient, data.gradient)
        loo = self.model.surrogate.leave_one_out(self.model.posterior)
        return Sample(data.x, data.y, mean, gradient, loo)

    @property
    def candidates(self) -> Candidate:
        """Every candidate, stacked."""
        forecast = self.model.forecast
        assert forecast.variance is not None
        gradient = tiled(jax.grad(self.model.mean), self.points)
        nearest = take(self.samples, self.nearest.row)
        return Candidate(
            self.points, forecast.mean, forecast.variance, gradient, self.distances, nearest
        )

    def nearest_row(self, x: Point) -> Int[Array, ""]:
        """The row of the sample nearest to any point."""
        distance2 = squared_distance(self.observed.x.T, x)
        return jnp.argmin(jnp.where(self.observed.mask, distance2, jnp.inf))

    def gap(self, x: Point) -> Scalar:
        """The distance from any point to the nearest sample."""
        return safe_sqrt(squared_distance(x, self.observed.x[self.nearest_row(x)]))

    def describer(self) -> Callable[[Point], Candidate]:
        """A function that makes a `Candidate` of any point."""
        samples = self.samples

        def describe(x: Point) -> Candidate:
            nearest = take(samples, self.nearest_row(x))
            mean, variance = self.model.predict(x)
            distance = safe_sqrt(squared_distance(x, nearest.x))
            return Candidate(x, mean, variance, jax.grad(self.model.mean)(x), distance, nearest)

        return describe

    def relative(self, values: Float[Array, "n"]) -> Float[Array, "n"]:
        """Values at the candidates, as fractions of the largest. NaN and infinity stay as such."""
        finite = jnp.isfinite(values)
        largest: Scalar = jnp.max(values, where=self.allowed & finite, initial=0)
        return jnp.where(finite, jnp.where(largest > 0, values / largest, 0), values)
