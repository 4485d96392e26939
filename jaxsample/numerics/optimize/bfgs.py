"""BFGS with a dense inverse Hessian, for about a hundred unknowns in a long, curved valley.

There it goes much further in an evaluation than L-BFGS, whose short memory forgets the valley.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxsample.numerics.arrays import dot, select
from jaxsample.numerics.optimize.descent import Vector, transformation
from jaxsample.numerics.shapes import Scalar

_FIRST_MOVE, _LONGEST_MOVE, _GROWTH = 0.2, 1.0, 4.0  # per coordinate
_FIRST_INVERSE = 0.03
_SUFFICIENT_DECREASE = 1e-4
_GAIN_MEMORY, _LARGEST_GAIN = 0.9, 10.0


class _Search(NamedTuple):
    x: Vector  # the last point that was accepted
    value: Scalar
    gradient: Vector
    inverse: Float[Array, "n n"]
    move: Vector
    gain: Scalar
    converged: Bool[Array, ""]


def dense_bfgs(tolerance: Float[ArrayLike, ""], count: Float[ArrayLike, ""] = 1.0) -> Any:
    """It has converged when a step's gain, averaged over about ten, is below `tolerance`.

    The loss is a mean of `count` terms, whose sum has curvatures of a familiar size.
    """

    def init(x: Vector) -> _Search:
        zeros, one = jnp.zeros_like(x), jnp.ones((), x.dtype)
        inverse = _FIRST_INVERSE * jnp.eye(len(x), dtype=x.dtype)
        return _Search(x, jnp.inf * one, zeros, inverse, zeros, one, jnp.array(False))

    def update(
        gradient: Vector, last: _Search, x: Vector, *, value: Scalar, **_: Any
    ) -> tuple[Vector, _Search]:
        value, gradient, move, inverse = value * count, gradient * count, last.move, last.inverse
        slope, change = dot(last.gradient, move), gradient - last.gradient
        better = value < last.value + _SUFFICIENT_DECREASE * slope
        better &= jnp.isfinite(value + gradient.sum())

        curvature, pulled = dot(move, change), dot(inverse, change)
        half = ((1 + dot(change, pulled) / curvature) * move / 2 - pulled) / curvature
        updated = inverse + jnp.outer(half, move) + jnp.outer(move, half)
        # Where the loss curves downwards there is no Newton step, so lengthen the stride.
        updated = jnp.where(curvature > 1e-10, updated, 1.5 * inverse)
        onward = -dot(updated, gradient)
        reach = jnp.where(last.value == jnp.inf, _FIRST_MOVE, _GROWTH * jnp.abs(move).max())
        onward /= jnp.maximum(jnp.abs(onward).max() / jnp.minimum(reach, _LONGEST_MOVE), 1)
        back = move * jnp.nan_to_num(slope / (2 * (slope + last.value - value))).clip(0.1, 0.5)

        gained = jnp.where(better, jnp.minimum(last.value - value, _LARGEST_GAIN), 0)
        gain = _GAIN_MEMORY * last.gain + (1 - _GAIN_MEMORY) * gained
        kept = select(better, (x, value, gradient, updated, onward), (*last[:4], back))
        search = _Search(*kept, gain, gain <= tolerance * count)
        return search.x - x + search.move, search

    return transformation(init, update)
