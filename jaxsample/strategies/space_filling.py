"""The baseline that does not adapt."""

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsample import designs
from jaxsample.arrays import first_best, squared_distance, tiled
from jaxsample.data import Data
from jaxsample.strategies.base import Scores, Strategy
from jaxsample.strategies.candidate import Point
from jaxsample.strategies.context import SAME_POINT, Context

Plan = Float[Array, "planned dim"]


class LHS(Strategy):
    """Extend the initial design to an optimised Latin hypercube, and take it farthest point first.

    Past the end of the plan it takes the farthest candidate.
    """

    def init(self, key: PRNGKeyArray, data: Data, budget: int) -> Plan:
        return designs.extend_latin_hypercube(key, data.x, max(budget, data.capacity + 1))

    def scores(self, memory: Plan, context: Context) -> Scores:
        return context.distances

    def propose(self, key: PRNGKeyArray, memory: Plan, context: Context) -> Point:
        data = context.observed

        def gap(x: Point) -> Array:
            return jnp.where(data.mask, squared_distance(data.x.T, x), jnp.inf).min()

        gaps = tiled(gap, memory)
        unplanned = super().propose(key, memory, context)
        return jnp.where(gaps.max() > SAME_POINT**2, memory[first_best(gaps)], unplanned)
