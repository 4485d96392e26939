"""Criteria that look for where the surrogate is far from linear.

Formulas as printed in Lämmle et al. (2023), section 3.2. μ and σ² are the surrogate's mean and
variance, xₒ is the nearest sample, and δ(x) = |μ(x) − μ(xₒ) − ∇μ(xₒ)·(x − xₒ)|.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike, Float

from jaxsample.errors import check_setting
from jaxsample.numerics.shapes import Scalar
from jaxsample.strategies.base import Criterion, Scores, Strategy
from jaxsample.strategies.candidate import Candidate
from jaxsample.strategies.context import Context


class GUESS(Criterion):
    """Gradient and uncertainty enhanced sequential sampling: (δ^exponent + 1) σ (Eq. 13).

    δ is in standardised units, so that the 1 weighs the same whatever the user's units are.
    """

    exponent: Float[ArrayLike, ""] = 1.0

    def __post_init__(self) -> None:
        check_setting("exponent", self.exponent)

    def score(self, candidate: Candidate) -> Scalar:
        return (candidate.remainder**self.exponent + 1) * candidate.std


class TEAD(Strategy):
    """Taylor-expansion based adaptive design: d / max d + (1 − d / √dim) δ / max δ.

    d is the distance to the nearest sample, and √dim the greatest distance in the domain.
    """

    def scores(self, memory: Any, context: Context) -> Scores:
        distances = context.distances
        remainders = jax.vmap(lambda candidate: candidate.remainder)(context.candidates)
        weight = 1 - distances / math.sqrt(context.observed.dim)
        return context.relative(distances) + weight * context.relative(remainders)


class GGESS(Criterion):
    """Gradient and geometry enhanced sequential sampling (Eq. 8).

    (yₒ − μ(x) − ∇μ(x)·(xₒ − x))² + σ², with the gradient taken at the candidate.
    """

    def score(self, candidate: Candidate) -> Scalar:
        step = jnp.sum(candidate.gradient * (candidate.nearest.x - candidate.x))
        return (candidate.nearest.y - candidate.mean - step) ** 2 + candidate.variance
