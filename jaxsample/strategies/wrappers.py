"""Strategies that change how another one's score is used."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxsample.errors import InputError, whole_number
from jaxsample.kernels import Matern32, Stationary
from jaxsample.numerics.arrays import tiled
from jaxsample.numerics.data import Data
from jaxsample.numerics.optimize.swarm import swarm
from jaxsample.numerics.pytree import static
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.strategies import base
from jaxsample.strategies.base import Continuous, Landscape, Scores, Strategy
from jaxsample.strategies.context import Context
from jaxsample.strategies.repulsion import log_repulsion
from jaxsample.surrogates.base import Surrogate


class Wrapper(Strategy):
    """Leaves everything to `strategy`: a name, an object or a criterion function."""

    strategy: Any

    def __post_init__(self) -> None:
        from jaxsample.strategies import get

        object.__setattr__(self, "strategy", get(self.strategy))

    @property
    def model_free(self) -> bool:  # type: ignore[override]
        return self.strategy.model_free

    @property
    def max_samples(self) -> float:  # type: ignore[override]
        return self.strategy.max_samples

    def check(self, surrogate: Surrogate, dim: int) -> None:
        self.strategy.check(surrogate, dim)

    def init(self, key: PRNGKeyArray, data: Data, budget: int) -> Any:
        return self.strategy.init(key, data, budget)

    def refit(self, key: PRNGKeyArray, memory: Any, context: Context) -> Any:
        return self.strategy.refit(key, memory, context)

    def condition(self, memory: Any, context: Context, index: Index) -> Any:
        return self.strategy.condition(memory, context, index)

    def anticipate(self, memory: Any, context: Context, index: Index) -> Any:
        return self.strategy.anticipate(memory, context, index)

    def observe(self, memory: Any, context: Context, x: Point, y: Scalar) -> Any:
        return self.strategy.observe(memory, context, x, y)

    def retain(self, memory: Any) -> Any:
        return self.strategy.retain(memory)

    def scores(self, memory: Any, context: Context) -> Scores:
        return self.strategy.scores(memory, context)


class Repulsion(Wrapper):
    """Any strategy's score times Π (1 − correlation(x, xᵢ)) over the samples, at the candidates.

    From Mohammadi et al., section 5. A negative score is divided instead. By default the `kernel`
    is Matérn 3/2 with half the samples' spacing for its length scale, so that the repulsion neither
    fades nor takes over as they grow in number.
    """

    kernel: Stationary | None = None

    def check(self, surrogate: Surrogate, dim: int) -> None:
        if not isinstance(self.kernel, Stationary | None):
            raise InputError(
                f"kernel is {self.kernel!r}; give one such as js.kernels.Matern32(0.1)."
            )
        super().check(surrogate, dim)

    def scores(self, memory: Any, context: Context) -> Scores:
        data = context.data
        kernel = self.kernel or Matern32(data.spacing / 2)
        logs = tiled(lambda x: log_repulsion(kernel, x, data.x.T, data.mask), context.points)
        scores, factors = super().scores(memory, context), base.from_logarithms(logs, context)
        return jnp.where(scores < 0, scores / factors, scores * factors)


class Swarm(Wrapper):
    """A strategy's score, maximised by a particle swarm that starts on good candidates."""

    particles: int = static(default=32)
    steps: int = static(default=30)

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("particles", self.particles, 2)
        whole_number("steps", self.steps, 1)
        if not isinstance(self.strategy, Continuous):
            raise InputError(
                f"{type(self.strategy).__name__} scores only its candidates, so a swarm cannot "
                "search it; use a criterion such as 'mmse', 'imse', 'farthest' or 's_optimal'."
            )

    def propose(self, key: PRNGKeyArray, memory: Any, context: Context) -> Point:
        score: Landscape = base.away_from_samples(self.strategy.landscape(memory, context), context)
        starts = base.best_of_shares(self.scores(memory, context), context, self.particles)
        best, value = swarm(key, score, starts, self.steps)
        return jax.lax.select(value > -jnp.inf, best, jnp.full_like(best, jnp.nan))
