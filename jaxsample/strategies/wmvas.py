"""Weighted maximum variance adaptive sampling, for functions that matter where they are large.

Westermann, Zea and Hanebeck, Adaptive sampling for global meta modeling using a Gaussian process
variance measure.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsample.errors import InputError, check_setting
from jaxsample.numerics.arrays import first_best, tiled
from jaxsample.numerics.shapes import Point, Scalar
from jaxsample.strategies import vertices
from jaxsample.strategies.base import Continuous, Landscape, Scores, away_from_samples
from jaxsample.strategies.context import Context
from jaxsample.surrogates.gp import GP


class WMVAS(Continuous):
    """max(exploration · f̂_max, f̂(x)) σ²(x) (Eqs. 10 and 11).

    f̂ is the prediction in the user's units, where zero means zero. For a GP with no fitted mean,
    it has the prior mean zero. If it is nowhere positive, the variance alone decides.
    """

    exploration: Float[ArrayLike, ""] = 0.01
    refine = True

    def __post_init__(self) -> None:
        check_setting("exploration", self.exploration)
        if isinstance(self.exploration, float | int) and self.exploration > 1:
            raise InputError(f"exploration is {self.exploration}; give a number from 0 to 1.")

    def _weighting(self, context: Context) -> tuple[Scores, Callable[[Point], Scalar]]:
        """The weights at the candidates and as a function, relative to the greatest."""
        height, data = _height(context), context.observed
        heights = tiled(height, context.points)
        sampled = jnp.max(data.y / context.scaling.scale, where=data.mask, initial=0)
        highest = jnp.max(heights, where=~jnp.isnan(heights), initial=sampled)

        def clamped(value: Array) -> Array:
            relative = value / jnp.where(highest > 0, highest, 1)
            weight = jnp.where(highest > 0, jnp.maximum(relative, self.exploration), 1)
            return jnp.where(jnp.isnan(value), jnp.nan, weight)

        return clamped(heights), lambda x: clamped(height(x))

    def scores(self, memory: None, context: Context) -> Scores:
        return self._weighting(context)[0] * context.candidates.variance

    def landscape(self, memory: None, context: Context) -> Landscape:
        weight = self._weighting(context)[1]
        return lambda x: weight(x) * context.model.predict(x)[1]


def _height(context: Context) -> Callable[[Point], Scalar]:
    """The prediction in standardised units, but measured from the user's zero."""
    model, offset = context.model, context.scaling.shift / context.scaling.scale
    is_centred = isinstance(model.surrogate, GP) and not model.surrogate.constant_mean
    if is_centred and model.posterior.is_latent and context.data.gradient is None:
        uncentred = model.posterior.with_outputs(context.data.y + offset)
        return lambda x: model.surrogate.mean(uncentred, x)
    return lambda x: model.mean(x) + offset


class WMVASVoronoi(WMVAS):
    """WMVAS among the vertices of the Voronoi cells, clipped to the box (Algorithm 2).

    SciPy finds them on the host, for up to five inputs.
    """

    exploration: Float[ArrayLike, ""] = 0.025
    max_dim = vertices.MAX_DIM
    max_samples = 5000

    def propose(self, key: PRNGKeyArray, memory: None, context: Context) -> Point:
        points = vertices.vertices(context.observed)
        scores = tiled(away_from_samples(self.landscape(memory, context), context), points)
        scores = jnp.where(jnp.isnan(scores), -jnp.inf, scores)
        return jnp.where(scores.max() > -jnp.inf, points[first_best(scores)], jnp.nan)
