"""The baselines that do not adapt."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsample import designs
from jaxsample.numerics.arrays import first_best, squared_distance, tiled
from jaxsample.numerics.data import Data
from jaxsample.numerics.shapes import Point, Scalar
from jaxsample.strategies.base import Criterion, Scores, Strategy
from jaxsample.strategies.candidate import Candidate
from jaxsample.strategies.context import SAME_POINT, Context

Points = Float[Array, "planned dim"]


class Farthest(Criterion):
    """The point farthest from every sample (Fischer and Proppe 2021, Eq. 11)."""

    refine = True
    model_free = True

    def score(self, candidate: Candidate) -> Scalar:
        return candidate.distance


class Random(Strategy):
    """Independent uniform points."""

    model_free = True

    def refit(self, key: PRNGKeyArray, memory: None, context: Context) -> Scores:
        return jax.random.uniform(key, context.allowed.shape, context.points.dtype)

    def retain(self, memory: Scores) -> None:
        return None

    def scores(self, memory: Scores, context: Context) -> Scores:
        return memory

    def propose(self, key: PRNGKeyArray, memory: Scores, context: Context) -> Point:
        return jax.random.uniform(key, context.points.shape[1:], context.points.dtype)


class Planned(Strategy):
    """A design that `init` lays out, taken farthest point first; then the farthest candidate."""

    model_free = True

    def scores(self, memory: Points, context: Context) -> Scores:
        return context.distances

    def propose(self, key: PRNGKeyArray, memory: Points, context: Context) -> Point:
        gaps, unplanned = _gaps(memory, context.observed), super().propose(key, memory, context)
        return jnp.where(gaps.max() > 0, memory[first_best(gaps)], unplanned)


class LHS(Planned):
    """Extend the initial design to an optimised Latin hypercube as large as the budget."""

    revision = 2

    def init(self, key: PRNGKeyArray, data: Data, budget: int) -> Points:
        return designs.extend_latin_hypercube(key, data.x, max(budget, data.capacity + 1))


class Grid(Planned):
    """A full factorial grid, faces included: the finest that the budget can complete.

    Points of the initial design count if they lie on it. If not even the 2^dim corners fit, it
    takes as many of them as it can.
    """

    max_dim = 12

    def init(self, key: PRNGKeyArray, data: Data, budget: int) -> Points:
        spare = max(budget - data.capacity, 1)
        fine, coarse = (
            designs.grid(max(2, designs.largest_grid(size, data.dim)), data.dim).astype(
                data.x.dtype
            )
            for size in (max(budget, spare), spare)
        )
        fits = jnp.sum(_gaps(fine, data) > 0) <= spare
        return jnp.where(fits, fine, jnp.resize(coarse, fine.shape))


def _gaps(points: Points, data: Data) -> Float[Array, "planned"]:
    """Squared distances to the nearest sample, which are 0 for points already sampled."""

    def gap(x: Point) -> Scalar:
        return jnp.where(data.mask, squared_distance(data.x.T, x), jnp.inf).min()

    gaps, rounding = tiled(gap, points), 4 * jnp.finfo(points.dtype).eps
    return jnp.where(gaps > max(SAME_POINT, rounding) ** 2, gaps, 0)
