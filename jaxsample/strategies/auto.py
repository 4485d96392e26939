"""The `auto` strategy: the greatest reduction of variance, weighted towards where errors are."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsample.numerics.arrays import dot, ratio, squared_distance
from jaxsample.numerics.shapes import Index
from jaxsample.strategies.base import Scores, Strategy, padded
from jaxsample.strategies.context import Context
from jaxsample.surrogates.base import Joint

_POINTS = 1024  # the first candidates: both the choices and the places where variance counts
_FLOOR, _POWER = 0.1, 0.75  # keep every place in play, and temper the noisy errors


class Auto(Strategy):
    """Σᵣ wᵣ cov(x, r)² / (var(x) + noise): how far a sample at x lowers the weighted variance.

    wᵣ = (0.1 + z²)^0.75, where z² is the squared standardised leave-one-out error of the samples
    near r, relative to its mean: it is large where the surrogate is wrong by more than it expects.
    A surrogate without a joint covariance gets w(x) var(x); one without leave-one-out, w = 1.
    """

    def refit(self, key: PRNGKeyArray, memory: None, context: Context) -> Joint | None:
        return _joint(context)

    def condition(self, memory: Joint | None, context: Context, index: Index) -> Joint | None:
        influence = context.model.forecast.influence
        if memory is None or influence is None:
            return _joint(context)
        change = jnp.outer(influence[:_POINTS], influence[:_POINTS])
        return memory.replace(covariance=memory.covariance - change)

    def retain(self, memory: Joint | None) -> None:
        return None

    def scores(self, memory: Joint | None, context: Context) -> Scores:
        forecast, weights = context.model.forecast, _surprise(context)
        if memory is None:
            scores = weights * context.candidates.variance[:_POINTS]
        else:
            weights *= 1 if forecast.gain is None else forecast.gain[:_POINTS] ** 2
            variances = jnp.maximum(jnp.diagonal(memory.covariance), 0) + memory.noise
            scores = ratio(dot(memory.covariance**2, weights), variances)
        return padded(scores, context)


def _joint(context: Context) -> Joint | None:
    model = context.model
    return model.surrogate.joint(model.params, model.posterior, context.points[:_POINTS])


def _surprise(context: Context) -> Float[Array, "points"]:
    """The samples' squared standardised errors, spread to the points by inverse distance."""
    data, points = context.observed, context.points[:_POINTS]
    if (loo := context.model.surrogate.leave_one_out(context.model.posterior)) is None:
        return jnp.ones_like(points[:, 0])
    squares = jnp.minimum(ratio(loo[0] ** 2, loo[1]), 100)
    squares = ratio(squares, squares.mean(where=data.mask))

    def nearby(x: Array, nearest2: Array) -> Array:
        tiny = jnp.finfo(x.dtype).eps
        closeness = (nearest2 + tiny) / (squared_distance(data.x.T, x) + tiny)
        pull = jnp.where(data.mask, closeness ** (data.dim // 2 + 1), 0)
        return dot(pull, squares) / dot(pull, jnp.ones_like(squares))

    return (_FLOOR + jax.vmap(nearby)(points, context.nearest.distance2[:_POINTS])) ** _POWER
