"""L-BFGS within a box.

The direction is optax's. Its line searches know no bounds and nest a second loop, in which every
lane of a `vmap` waits for the slowest; here one loop makes one evaluation per turn.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsample.numerics.arrays import dot, select
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Scalar

Vector = Float[Array, "n"]

_LONGEST_MOVE = 3.0  # per coordinate; callers pass logarithms
_SUFFICIENT_DECREASE = 1e-4
_STEPS_TO_LEARN_CURVATURE = 4


class _Search(Pytree):
    x: Vector
    value: Scalar
    gradient: Vector
    free: Bool[Array, "n"]
    move: Vector
    memory: Any
    evaluations: Int[Array, ""]
    done: Bool[Array, ""]


def minimise(
    loss: Callable[[Vector], Scalar],
    start: Vector,
    lower: Vector,
    upper: Vector,
    *,
    tolerance: Float[ArrayLike, ""],
    max_evaluations: Int[ArrayLike, ""],
) -> tuple[Vector, Scalar]:
    """A local minimum and its value, which is infinite if the loss is not finite at `start`.

    It stops when a step gains, and the next one promises, less than `tolerance`.
    """
    import optax  # slow to import, and not needed once the program is compiled

    quasi_newton = optax.scale_by_lbfgs(memory_size=min(2 * len(start) + 1, 16))
    forgotten = quasi_newton.init(start)

    def advance(search: _Search, x: Vector, value: Scalar, gradient: Vector) -> _Search:
        free = ~(((x <= lower) & (gradient > 0)) | ((x >= upper) & (gradient < 0)))
        step = x - search.x
        convex = dot(step, gradient - search.gradient) > 0
        memory = select(convex & jnp.all(free == search.free), search.memory, forgotten)
        direction, memory = quasi_newton.update(gradient * free, memory, x)
        move = -jnp.asarray(direction) * free
        # Where the loss curves downwards there is no Newton step, so lengthen the stride.
        stride = 3 * jnp.abs(step).max() / (jnp.abs(move).max() + 1e-30)
        move *= jnp.where(convex, 1, jnp.maximum(stride, 1))
        move /= jnp.maximum(jnp.abs(move).max() / _LONGEST_MOVE, 1)
        # The first steps cross a narrow valley, and say little of what lies along it.
        enough = jnp.where(memory.count > _STEPS_TO_LEARN_CURVATURE, tolerance, tolerance / 1000)
        done = (search.value - value < enough) & (-dot(gradient, move) < enough)
        return _Search(x, value, gradient, free, move, memory, search.evaluations, done)

    def retreat(search: _Search, value: Scalar, slope: Scalar) -> _Search:
        parabola_minimum = jnp.nan_to_num(slope / (2 * (slope + search.value - value)))
        move = search.move * jnp.clip(parabola_minimum, 0.1, 0.5)
        return search.replace(move=move, done=~(-dot(search.gradient, move) > tolerance / 10))

    def turn(search: _Search) -> _Search:
        x = jnp.clip(search.x + search.move, lower, upper)
        value, gradient = jax.value_and_grad(loss)(x)
        slope = jnp.minimum(dot(search.gradient, x - search.x), 0)
        better = value < search.value + _SUFFICIENT_DECREASE * slope
        better &= jnp.isfinite(value) & jnp.isfinite(gradient).all()
        search = select(better, advance(search, x, value, gradient), retreat(search, value, slope))
        return search.replace(evaluations=search.evaluations + 1)

    zeros = jnp.zeros_like(start)
    search = _Search(
        x=jnp.clip(start, lower, upper),
        value=jnp.array(jnp.inf, start.dtype),
        gradient=zeros,
        free=jnp.ones_like(start, bool),
        move=zeros,
        memory=forgotten,
        evaluations=jnp.array(0),
        done=jnp.array(False),
    )
    search = jax.lax.while_loop(lambda s: ~s.done & (s.evaluations < max_evaluations), turn, search)
    return search.x, search.value
