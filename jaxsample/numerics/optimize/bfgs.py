"""BFGS with a dense inverse Hessian, for about a hundred unknowns in a long, curved valley.

There it goes much further in an evaluation than L-BFGS, whose short memory forgets the valley.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsample.numerics.arrays import dot, select
from jaxsample.numerics.shapes import Scalar

Vector = Float[Array, "n"]

_FIRST_MOVE, _LONGEST_MOVE, _GROWTH = 0.2, 1.0, 4.0  # per coordinate
_FIRST_INVERSE = 0.03
_SUFFICIENT_DECREASE = 1e-4
_GAIN_MEMORY, _LARGEST_GAIN = 0.9, 10.0


class _Search(NamedTuple):
    x: Vector
    value: Scalar
    gradient: Vector
    inverse: Float[Array, "n n"]
    move: Vector


def minimise(
    loss: Callable[[Vector], Scalar],
    start: Vector,
    *,
    tolerance: float,
    max_evaluations: Int[ArrayLike, ""],
) -> tuple[Vector, Scalar]:
    """A local minimum and its value, which is infinite if the loss is not finite at `start`.

    It stops when the gain of an evaluation, averaged over about ten, is below `tolerance`.
    """

    def turn(state: tuple[_Search, Scalar, Array]) -> tuple[_Search, Scalar, Array]:
        (x, value, gradient, inverse, move), gain, turns = state
        new_value, new_gradient = jax.value_and_grad(loss)(x + move)
        slope, change = dot(gradient, move), new_gradient - gradient
        better = new_value < value + _SUFFICIENT_DECREASE * slope
        better &= jnp.isfinite(new_value + new_gradient.sum())

        curvature, pulled = dot(move, change), dot(inverse, change)
        half = ((1 + dot(change, pulled) / curvature) * move / 2 - pulled) / curvature
        updated = inverse + jnp.outer(half, move) + jnp.outer(move, half)
        # Where the loss curves downwards there is no Newton step, so lengthen the stride.
        updated = jnp.where(curvature > 1e-10, updated, 1.5 * inverse)
        onward = -dot(updated, new_gradient)
        reach = jnp.where(turns == 0, _FIRST_MOVE, _GROWTH * jnp.abs(move).max())
        onward /= jnp.maximum(jnp.abs(onward).max() / jnp.minimum(reach, _LONGEST_MOVE), 1)
        back = move * jnp.nan_to_num(slope / (2 * (slope + value - new_value))).clip(0.1, 0.5)

        search = select(
            better,
            _Search(x + move, new_value, new_gradient, updated, onward),
            _Search(x, value, gradient, inverse, back),
        )
        gained = jnp.where(better, jnp.minimum(value - new_value, _LARGEST_GAIN), 0)
        return search, _GAIN_MEMORY * gain + (1 - _GAIN_MEMORY) * gained, turns + 1

    zeros, one = jnp.zeros_like(start), jnp.ones((), start.dtype)
    inverse = _FIRST_INVERSE * jnp.eye(len(start), dtype=start.dtype)
    search, *_ = jax.lax.while_loop(
        lambda state: (state[1] > tolerance) & (state[2] < max_evaluations),
        turn,
        (_Search(start, jnp.inf * one, zeros, inverse, zeros), one, jnp.int32(0)),
    )
    return search.x, search.value
