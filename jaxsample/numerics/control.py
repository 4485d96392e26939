"""Control flow that is plain Python on plain numbers, and compiled on traced ones."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array, ArrayLike, Bool

from jaxsample.numerics.shapes import Index

T = TypeVar("T")


def repeat(start: Index, stop: Index, body: Callable[[Any, T], T], state: T) -> T:
    if not (isinstance(start, int) and isinstance(stop, int)):
        return jax.lax.fori_loop(start, stop, body, state)
    for index in range(start, stop):
        state = body(index, state)
    return state


def when(condition: Bool[ArrayLike, ""], change: Callable[[T], T], state: T) -> T:
    """As a loop of one turn or none, which unlike `lax.cond` updates large arrays in place."""
    turns = int(condition) if isinstance(condition, bool) else jnp.int32(condition)
    return repeat(0, turns, lambda _, state: change(state), state)


def over_blocks(count: Array, size: int, body: Callable[[list[Array], T], T], state: T) -> T:
    """Go through the first `count` indices, `size` at a time, to the end of the last block.

    They are unsigned, which spares each use of one the check for a negative index.
    """

    def block(number: Array, state: T) -> T:
        return body([size * jnp.uint32(number) + place for place in range(size)], state)

    return jax.lax.fori_loop(0, (most_of_any_lane(count) + size - 1) // size, block, state)


def at_least(needed: Array, sizes: Sequence[int], function: Callable[[int], T]) -> T:
    """`function(size)`, for the first of some rising sizes that is enough in every lane."""
    if len(sizes) == 1:
        return function(sizes[0])
    choice = sum(most_of_any_lane(needed) > size for size in sizes[:-1])
    return jax.lax.switch(choice, [lambda size=size: function(size) for size in sizes])


# A choice that differed from lane to lane would make `vmap` run every branch.
@custom_vmap
def most_of_any_lane(value: Array) -> Array:
    return value


most_of_any_lane.def_vmap(lambda size, batched, values: (most_of_any_lane(values.max()), False))
