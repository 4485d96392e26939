"""The mixed adaptive sampling algorithm: query by committee."""

from dataclasses import field
from typing import Any

import jax
from jaxtyping import PRNGKeyArray

from jaxsample import kernels
from jaxsample.errors import InputError
from jaxsample.numerics.arrays import total
from jaxsample.numerics.data import Data
from jaxsample.numerics.shapes import Index
from jaxsample.strategies.base import Scores, Strategy
from jaxsample.strategies.context import Context
from jaxsample.surrogates import Surrogate
from jaxsample.surrogates.gp import GP
from jaxsample.surrogates.model import Model


def _five_kernels() -> tuple[Surrogate, ...]:
    return (
        GP(kernels.SquaredExponential()),
        GP(kernels.Matern32()),
        GP(kernels.Matern52()),
        GP(kernels.DotProduct(), learn_noise=True),  # a plane cannot pass through every sample
        GP(kernels.RationalQuadratic()),
    )


class MASA(Strategy):
    """F / max F + d / max d (Lämmle et al. 2023, section 3.2).

    F is the variance of the committee's means, and d the distance to the nearest sample. The
    committee only chooses samples; the run's own surrogate is the one that is scored.
    """

    committee: tuple[Surrogate, ...] = field(default_factory=_five_kernels)
    max_samples = GP.max_samples

    def init(self, key: PRNGKeyArray, data: Data, budget: int) -> list[Any]:
        if len(self.committee) < 2 or not all(isinstance(m, Surrogate) for m in self.committee):
            raise InputError(
                f"committee is {self.committee!r}; give two or more surrogate objects."
            )
        keys = jax.random.split(key, len(self.committee))
        return [member.init(key, data) for member, key in zip(self.committee, keys, strict=True)]

    def refit(self, key: PRNGKeyArray, memory: list[Any], context: Context) -> list[Model]:
        data, keys = context.data, jax.random.split(key, len(memory))
        return [
            Model.of(
                member, member.fit(key, params, data), data, context.points, context.cache
            ).without_variance()
            for member, params, key in zip(self.committee, memory, keys, strict=True)
        ]

    def condition(self, memory: list[Model], context: Context, index: Index) -> list[Model]:
        return [model.condition(context.data, index) for model in memory]

    def retain(self, memory: list[Model]) -> list[Any]:
        return [model.params for model in memory]

    def scores(self, memory: list[Model], context: Context) -> Scores:
        means = [model.forecast.mean for model in memory]
        consensus = total(means) / len(means)
        disagreement = total((mean - consensus) ** 2 for mean in means) / len(means)
        return context.relative(disagreement) + context.relative(context.distances)
