"""The `auto` strategy: the greatest reduction of variance or, on a front, disagreement."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsample.numerics.arrays import dot, ratio, squared_distance
from jaxsample.numerics.control import most_of_any_lane
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.strategies.base import Scores, Strategy, best_candidate, climbed, padded
from jaxsample.strategies.context import Context
from jaxsample.surrogates.base import Joint

_POINTS = 1024  # the first candidates: both the choices and the places where variance counts
_FLOOR, _POWER = 0.1, 0.75  # keep every place in play, and temper the noisy errors
_CLIMB_STEPS = 8  # enough to reach a front nearby, and too few to run along it into a corner


class Auto(Strategy):
    """Σᵣ wᵣ cov(x, r)² / (var(x) + noise): how far a sample at x lowers the weighted variance.

    wᵣ = (0.1 + z²)^0.75, where z² is the squared standardised leave-one-out error of the samples
    near r, relative to its mean: it is large where the surrogate is wrong by more than it expects.
    A surrogate without a joint covariance gets w(x) var(x); one without leave-one-out, w = 1.

    Where an ensemble makes most of the prediction, it is var(x) distance(x)² instead, refined by
    gradient. The variance leads to a front, and the distance to the nearest sample spreads runs
    along it.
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
        reductions = self._reductions(memory, context)
        if (share := _ensemble_share(context)) is None:
            return reductions
        variances = context.model.forecast.variance
        return jnp.where(
            share > 0.5, _unresolved(variances, context.distances, context), reductions
        )

    def propose(self, key: PRNGKeyArray, memory: Joint | None, context: Context) -> Point:
        best = best_candidate(scores := self.scores(memory, context), context)
        if (share := _ensemble_share(context)) is None:
            return best

        def landscape(x: Point) -> Scalar:
            return _unresolved(context.model.predict(x)[1], context.gap(x), context)

        def refined() -> Point:
            end = climbed(landscape, scores, context, _CLIMB_STEPS)
            return jnp.where((share > 0.5) & jnp.isfinite(end).all(), end, best)

        return jax.lax.cond(most_of_any_lane(share) > 0.5, refined, lambda: best)

    def _reductions(self, memory: Joint | None, context: Context) -> Scores:
        forecast, weights = context.model.forecast, surprise(context, _POINTS)
        if memory is None:
            assert forecast.variance is not None
            scores = weights * forecast.variance[:_POINTS]
        else:
            weights *= 1 if forecast.gain is None else forecast.gain[:_POINTS] ** 2
            variances = jnp.maximum(jnp.diagonal(memory.covariance), 0) + memory.noise
            scores = ratio(dot(memory.covariance**2, weights), variances)
        return padded(scores, context)


def _ensemble_share(context: Context) -> Scalar | None:
    return context.model.surrogate.ensemble_share(context.model.posterior)


def _unresolved(variance: Any, distance: Array, context: Context) -> Array:
    """On the scale of the reductions, since a study adds up the scores of its outputs."""
    data = context.observed
    return variance * (distance / data.spacing) ** 2 * _POINTS * data.spacing**data.dim


def _joint(context: Context) -> Joint | None:
    model = context.model
    return model.surrogate.joint(model.params, model.posterior, context.points[:_POINTS])


def surprise(context: Context, count: int) -> Float[Array, "count"]:
    """The samples' squared standardised errors, spread to some candidates by inverse distance."""
    data, points = context.observed, context.points[:count]
    if (loo := context.model.surrogate.leave_one_out(context.model.posterior)) is None:
        return jnp.ones_like(points[:, 0])
    squares = jnp.minimum(ratio(loo[0] ** 2, loo[1]), 100)
    squares = ratio(squares, squares.mean(where=data.mask))

    def nearby(x: Array, nearest2: Array) -> Array:
        tiny = jnp.finfo(x.dtype).eps
        closeness = (nearest2 + tiny) / (squared_distance(data.x.T, x) + tiny)
        pull = jnp.where(data.mask, closeness ** (data.dim // 2 + 1), 0)
        return dot(pull, squares) / dot(pull, jnp.ones_like(squares))

    return (_FLOOR + jax.vmap(nearby)(points, context.nearest.distance2[:count])) ** _POWER
