"""What the loop asks of a strategy."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsample.errors import InputError
from jaxsample.numerics.arrays import first_best
from jaxsample.numerics.data import Data
from jaxsample.numerics.optimize.climb import climb
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.strategies.candidate import Candidate
from jaxsample.strategies.context import SAME_POINT, Context
from jaxsample.surrogates import BUILT_IN, Surrogate
from jaxsample.surrogates.base import NEGLIGIBLE_NOISE

Scores = Float[Array, "candidates"]
Landscape = Callable[[Point], Scalar]

_CLIMBERS = 4
_CLIMB_STEPS = 16
_ABILITIES = {
    "leave_one_out": "leave-one-out errors",
    "joint": "a posterior covariance",
    "basis": "a polynomial basis",
}


class Strategy(Pytree):
    """A rule for choosing the next sample. A subclass defines `scores`.

    One that remembers things keeps them in `memory`, any pytree. After each new sample exactly one
    of `refit`, `condition` and `anticipate` is called.
    """

    needs: ClassVar[tuple[str, ...]] = ()  # optional methods that the surrogate must have
    model_free: ClassVar[bool] = False  # whether it proposes without a surrogate
    max_dim: ClassVar[float] = math.inf
    max_samples: ClassVar[float] = math.inf
    # Raised with each change to its proposals, so that a sweep can tell its older runs.
    revision: ClassVar[int] = 1

    def check(self, surrogate: Surrogate, dim: int) -> None:
        """Refuse a surrogate or a number of inputs that cannot work."""
        name = type(self).__name__
        for ability in self.needs:
            if not surrogate.can(ability):
                able = [repr(known) for known, make in BUILT_IN.items() if make().can(ability)]
                raise InputError(
                    f"{name} needs {_ABILITIES.get(ability, ability)}, and "
                    f"{type(surrogate).__name__} has none; use the surrogate {' or '.join(able)}, "
                    f"or define its {ability} method."
                )
        if dim > self.max_dim:
            raise InputError(
                f"{name} takes at most {self.max_dim} inputs, not {dim}; "
                "'guess', 'wmvas' and 'voronoi' take any number."
            )

    def defines(self, *hooks: str) -> bool:
        """Whether it has any of these methods of its own. The defaults need not be called."""
        return any(getattr(type(self), hook) is not getattr(Strategy, hook) for hook in hooks)

    def scores(self, memory: Any, context: Context) -> Scores:
        """How much each candidate is wanted."""
        raise NotImplementedError

    def propose(self, key: PRNGKeyArray, memory: Any, context: Context) -> Point:
        """The next point: by default the best candidate. NaN if there is none."""
        return best_candidate(self.scores(memory, context), context)

    def init(self, key: PRNGKeyArray, data: Data, budget: int) -> Any:
        """The memory at the start, given the initial design."""
        return None

    def refit(self, key: PRNGKeyArray, memory: Any, context: Context) -> Any:
        """Follow a refit of the surrogate, which brings new candidates and maybe more capacity."""
        return memory

    def condition(self, memory: Any, context: Context, index: Index) -> Any:
        """Follow the surrogate, which has taken in row `index` without a refit."""
        return memory

    def anticipate(self, memory: Any, context: Context, index: Index) -> Any:
        """Like `condition`, for a pending row: its output is only the surrogate's prediction."""
        return self.condition(memory, context, index)

    def observe(self, memory: Any, context: Context, x: Point, y: Scalar) -> Any:
        """Learn from a standardised result, which `context` does not hold yet."""
        return memory

    def retain(self, memory: Any) -> Any:
        """What `refit` needs of the memory, in the shapes that `init` gave it."""
        return memory


class Continuous(Strategy):
    """A strategy whose score is defined between the candidates too, by `landscape`.

    With `refine = True` the best candidates then climb it.
    """

    refine: ClassVar[bool] = False

    def landscape(self, memory: Any, context: Context) -> Landscape:
        """A function of any point that ranks points as `scores` does."""
        raise NotImplementedError

    def propose(self, key: PRNGKeyArray, memory: Any, context: Context) -> Point:
        if not self.refine:
            return super().propose(key, memory, context)
        return climbed(self.landscape(memory, context), self.scores(memory, context), context)


