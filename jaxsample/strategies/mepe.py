"""Maximising expected prediction error."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxsample.numerics.arrays import ratio
from jaxsample.numerics.data import Data
from jaxsample.numerics.shapes import Point, Scalar
from jaxsample.strategies.base import Criterion
from jaxsample.strategies.candidate import Candidate
from jaxsample.strategies.context import Context


class MEPE(Criterion):
    """α e² + (1 − α) σ², where e is the nearest sample's leave-one-out error.

    The memory is α: 0.5 at first, then 0.99 min(0.5 e²_true / e², 1) at the latest sample (Lämmle
    et al. 2023, section 3.2). Both errors are those from before that sample was added: afterwards
    its leave-one-out error is the true error, and α would never change.
    """

    refine = True
    needs = ("leave_one_out",)

    def init(self, key: PRNGKeyArray, data: Data, budget: int) -> Scalar:
        return jnp.array(0.5, data.y.dtype)

    def scorer(self, memory: Scalar) -> Callable[[Candidate], Scalar]:
        return lambda c: memory * c.nearest.loo_error**2 + (1 - memory) * c.variance

    def observe(self, memory: Scalar, context: Context, x: Point, y: Scalar) -> Scalar:
        expected = context.describer()(x)
        surprise = ratio((y - expected.mean) ** 2, expected.nearest.loo_error**2)
        return 0.99 * jnp.minimum(0.5 * surprise, 1)
