"""Newton's method within a box, for a few unknowns whose curvature comes cheaply."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxsample.numerics.arrays import ratio, select
from jaxsample.numerics.optimize.descent import Box, Vector, leads_out, transformation
from jaxsample.numerics.shapes import Scalar

Matrix = Float[Array, "n n"]

_LONGEST_MOVE = 3.0  # per coordinate; callers pass logarithms
_SUFFICIENT_DECREASE = 1e-4


class _Search(NamedTuple):
    x: Vector  # the last point that was accepted
    value: Scalar
    gradient: Vector
    move: Vector
    converged: Bool[Array, ""]


def bounded_newton(box: Box, tolerance: Float[ArrayLike, ""]) -> Any:
    """Its update takes a `curvature` that is ≥ 0, and may be rough.

    That is corrected along each step, by how the gradient changed. It has converged when the next
    step promises less than `tolerance`.
    """

    def init(x: Vector) -> _Search:
        zeros = jnp.zeros_like(x)
        return _Search(x, jnp.array(jnp.inf, x.dtype), zeros, zeros, jnp.array(False))

    def update(
        gradient: Vector, last: _Search, x: Vector, *, value: Scalar, curvature: Matrix, **_: Any
    ) -> tuple[Vector, _Search]:
        slope = jnp.minimum(jnp.sum(last.gradient * (x - last.x)), 0)
        better = value < last.value + _SUFFICIENT_DECREASE * slope

        curvature = _along(x - last.x, gradient - last.gradient, curvature)
        held = leads_out(x, gradient, box)
        onward = _solve(curvature, -gradient, ~held)
        # The valley may lead into a wall that the gradient does not.
        onward = _solve(curvature, -gradient, ~(held | leads_out(x, -onward, box)))
        reach = jnp.where(onward > 0, box[1] - x, x - box[0]).clip(1e-3, _LONGEST_MOVE)
        onward /= jnp.maximum(jnp.max(jnp.abs(onward) / reach), 1)
        better &= jnp.isfinite(value + onward.sum())

        back = jnp.nan_to_num(slope / (2 * (slope + last.value - value))).clip(0.1, 0.5) * last.move
        at, value, gradient, move = select(better, (x, value, gradient, onward), (*last[:3], back))
        converged = ~(-jnp.sum(gradient * move) > tolerance)
        return at - x + move, _Search(at, value, gradient, move, converged)

    return transformation(init, update)


def _along(step: Vector, change: Vector, curvature: Matrix) -> Matrix:
    """The BFGS update, damped as by Powell so that the curvature stays positive."""
    expected = jnp.sum(curvature * step, axis=1)
    predicted, found = jnp.sum(expected * step), jnp.sum(change * step)
    share = jnp.where(found < 0.2 * predicted, ratio(0.8 * predicted, predicted - found), 1)
    change = share * change + (1 - share) * expected
    gained = ratio(jnp.outer(change, change), jnp.maximum(found, 0.2 * predicted))
    lost = ratio(jnp.outer(expected, expected), predicted)
    return jnp.where(predicted > 0, curvature + gained - lost, curvature)


def _solve(matrix: Matrix, right: Vector, free: Array) -> Vector:
    """For the free unknowns, by unrolled elimination, which compiles to a few small kernels."""
    eye = jnp.eye(len(right), dtype=right.dtype)
    ridge = jnp.finfo(right.dtype).eps ** 0.6 * eye
    rows = jnp.where(free[:, None] & free, matrix * (1 + ridge) + ridge, eye)
    rows = jnp.column_stack([rows, jnp.where(free, right, 0)])
    for k in range(len(right)):
        rows -= jnp.outer(rows[:, k] - eye[k], rows[k] / rows[k, k])
    return rows[:, -1]
