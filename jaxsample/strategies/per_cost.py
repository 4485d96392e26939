"""Choosing a point and a level of fidelity together."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import ArrayLike, Float

from jaxsample.numerics.arrays import dot, ratio
from jaxsample.strategies.auto import surprise
from jaxsample.strategies.base import Scores, Strategy
from jaxsample.strategies.context import Context
from jaxsample.surrogates import MultiFidelity

_REFERENCES = 512  # the first candidates, moved to the target
_LEAST_SHARE = 0.5
_CAUTION = 4.0  # the variance of a target with few samples is widened about this much more


class ErrorPerCost(Strategy):
    """w(x) Σᵣ cov(x, r)² / (var(x) + noise) / cost(x), for `MultiFidelity`.

    That is how far a sample at x, on its level, lowers the target's variance at the points r, for
    each unit of cost. w is the weight of `Auto`, and 4 times that below the target. Only the
    target's own samples can show that a lower level misleads, so it gets at least half of what is
    spent.

    Args:
        costs: of a sample on each level.
    """

    costs: Float[ArrayLike, "levels"]

    def scores(self, memory: Any, context: Context) -> Scores:
        model, points, data = context.model, context.points, context.observed
        surrogate, forecast = model.surrogate, model.forecast
        assert isinstance(surrogate, MultiFidelity) and forecast.gain is not None
        references = jnp.asarray(points)[:_REFERENCES].at[:, -1].set(1)
        at_target = surrogate.forecast(model.posterior, references, cache=False)
        gain, lifted = at_target.gain, forecast.cache
        assert gain is not None and forecast.variance is not None
        covariance = model.posterior.stages[-1].covariance(lifted, at_target.cache)
        noise = surrogate.noise(model.posterior, points, lifted)
        variances = forecast.variance / forecast.gain**2 + noise
        reductions = ratio(dot(covariance**2, gain**2), variances) * surprise(context, len(points))

        costs, target = jnp.asarray(self.costs, points.dtype), surrogate.levels - 1
        levels, sampled = surrogate.level_of(points), surrogate.level_of(data.x)
        spent = jnp.where(data.mask, costs[sampled], 0)
        is_due = jnp.sum(spent, where=sampled == target) < _LEAST_SHARE * spent.sum()
        is_due &= jnp.any(context.allowed & (levels == target))
        scores = reductions / costs[levels]
        return jnp.where(levels == target, scores, jnp.where(is_due, -jnp.inf, _CAUTION * scores))
