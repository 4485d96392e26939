"""Local maximisation of a criterion on the unit cube."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsample.numerics.arrays import select
from jaxsample.numerics.shapes import Point, Scalar


def climb(
    score: Callable[[Point], Scalar], start: Point, stride: float, steps: int
) -> tuple[Point, Scalar]:
    """The best point on an uphill walk from `start`, and its score.

    As in Rprop, each coordinate follows the sign of its gradient with a stride of its own. Unlike
    Rprop, a step that loses is taken back, since many criteria jump at the edge of a Voronoi cell.
    Only signs and comparisons steer the walk, so rounding errors do not move its end.
    """
    margin = jnp.finfo(start.dtype).eps ** 0.5

    def step(walk: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], None]:
        x, value, heading, strides = walk
        trial = jnp.clip(x + heading * strides, 0, 1)
        trial_value, gradient = jax.value_and_grad(score)(trial)
        noticeable = jnp.abs(gradient) > margin * jnp.abs(trial_value)
        new_heading = jnp.where(noticeable, jnp.sign(gradient), 0)
        growth = jnp.where(new_heading * heading < 0, 0.5, 1.25)
        better = trial_value - margin * jnp.abs(trial_value) > value
        forward = (trial, trial_value, new_heading, strides * growth)
        return select(better, forward, (x, value, heading, strides / 2)), None

    lowest = jnp.array(-jnp.inf, start.dtype)
    walk: tuple[Array, ...] = (start, lowest, jnp.zeros_like(start), jnp.full_like(start, stride))
    x, value, _, _ = jax.lax.scan(step, walk, length=steps)[0]
    return x, value