class Criterion(Continuous):
    """A strategy that scores each candidate on its own. A subclass defines `score`.

    With `refine = True` the best candidates then climb the score continuously.
    """

    def score(self, candidate: Candidate) -> Scalar:
        raise NotImplementedError

    def scorer(self, memory: Any) -> Callable[[Candidate], Scalar]:
        """The score function. A criterion with a memory overrides this."""
        return self.score

    def scores(self, memory: Any, context: Context) -> Scores:
        return jax.vmap(self.scorer(memory))(context.candidates)

    def landscape(self, memory: Any, context: Context) -> Landscape:
        describe, scorer = context.describer(), self.scorer(memory)
        return lambda x: scorer(describe(x))


class Function(Criterion):
    """A plain function of a candidate, as a strategy."""

    function: Callable[[Candidate], Any] = static()

    def score(self, candidate: Candidate) -> Scalar:
        return self.function(candidate)


class WithSettings(Function):
    """A function of a candidate and of keywords. Those that are numbers are traced."""

    traced: dict[str, Any]
    fixed: tuple[tuple[str, Any], ...] = static(default=())

    def score(self, candidate: Candidate) -> Scalar:
        return self.function(candidate, **self.traced, **dict(self.fixed))  # type: ignore[call-arg]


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


def best_candidate(scores: Scores, context: Context) -> Point:
    """NaN if there is none."""
    best = first_best(scores := usable(scores, context))
    return jnp.where(scores[best] > -jnp.inf, context.points[best], jnp.nan)


def from_logarithms(logs: Scores, context: Context) -> Scores:
    """Scores relative to the best, for those that would underflow."""
    return jnp.exp(jnp.minimum(logs - usable(logs, context).max(), 0))


def padded(scores: Float[Array, "first"], context: Context) -> Scores:
    """The scores of the first candidates, and zero for the rest, unless that would hide NaN."""
    failed = jnp.isnan(scores).any() & ~jnp.any(context.allowed[: len(scores)] & (scores >= 0))
    rest = jnp.where(failed, jnp.nan, 0).astype(scores.dtype)
    return jnp.pad(scores, (0, len(context.points) - len(scores)), constant_values=rest)


def _clearance(context: Context) -> Scalar:
    """How far a continuous search keeps from the samples.

    A model with noise, learnt or told, may want a sample again, and would get one right beside it.
    So there, a tenth of the samples' spacing is kept clear.
    """
    model, data = context.model, context.data
    noisy = model.surrogate.smooths(model.params) | jnp.any(
        data.mask & (data.noise > NEGLIGIBLE_NOISE)
    )
    return jnp.where(noisy, data.spacing / 10, SAME_POINT)


def best_of_shares(scores: Scores, context: Context, shares: int) -> Float[Array, "shares dim"]:
    """The best of each share of the candidates: good and varied starts, with no sort."""
    scores = jnp.where(context.distances > _clearance(context), usable(scores, context), -jnp.inf)
    scores = jnp.pad(scores, (0, -len(scores) % shares), constant_values=-jnp.inf)
    rounds = jax.vmap(first_best, 1)(scores.reshape(-1, shares))
    return context.points[rounds * shares + jnp.arange(shares)]


def climbed(
    landscape: Landscape, scores: Scores, context: Context, steps: int = _CLIMB_STEPS
) -> Point:
    """The highest point that some of the best candidates reach. NaN if there is none."""
    score, starts = (
        away_from_samples(landscape, context),
        best_of_shares(scores, context, _CLIMBERS),
    )
    stride = len(context.points) ** (-1 / context.observed.dim) / 2
    ends, values = jax.vmap(lambda x: climb(score, x, stride, steps))(starts)
    return jnp.where(values.max() > -jnp.inf, ends[first_best(values)], jnp.nan)


def away_from_samples(landscape: Landscape, context: Context) -> Landscape:
    """The landscape, with −∞ on the samples."""
    clearance = _clearance(context)
    return lambda x: jnp.where(context.gap(x) > clearance, landscape(x), -jnp.inf)
