"""Array idioms shared by the core."""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsample.numerics import hardware
from jaxsample.numerics.control import most_of_any_lane

T = TypeVar("T")


def dot(a: Array, b: Array) -> Array:
    """A matrix product that accelerators may not round to fewer bits."""
    return jnp.matmul(a, b, precision="highest")


def total(terms: Iterable[Array]) -> Array:
    """A sum that is unrolled when traced, so that XLA can fuse it with its terms."""
    return functools.reduce(operator.add, terms)


def squared_distance(a: Float[Array, "dim ..."], b: Float[Array, "dim ..."]) -> Float[Array, "..."]:
    """‖a − b‖² along the first axis.

    Unrolled, and sliced before subtracting, so that XLA vectorises over points and not over inputs.
    """
    return total((p - q) ** 2 for p, q in zip(a, b, strict=True))


@jax.custom_jvp
def pairwise_squared_distances(
    a: Float[Array, "dim m"], b: Float[Array, "dim n"]
) -> Float[Array, "m n"]:
    """Between two sets of columns: exact by differences, and differentiated by matrix products."""
    return squared_distance(a[:, :, None], b[:, None, :])


@pairwise_squared_distances.defjvp
def _pairwise_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    (a, b), (a_dot, b_dot) = primals, tangents
    own = jnp.sum(a * a_dot, axis=0)[:, None] + jnp.sum(b * b_dot, axis=0)
    return pairwise_squared_distances(a, b), 2 * (own - dot(a_dot.T, b) - dot(a.T, b_dot))


def safe_sqrt(x: Array) -> Array:
    """A square root whose gradient at 0 is 0 rather than infinite."""
    return jnp.sqrt(jnp.maximum(x, jnp.finfo(x.dtype).tiny))


def ratio(numerator: Array, denominator: Array) -> Array:
    """A quotient by a non-negative number, in which 0 / 0 is 0."""
    return numerator / jnp.maximum(denominator, jnp.finfo(denominator.dtype).tiny)


def select(condition: Bool[ArrayLike, ""], if_true: T, if_false: T) -> T:
    """`jnp.where` over two pytrees of one structure."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def take(tree: T, index: Any) -> T:
    """Index every leaf of a pytree."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def extent(mask: Bool[Array, "n"]) -> Int[Array, ""]:
    """The index after the last true entry."""
    return jnp.max(jnp.arange(1, len(mask) + 1), where=mask, initial=0)


def first_max(values: Float[Array, "n"]) -> Int[Array, ""]:
    """`argmax` by two plain reductions, which vectorise on a CPU where its one does not."""
    places = jnp.arange(len(values), dtype=values.dtype)
    tops = jnp.where(values == _folded(jnp.maximum, values).max(), places, len(values) - 1)
    return _folded(jnp.minimum, tops).min().astype(int)


def _folded(choose: Callable[[Array, Array], Array], values: Float[Array, "n"]) -> Array:
    """Halved a few times by an elementwise choice, which is far cheaper than a reduction."""
    for _ in range(4):
        if len(values) > 16 and len(values) % 2 == 0:
            values = choose(*jnp.split(values, 2))
    return values


def first_best(scores: Float[Array, "n"]) -> Int[Array, ""]:
    """The first index within rounding of the maximum, so that rounding breaks no ties."""
    best = scores.max()
    slack = jnp.where(jnp.isfinite(best), jnp.finfo(scores.dtype).eps ** 0.65 * jnp.abs(best), 0)
    return jnp.argmax(scores >= best - slack)


def tiled(
    function: Callable[[Any], T], rows: Any, tiles: int = 1, wanted: Array | None = None
) -> T:
    """`vmap(function)(rows)`, a tile at a time, so that memory does not grow with the rows.

    Unlike `lax.map(batch_size=...)`, which compiles a second copy for the remainder, it pads.
    Light work can take several `tiles` at a time. Rows after the first `wanted` may be left zero.
    """
    count, tile = len(jax.tree.leaves(rows)[0]), tiles * hardware.current().tile
    if count <= tile:
        return jax.vmap(function)(rows)

    def split(leaf: Array) -> Array:
        padding = [(0, -count % tile)] + [(0, 0)] * (leaf.ndim - 1)
        return jnp.pad(leaf, padding).reshape(-1, tile, *leaf.shape[1:])

    def unless_unwanted(first: Array, part: Any) -> T:
        if wanted is None:
            return jax.vmap(function)(part)
        shapes = jax.eval_shape(batched := jax.jit(jax.vmap(function)), part)
        blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
        return jax.lax.cond(first < most_of_any_lane(wanted), batched, lambda _: blank, part)

    pairs = jnp.arange(0, count, tile), jax.tree.map(split, rows)
    results = jax.lax.map(lambda pair: unless_unwanted(*pair), pairs)
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], results)
