"""L-BFGS within a box.

The direction is optax's. Its line searches know no bounds and nest a second loop, in which every
lane of a `vmap` waits for the slowest; here each step is one evaluation.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxsample.numerics.arrays import dot, select
from jaxsample.numerics.optimize.descent import Box, Vector, leads_out, transformation
from jaxsample.numerics.shapes import Scalar

_LONGEST_MOVE = 3.0  # per coordinate; callers pass logarithms
_SUFFICIENT_DECREASE = 1e-4
_STEPS_TO_LEARN_CURVATURE = 4


class _Search(NamedTuple):
    x: Vector  # the last point that was accepted
    value: Scalar
    gradient: Vector
    free: Bool[Array, "n"]
    move: Vector
    memory: Any
    converged: Bool[Array, ""]


def bounded_lbfgs(box: Box, tolerance: Float[ArrayLike, ""]) -> Any:
    """It has converged when a step gains, and the next one promises, less than `tolerance`."""
    import optax

    quasi_newton = optax.scale_by_lbfgs(memory_size=min(2 * len(box[0]) + 1, 16))

    def init(x: Vector) -> _Search:
        zeros, inf = jnp.zeros_like(x), jnp.array(jnp.inf, x.dtype)
        return _Search(x, inf, zeros, zeros == 0, zeros, quasi_newton.init(x), jnp.array(False))

    def advance(search: _Search, x: Vector, value: Scalar, gradient: Vector) -> _Search:
        free, step = ~leads_out(x, gradient, box), x - search.x
        convex = dot(step, gradient - search.gradient) > 0
        memory = select(convex & jnp.all(free == search.free), search.memory, quasi_newton.init(x))
        direction, memory = quasi_newton.update(gradient * free, memory, x)
        move = -jnp.asarray(direction) * free
        # Where the loss curves downwards there is no Newton step, so lengthen the stride.
        stride = 3 * jnp.abs(step).max() / (jnp.abs(move).max() + 1e-30)
        move *= jnp.where(convex, 1, jnp.maximum(stride, 1))
        move /= jnp.maximum(jnp.abs(move).max() / _LONGEST_MOVE, 1)
        # The first steps cross a narrow valley, and say little of what lies along it.
        enough = jnp.where(memory.count > _STEPS_TO_LEARN_CURVATURE, tolerance, tolerance / 1000)
        converged = (search.value - value < enough) & (-dot(gradient, move) < enough)
        return _Search(x, value, gradient, free, move, memory, converged)

    def retreat(search: _Search, value: Scalar, slope: Scalar) -> _Search:
        parabola_minimum = jnp.nan_to_num(slope / (2 * (slope + search.value - value)))
        move = search.move * jnp.clip(parabola_minimum, 0.1, 0.5)
        return search._replace(move=move, converged=~(-dot(search.gradient, move) > tolerance / 10))

    def update(
        gradient: Vector, search: _Search, x: Vector, *, value: Scalar, **_: Any
    ) -> tuple[Vector, _Search]:
        slope = jnp.minimum(dot(search.gradient, x - search.x), 0)
        better = value < search.value + _SUFFICIENT_DECREASE * slope
        better &= jnp.isfinite(value) & jnp.isfinite(gradient).all()
        search = select(better, advance(search, x, value, gradient), retreat(search, value, slope))
        return search.x - x + search.move, search

    return transformation(init, update)
