"""What the loop asks of a strategy."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsample.arrays import first_best
from jaxsample.data import Data
from jaxsample.errors import InputError
from jaxsample.optimize.climb import climb
from jaxsample.pytree import Pytree, static
from jaxsample.strategies.candidate import Candidate, Point, Scalar
from jaxsample.strategies.context import SAME_POINT, Context
from jaxsample.surrogates.base import Index

Scores = Float[Array, "candidates"]

_CLIMBERS = 4
_CLIMB_STEPS = 16


class Strategy(Pytree):
    """A rule for choosing the next sample. A subclass defines `scores`.

    One that remembers things keeps them in `memory`, any pytree. After each new sample exactly one
    of `refit` and `condition` is called, as for the surrogate.
    """

    def scores(self, memory: Any, context: Context) -> Scores:
        """How much each candidate is wanted."""
        raise NotImplementedError

    def propose(self, key: PRNGKeyArray, memory: Any, context: Context) -> Point:
        """The next point: by default the best candidate. NaN if there is none."""
        scores = usable(self.scores(memory, context), context)
        best = first_best(scores)
        return jnp.where(scores[best] > -jnp.inf, context.points[best], jnp.nan)

    def init(self, key: PRNGKeyArray, data: Data, budget: int) -> Any:
        """The memory at the start, given the initial design."""
        return None

    def refit(self, key: PRNGKeyArray, memory: Any, context: Context) -> Any:
        """Follow a refit of the surrogate, which brings new candidates and maybe more capacity."""
        return memory

    def condition(self, memory: Any, context: Context, index: Index) -> Any:
        """Follow the surrogate, which has taken in row `index` without a refit."""
        return memory

    def observe(self, memory: Any, context: Context, x: Point, y: Scalar) -> Any:
        """Learn from a standardised result, which `context` does not hold yet."""
        return memory

    def retain(self, memory: Any) -> Any:
        """What `refit` needs of the memory, in the shapes that `init` gave it."""
        return memory


class Criterion(Strategy):
    """A strategy that scores each candidate on its own. A subclass defines `score`.

    With `refine = True` the best candidates then climb the score continuously.
    """

    refine: ClassVar[bool] = False

    def score(self, candidate: Candidate) -> Scalar:
        raise NotImplementedError

    def scorer(self, memory: Any) -> Callable[[Candidate], Scalar]:
        """The score function. A criterion with a memory overrides this."""
        return self.score

    def scores(self, memory: Any, context: Context) -> Scores:
        return jax.vmap(self.scorer(memory))(context.candidates)

    def propose(self, key: PRNGKeyArray, memory: Any, context: Context) -> Point:
        if not self.refine:
            return super().propose(key, memory, context)
        describe, scorer = context.describer(), self.scorer(memory)

        def score_at(x: Point) -> Scalar:
            candidate = describe(x)
            return jnp.where(candidate.distance > SAME_POINT, scorer(candidate), -jnp.inf)

        # The best of each share of the candidates starts a climb, which needs no sort.
        scores = usable(self.scores(memory, context), context)
        count, dim = context.points.shape
        shares = jnp.arange(count) % _CLIMBERS == jnp.arange(_CLIMBERS)[:, None]
        starts = context.points[jax.vmap(first_best)(jnp.where(shares, scores, -jnp.inf))]
        stride = count ** (-1 / dim) / 2
        ends, values = jax.vmap(lambda x: climb(score_at, x, stride, _CLIMB_STEPS))(starts)
        return jnp.where(values.max() > -jnp.inf, ends[first_best(values)], jnp.nan)


class Function(Criterion):
    """A plain function of a candidate, as a strategy."""

    function: Callable[[Candidate], Any] = static()

    def score(self, candidate: Candidate) -> Scalar:
        return self.function(candidate)


def usable(scores: Scores, context: Context) -> Scores:
    """The scores, with −∞ for NaN and for candidates that may not be proposed."""
    if scores is None or jnp.shape(scores) != context.allowed.shape:
        got = "None" if scores is None else f"shape {jnp.shape(scores)}"
        raise InputError(
            f"The strategy gave {got} for {len(context.allowed)} candidates; "
            "return one number for each."
        )
    scores = jnp.asarray(scores, context.points.dtype)
    return jnp.where(context.allowed & ~jnp.isnan(scores), scores, -jnp.inf)
