"""Expected improvement (Jones, Schonlau and Welch 1998)."""

import jax.numpy as jnp
from jax.scipy.stats import norm
from jaxtyping import Array

from jaxsample.errors import true_or_false
from jaxsample.numerics.arrays import safe_sqrt
from jaxsample.numerics.pytree import static
from jaxsample.strategies.base import Continuous, Landscape, Scores, from_logarithms
from jaxsample.strategies.context import Context


def log_expected_improvement(gain: Array, variance: Array) -> Array:
    """log E max(Z, 0) for Z ~ N(gain, variance): log σ(uΦ(u) + φ(u)), where u = gain / σ.

    Far below zero the two terms cancel, and an asymptotic series takes over.
    """
    std = safe_sqrt(jnp.maximum(variance, jnp.finfo(variance.dtype).eps ** 2))
    u, switch = gain / std, -10.0
    near, far = jnp.maximum(u, switch), jnp.minimum(u, switch)
    direct = jnp.log(near * norm.cdf(near) + norm.pdf(near))
    series = jnp.polyval(jnp.array([945, -105, 15, -3, 1], u.dtype), far**-2) / far**2
    return jnp.log(std) + jnp.where(u > switch, direct, norm.logpdf(far) + jnp.log(series))


class EI(Continuous):
    """E max(y_best − Y, 0). It seeks the minimum, or the maximum, and not a good fit elsewhere."""

    maximise: bool = static(default=False)
    refine = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "maximise", true_or_false("maximise", self.maximise))

    def _log_score(self, context: Context, mean: Array, variance: Array) -> Array:
        data, sign = context.data, 1 if self.maximise else -1
        best = jnp.max(sign * data.y, where=data.mask, initial=-jnp.inf)
        return log_expected_improvement(sign * mean - best, variance)

    def scores(self, memory: None, context: Context) -> Scores:
        candidates = context.candidates
        return from_logarithms(
            self._log_score(context, candidates.mean, candidates.variance), context
        )

    def landscape(self, memory: None, context: Context) -> Landscape:
        return lambda x: self._log_score(context, *context.model.predict(x))
