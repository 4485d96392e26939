"""A run's random streams. They are independent, so that strategies share designs and noise."""

import enum

import jax
from jaxtyping import PRNGKeyArray

from jaxsample.numerics.shapes import Index


class Use(enum.IntEnum):
    DESIGN, TEST, SURROGATE, STRATEGY, REFIT, ROWS, NOISE = range(7)


def stream(key: PRNGKeyArray, use: Use, count: Index = 0) -> PRNGKeyArray:
    return jax.random.fold_in(jax.random.fold_in(key, use), count)
