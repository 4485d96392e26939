"""Adam on a loss that may be stochastic, and may run away."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsample.numerics.arrays import select
from jaxsample.numerics.shapes import Scalar

T = TypeVar("T")

_RUNAWAY = 100.0  # a loss that ends this far above where it began; callers give it per sample


class Descent(NamedTuple, Generic[T]):
    """Where a descent ended. One that diverged is back at its start, with an infinite loss."""

    found: T
    loss: Scalar

    @property
    def diverged(self) -> Bool[Array, ""]:
        return self.loss == jnp.inf


def descend(
    loss: Callable[[T, Int[Array, ""], Any], tuple[Scalar, Any]],
    start: T,
    steps: Int[ArrayLike, ""],
    learning_rate: Float[ArrayLike, ""],
    state: Any = None,
    ramp: int = 1,
) -> Descent[T]:
    """Take `steps` of Adam.

    `loss(parameters, step, state)` returns its value and the next `state`. The learning rate falls
    to zero along a cosine, and is eased in over `ramp` steps: Adam's first moves are all full size.
    """
    import optax  # slow to import, and not needed once the program is compiled

    # As one vector, an update is one kernel however many arrays there are.
    vector, unravel = ravel_pytree(start)
    adam = optax.scale_by_adam(b2=0.99)
    evaluate = jax.value_and_grad(lambda v, *rest: loss(unravel(v), *rest), has_aux=True)

    def step(index: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        vector, moments, state, first, _ = carry
        (value, state), gradient = evaluate(vector, index, state)
        direction, moments = adam.update(gradient, moments)
        rate = learning_rate * jnp.cos(jnp.pi / 2 * index / steps) ** 2
        rate *= jnp.minimum((index + 1) / ramp, 1)
        vector -= jnp.asarray(rate, vector.dtype) * direction
        return vector, moments, state, jnp.where(index == 0, value, first), value

    zero = jnp.zeros((), vector.dtype)
    carry = (vector, adam.init(vector), state, zero, zero)
    vector, _, _, first, last = jax.lax.fori_loop(0, steps, step, carry)
    sound = jnp.isfinite(vector).all() & jnp.isfinite(last) & (last < first + _RUNAWAY)
    return Descent(select(sound, unravel(vector), start), jnp.where(sound, last, jnp.inf))
