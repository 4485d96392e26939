"""Space-filling designs on the unit cube."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsample.errors import InputError, whole_number
from jaxsample.numerics.arrays import squared_distance
from jaxsample.numerics.optimize.swaps import improve_by_swaps

__all__ = ["extend_latin_hypercube", "grid", "latin_hypercube", "sobol"]

_SOBOL_BITS = 24  # all that float32 can hold
_MAX_GRID_POINTS = 10**7
_MAXIMIN_TRIES = 1000
_MAXIMIN_WORK = 10**8  # coordinate differences; large designs get fewer tries


def grid(points_per_input: int, dim: int) -> Float[Array, "n dim"]:
    """A full factorial grid that includes the faces of the cube."""
    count = whole_number("points_per_input", points_per_input, 2) ** whole_number("dim", dim, 1)
    if count > _MAX_GRID_POINTS:
        raise InputError(
            f"A grid of {points_per_input}^{dim} points is over the limit of "
            f"{_MAX_GRID_POINTS:,}; use a Sobol design."
        )
    axes = [jnp.linspace(0, 1, points_per_input)] * dim
    return jnp.stack(jnp.meshgrid(*axes, indexing="ij"), axis=-1).reshape(count, dim)


def largest_grid(count: int, dim: int) -> int:
    """The points per input of the largest grid that has at most `count` points."""
    side = round(count ** (1 / dim))
    return side - (side**dim > count)


def named(name: str, key: PRNGKeyArray, n: int, dim: int) -> Float[Array, "n dim"]:
    """An initial design from `catalog.DESIGNS`, whose size `Plan` has checked."""
    match name:
        case "lhs_corners":
            return jnp.concatenate([latin_hypercube(key, n - 2**dim, dim), grid(2, dim)])
        case "sobol":
            return sobol(key, n, dim)
        case "random":
            return jax.random.uniform(key, (n, dim))
        case "grid":
            return grid(largest_grid(n, dim), dim)
    return latin_hypercube(key, n, dim)


@functools.cache
def _direction_numbers(levels: int, dim: int) -> np.ndarray:
    """SciPy's Sobol generators: in Gray-code order, point 2^(k+1) − 1 is generator k alone."""
    from scipy.stats import qmc

    points = qmc.Sobol(dim, scramble=False, bits=_SOBOL_BITS).random_base2(levels)
    return (points[2 ** np.arange(1, levels + 1) - 1] * 2**_SOBOL_BITS).astype(np.uint32)


def sobol(key: PRNGKeyArray, n: int, dim: int) -> Float[Array, "n dim"]:
    """The first `n` Sobol points, under a random linear scramble and digital shift."""
    levels = max(1, (whole_number("n", n, 1) - 1).bit_length())
    directions = _direction_numbers(levels, whole_number("dim", dim, 1))
    noise = jax.random.bits(key, (_SOBOL_BITS + 1, dim), jnp.uint32) >> (32 - _SOBOL_BITS)

    # Each digit flips itself and a random subset of the less significant digits.
    digits = (1 << np.arange(_SOBOL_BITS, dtype=np.uint32))[:, None]
    flips = digits | (noise[1:] & (digits - 1))
    scrambled = jnp.bitwise_xor.reduce(jnp.where(directions[:, None] & digits, flips, 0), axis=1)

    index = jnp.arange(n, dtype=jnp.uint32)[:, None]
    cells = noise[0]
    for level, direction in enumerate(scrambled):
        cells ^= (index >> level & 1) * direction
    return cells.astype(float) / 2**_SOBOL_BITS


@functools.partial(jax.jit, static_argnames=("n", "dim"))
def latin_hypercube(key: PRNGKeyArray, n: int, dim: int) -> Float[Array, "n dim"]:
    """A maximin Latin hypercube: of many random ones, that whose closest points are farthest apart.

    A harder search makes a worse start for a surrogate: in many dimensions it pushes all points
    onto one shell, and it leaves no close pairs from which to learn a length scale.
    """
    work = whole_number("n", n, 1) ** 2 * whole_number("dim", dim, 1)
    tries = max(1, min(_MAXIMIN_TRIES, _MAXIMIN_WORK // work))
    order, offsets = jax.random.uniform(key, (2, tries, dim, n))
    designs = (jnp.argsort(order, axis=-1) + offsets) / n

    def closest(columns: Float[Array, "dim n"]) -> Array:
        distances = squared_distance(columns[:, :, None], columns[:, None, :])
        return jnp.where(jnp.eye(n, dtype=bool), jnp.inf, distances).min()

    return designs[jax.lax.map(closest, designs).argmax()].T


@functools.partial(jax.jit, static_argnames="n")
def extend_latin_hypercube(
    key: PRNGKeyArray, existing: Float[Array, "m dim"], n: int
) -> Float[Array, "n-m dim"]:
    """The points that complete `existing` to an optimised Latin hypercube of `n` points.

    They fill slices that `existing` leaves empty, far apart and with uncorrelated inputs.
    """
    kept, dim = existing.shape
    added = whole_number("n", n, max(kept, 1)) - kept
    key, swap_key = jax.random.split(key)
    order, offsets = jax.random.uniform(key, (2, n, dim), existing.dtype)
    slices = jnp.clip(existing * n, 0, n - 1).astype(int)
    taken = jnp.zeros((n, dim)).at[slices, jnp.arange(dim)].set(1)
    empty = jnp.argsort(taken + order, axis=0)[:added]
    new = (empty + offsets[:added]) / n
    if dim == 1 or added < 2:
        return new
    return improve_by_swaps(swap_key, jnp.concatenate([existing, new]), kept)[kept:]
