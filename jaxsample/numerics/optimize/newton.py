"""Newton's method within a box, for a few unknowns whose curvature comes cheaply."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxsample.numerics.arrays import ratio
from jaxsample.numerics.shapes import Scalar

Vector = Float[Array, "n"]
Matrix = Float[Array, "n n"]
Expansion = tuple[Scalar, Vector, Matrix]  # a value, its gradient, and a curvature that is ≥ 0

_LONGEST_MOVE = 3.0  # per coordinate; callers pass logarithms
_SUFFICIENT_DECREASE = 1e-4


def minimise(
    expand: Callable[[Vector], Expansion],
    start: Vector,
    lower: Vector,
    upper: Vector,
    *,
    tolerance: Float[ArrayLike, ""],
    max_evaluations: int,
) -> tuple[Vector, Scalar]:
    """A local minimum and its value, which is infinite if the loss is not finite at `start`.

    The curvature may be rough: it is corrected along each step, by how the gradient changed. It
    stops when the next step promises less than `tolerance`.
    """

    def turn(search: tuple[Array, ...]) -> tuple[Array, ...]:
        x, value, gradient, move, turns = search
        trial = jnp.clip(x + move, lower, upper)
        new_value, new_gradient, curvature = expand(trial)
        step = trial - x
        slope = jnp.minimum(jnp.sum(gradient * step), 0)
        better = new_value < value + _SUFFICIENT_DECREASE * slope

        curvature = _along(step, new_gradient - gradient, curvature)
        held = ((trial <= lower) & (new_gradient > 0)) | ((trial >= upper) & (new_gradient < 0))
        onward = _solve(curvature, -new_gradient, ~held)
        # The valley may lead into a wall that the gradient does not.
        held |= ((trial <= lower) & (onward < 0)) | ((trial >= upper) & (onward > 0))
        onward = _solve(curvature, -new_gradient, ~held)
        reach = jnp.where(onward > 0, upper - trial, trial - lower).clip(1e-3, _LONGEST_MOVE)
        onward /= jnp.maximum(jnp.max(jnp.abs(onward) / reach), 1)
        better &= jnp.isfinite(new_value + onward.sum())

        back = jnp.nan_to_num(slope / (2 * (slope + value - new_value))).clip(0.1, 0.5) * move
        kept = zip(
            (trial, new_value, new_gradient, onward), (x, value, gradient, back), strict=True
        )
        return *(jnp.where(better, new, old) for new, old in kept), turns + 1

    def promising(search: tuple[Array, ...]) -> Array:
        _, _, gradient, move, turns = search
        return (turns == 0) | ((-jnp.sum(gradient * move) > tolerance) & (turns < max_evaluations))

    zeros, unknown = jnp.zeros_like(start), jnp.array(jnp.inf, start.dtype)
    search = [jnp.clip(start, lower, upper), unknown, zeros, zeros, jnp.int32(0)]
    x, value, *_ = jax.lax.while_loop(promising, turn, tuple(search))
    return x, value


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
