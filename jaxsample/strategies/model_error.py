"""Sampling where successive models disagree (Crombecq et al. 2011, section 6)."""

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsample.numerics.arrays import tiled
from jaxsample.numerics.shapes import Index
from jaxsample.strategies.base import Scores, Strategy
from jaxsample.strategies.context import Context

Disagreement = Float[Array, "candidates"]

_TENTHS_KNOWN = (8, 9, 10)


class ModelError(Strategy):
    """The greatest difference among the models on 80%, 90% and all of the samples, times distance.

    The paper leaves out the distance. But the models differ most at the newest samples themselves,
    so without it each sample would be placed beside the one before.
    """

    def refit(self, key: PRNGKeyArray, memory: None, context: Context) -> Disagreement:
        return _disagreement(context)

    def condition(self, memory: Disagreement, context: Context, index: Index) -> Disagreement:
        return _disagreement(context)

    def anticipate(self, memory: Disagreement, context: Context, index: Index) -> Disagreement:
        return memory

    def retain(self, memory: Disagreement) -> None:
        return None

    def scores(self, memory: Disagreement, context: Context) -> Scores:
        # Models that agree to within rounding leave the choice to distance.
        return (memory + jnp.finfo(memory.dtype).eps ** 0.5) * context.distances


def _disagreement(context: Context) -> Disagreement:
    data, model = context.data, context.model
    counts = jnp.maximum(data.extent * jnp.array(_TENTHS_KNOWN) // 10, 1)
    means = model.surrogate.earlier_means(model.params, model.posterior, data, counts)
    return jnp.ptp(tiled(means, context.points), axis=1)
