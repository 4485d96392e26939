"""Test functions whose action is in a small part of the box.

Peaks and Shekel are those of Crombecq et al. (2011), the modified Ishigami function is that of
Fischer and Proppe (2021), and the mixtures are those of Westermann, Zea and Hanebeck.
"""

from collections.abc import Callable
from functools import partial
from math import pi

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxsample.numerics.shapes import Point, Scalar
from jaxsample.problems.problem import Definitions

_BUMPS = 5


def peaks(point: Point) -> Scalar:
    a, b = point
    return (
        3 * (1 - a) ** 2 * jnp.exp(-(a**2) - (b + 1) ** 2)
        - 10 * (a / 5 - a**3 - b**5) * jnp.exp(-(a**2) - b**2)
        - jnp.exp(-((a + 1) ** 2) - b**2) / 3
    )


def shekel(x: Point, wells: int = 10) -> Scalar:
    """The usual 4-D function of up to ten wells. With fewer inputs, the others are held at 4."""
    first = jnp.array([4, 1, 8, 6, 3, 2, 5, 8, 6, 7], x.dtype)
    second = jnp.array([4, 1, 8, 6, 7, 9, 5, 1, 2, 3.6], x.dtype)
    centres = jnp.stack([first, second, first.at[6].set(3), second.at[6].set(3)], axis=1)
    widths = jnp.array([1, 2, 2, 4, 4, 6, 3, 7, 5, 5], x.dtype) / 10
    point = jnp.pad(x, (0, 4 - len(x)), constant_values=4)
    return -jnp.sum(1 / (jnp.sum((point - centres) ** 2, axis=1) + widths)[:wells])


def modified_ishigami(point: Point) -> Scalar:
    a, b = point
    return jnp.sin(a) * (1 + 2 * b**4) + 3 * jnp.sin(b) ** 2


def gaussian_mixture(key: PRNGKeyArray) -> Callable[[Point], Scalar]:
    """Five bumps on the unit square, with random heights, places and covariances."""

    def mixture(x: Point) -> Scalar:
        # Drawn in float32, so that a key means one function at either precision.
        uniform = jax.random.uniform(key, (6, _BUMPS), jnp.float32).astype(x.dtype)
        heights, correlations = uniform[0], 0.6 * uniform[1] - 0.3
        a, b = (x[:, None] - uniform[2:4]) / jnp.sqrt(0.003 + 0.047 * uniform[4:])
        distance2 = (a**2 - 2 * correlations * a * b + b**2) / (1 - correlations**2)
        return jnp.sum(heights * jnp.exp(-distance2 / 2))

    return mixture


FIXED: Definitions = {
    "peaks": (peaks, [(-3, 3)] * 2),
    "peaks_wide": (peaks, [(-5, 5)] * 2),
    "peaks_widest": (peaks, [(-8, 8)] * 2),
    "shekel2": (shekel, [(2, 6)] * 2),
    "shekel3": (shekel, [(2, 6)] * 3),
    "shekel4": (shekel, [(2, 6)] * 4),
    **{f"shekel_five{dim}": (partial(shekel, wells=5), [(2, 6)] * dim) for dim in (2, 3, 4)},
    # The paper gives no domain. One is the original function's, and one that of its own theory.
    "modified_ishigami": (modified_ishigami, [(-pi, pi)] * 2),
    "modified_ishigami_unit": (modified_ishigami, [(0, 1)] * 2),
}
