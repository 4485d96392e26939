"""The mixed adaptive sampling algorithm: query by committee."""

from dataclasses import field
from typing import Any

import jax
from jaxtyping import PRNGKeyArray

from jaxsample import kernels
from jaxsample.errors import InputError, true_or_false
from jaxsample.numerics.arrays import total
from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import static
from jaxsample.numerics.shapes import Index
from jaxsample.strategies.base import Scores, Strategy
from jaxsample.strategies.context import Context
from jaxsample.strategies.model import Model
from jaxsample.surrogates import Surrogate
from jaxsample.surrogates.gp import GP

_LONG_SCALES = (0.4, 10.0)


def _five_kernels() -> tuple[Surrogate, ...]:
    return (
        GP(kernels.SquaredExponential()),
        GP(kernels.Matern32()),
        GP(kernels.Matern52()),
        GP(kernels.DotProduct(), learn_noise=True),  # a plane cannot pass through every sample
        GP(kernels.RationalQuadratic()),
    )


def _stiffened(member: Surrogate) -> Surrogate:
    """A Matérn GP that was given no bounds, with those of the authors' code."""
    if (
        type(member) is GP
        and isinstance(member.kernel, kernels.Matern32 | kernels.Matern52)
        and member.length_scale_bounds == GP.length_scale_bounds
    ):
        return member.replace(length_scale_bounds=_LONG_SCALES)
    return member


class MASA(Strategy):
    """F / max F + d / max d (Lämmle et al. 2023, section 3.2).

    F is the mean square distance of the committee's n means from a centre, and d the distance to
    the nearest sample. The committee only chooses samples; the run's own surrogate is scored.

    The default is the form that produced the paper's Table 3, which departs from its text twice.
    The centre is the jackknife estimate n μ − (n − 1) m̄, where μ is the run's own prediction and m̄
    the committee's average. And Matérn members keep their length scales above 0.4, unless they
    have bounds of their own.

    Args:
        committee: two or more surrogates.
        printed: follow the text: the centre is m̄, and the members are fitted as they are.
    """

    committee: tuple[Surrogate, ...] = field(default_factory=_five_kernels)
    printed: bool = static(default=False, kw_only=True)
    max_samples = GP.max_samples
    revision = 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "printed", true_or_false("printed", self.printed))

    @property
    def _members(self) -> tuple[Surrogate, ...]:
        return self.committee if self.printed else tuple(map(_stiffened, self.committee))

    def init(self, key: PRNGKeyArray, data: Data, budget: int) -> list[Any]:
        if len(self.committee) < 2 or not all(isinstance(m, Surrogate) for m in self.committee):
            raise InputError(
                f"committee is {self.committee!r}; give two or more surrogate objects."
            )
        keys = jax.random.split(key, len(self.committee))
        return [member.init(key, data) for member, key in zip(self._members, keys, strict=True)]

    def refit(self, key: PRNGKeyArray, memory: list[Any], context: Context) -> list[Model]:
        data, keys = context.data, jax.random.split(key, len(memory))
        return [
            Model.of(
                member, member.fit(key, params, data), data, context.points, context.cache
            ).without_variance()
            for member, params, key in zip(self._members, memory, keys, strict=True)
        ]

    def condition(self, memory: list[Model], context: Context, index: Index) -> list[Model]:
        return [model.condition(context.data, index) for model in memory]

    def retain(self, memory: list[Model]) -> list[Any]:
        return [model.params for model in memory]

    def scores(self, memory: list[Model], context: Context) -> Scores:
        means = [model.forecast.mean for model in memory]
        n = len(means)
        centre = total(means) / n
        if not self.printed:
            centre = n * context.model.forecast.mean - (n - 1) * centre
        disagreement = total((mean - centre) ** 2 for mean in means) / n
        return context.relative(disagreement) + context.relative(context.distances)
