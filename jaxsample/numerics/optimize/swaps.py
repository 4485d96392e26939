"""Spreading out a Latin hypercube, by swaps that keep it one."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsample.numerics.arrays import dot, total

_SWAPS_PER_ROUND = 8
_CORRELATION_WEIGHT = 16  # keeps correlations near 0.01, for 1% of the smallest distance


def improve_by_swaps(
    key: PRNGKeyArray, points: Float[Array, "n dim"], fixed: int
) -> Float[Array, "n dim"]:
    """Exchange one coordinate between two points, as long as that lowers the design's energy.

    The energy is Σ distance^−8 over all pairs, a smooth stand-in for the smallest distance
    (Morris and Mitchell 1995), relative to its value on a lattice, plus the squared correlations.
    Distances wrap round the faces. Otherwise, from about eight inputs, all points end on one shell.
    """
    n, dim = points.shape
    spacing2 = dim / 6 * n ** (-2 / dim)  # a typical squared distance between neighbours

    def crowding(columns: Array, point: Array, others: Array) -> Array:
        gaps = abs(columns - point[:, None])
        r2 = total(jnp.minimum(gaps, 1 - gaps) ** 2)
        return dot(
            jnp.where(others, (spacing2 / (r2 + 1e-3 * spacing2)) ** 4, 0), jnp.ones_like(r2)
        )

    def gain(columns: Array, moments: Array, swap: Array) -> Array:
        first, second, axis = swap
        a, b = columns[:, first], columns[:, second]
        on_axis = jnp.arange(dim) == axis
        move = jnp.where(on_axis, b - a, 0)
        others = (jnp.arange(n) != first) & (jnp.arange(n) != second)
        energies = jax.vmap(crowding, (None, 0, None))(
            columns, jnp.stack([a, b, a + move, b - move]), others
        )
        spread = (energies[:2].sum() - energies[2:].sum()) / n
        before = jnp.where(on_axis, 0, moments[axis])
        after = before + jnp.where(on_axis, 0, 12 / n * move[axis] * (a - b))
        return spread + _CORRELATION_WEIGHT * jnp.sum(before**2 - after**2)

    def improve(columns: Array, swaps: Array) -> tuple[Array, None]:
        moments = 12 / n * dot(columns - 0.5, (columns - 0.5).T)
        gains = jax.vmap(gain, (None, None, 0))(columns, moments, swaps)
        first, second, axis = swaps[gains.argmax()]
        pair = jnp.stack([first, jnp.where(gains.max() > 0, second, first)])
        return columns.at[axis, pair].set(columns[axis, pair[::-1]]), None

    shape = (8 * (n - fixed), _SWAPS_PER_ROUND, 3)
    swaps = jax.random.randint(key, shape, jnp.array([fixed, fixed, 0]), jnp.array([n, n, dim]))
    return jax.lax.scan(improve, points.T, swaps)[0].T
