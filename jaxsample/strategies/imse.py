"""Integrated mean square error (Fischer and Proppe 2021, Algorithm 2)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsample import designs
from jaxsample.errors import InputError, whole_number
from jaxsample.numerics.arrays import dot, ratio, tiled
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.strategies.base import Continuous, Landscape, Scores, padded
from jaxsample.strategies.context import Context
from jaxsample.surrogates.base import Forecast, Surrogate

MAX_REFERENCES = 16_384
_CHOICES = 2048  # the first candidates


class _Memory(Pytree):
    references: Forecast
    covariance: Float[Array, "choices references"]
    variance: Float[Array, "choices"]  # of a sample there, so with its noise


class IMSE(Continuous):
    """Σᵣ wᵣ cov(x, r)² / (var(x) + noise): how far a sample at x lowers the mean variance.

    That is the paper's refit for every x, in closed form.

    Args:
        references: how many Sobol points r there are. They are new at each refit.
        points_per_input: if given, they are a full grid instead, of at most 16,384 points.
        weight: how much the variance at a point of the unit cube counts; by default, equally.
    """

    references: int = static(default=1024)
    points_per_input: int | None = static(default=None)
    weight: Callable[[Point], ArrayLike] | None = static(default=None)
    needs = ("joint",)

    def __post_init__(self) -> None:
        if whole_number("references", self.references, 1) > MAX_REFERENCES:
            raise InputError(f"references is {self.references}; give at most {MAX_REFERENCES:,}.")
        if self.points_per_input is not None:
            whole_number("points_per_input", self.points_per_input, 2)
        if self.weight is not None and not callable(self.weight):
            raise InputError(f"weight is {self.weight!r}; give a function of one point.")

    def check(self, surrogate: Surrogate, dim: int) -> None:
        super().check(surrogate, dim)
        if (self.points_per_input or 1) ** dim > MAX_REFERENCES:
            raise InputError(
                f"A grid of {self.points_per_input}^{dim} points is over the limit of "
                f"{MAX_REFERENCES:,}; leave out points_per_input, for Sobol points."
            )

    def refit(self, key: PRNGKeyArray, memory: None, context: Context) -> _Memory:
        model, dim = context.model, context.observed.dim
        if self.points_per_input is None:
            points = designs.sobol(key, self.references, dim)
        else:
            points = designs.grid(self.points_per_input, dim)
        references = model.surrogate.forecast(
            model.posterior, points.astype(context.points.dtype), True
        )
        return _afresh(references, context)

    def condition(self, memory: _Memory, context: Context, index: Index) -> _Memory:
        model = context.model
        references = model.surrogate.update_forecast(model.posterior, memory.references, index)
        if references.influence is None or model.forecast.influence is None:
            return _afresh(references, context)
        influence = model.forecast.influence[:_CHOICES]
        covariance = memory.covariance - jnp.outer(influence, references.influence)
        return _Memory(references, covariance, memory.variance - influence**2)

    def retain(self, memory: _Memory) -> None:
        return None

    def _weights(self, references: Forecast) -> Float[Array, "references"]:
        weights = jnp.ones_like(references.mean)
        if self.weight is not None:
            weights = jnp.asarray(jax.vmap(self.weight)(references.points), weights.dtype)
        weights = ratio(weights, weights.sum())
        return weights if references.gain is None else weights * references.gain**2

    def scores(self, memory: _Memory, context: Context) -> Scores:
        reductions = jnp.sum(memory.covariance**2 * self._weights(memory.references), axis=1)
        return padded(ratio(reductions, jnp.abs(memory.variance)), context)

    def landscape(self, memory: _Memory, context: Context) -> Landscape:
        weights = self._weights(memory.references)

        def reduction(x: Point) -> Scalar:
            covariance, variance = _moments(x[None], memory.references, context)
            return ratio(dot(covariance[0] ** 2, weights), jnp.abs(variance[0]))

        return reduction


def _afresh(references: Forecast, context: Context) -> _Memory:
    return _Memory(references, *_moments(context.points[:_CHOICES], references, context))


def _moments(points: Array, references: Forecast, context: Context) -> tuple[Array, Array]:
    model = context.model

    def variance(x: Point) -> Scalar:
        joint = model.surrogate.joint(model.params, model.posterior, x[None])
        assert joint is not None
        return jnp.maximum(joint.covariance[0, 0], 0) + joint.noise[0]

    covariance = model.surrogate.covariance(
        model.params, model.posterior, points, references.points
    )
    return covariance, tiled(variance, points)
