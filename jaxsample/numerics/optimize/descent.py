"""Minimising a loss of one vector, with any optax optimiser.

A step is one evaluation of the loss and one update. `Minimiser.run` takes the steps in a compiled
loop, and a host may as well take them one by one. optax is imported where it is used: that is slow,
and needless once a program is compiled.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsample.numerics.arrays import select
from jaxsample.numerics.shapes import Scalar

if TYPE_CHECKING:
    import optax

T = TypeVar("T")
Vector = Float[Array, "n"]
Box = tuple[Vector, Vector]
Loss = Callable[[T, Int[Array, ""], Any], tuple[Scalar, Any]]  # of the step and a carry, too

_RUNAWAY = 100.0  # a loss that ends this far above where it began; callers give it per sample


class Outcome(NamedTuple, Generic[T]):
    """Where a descent ended. One that diverged is back at its start, with an infinite loss."""

    found: T
    loss: Scalar

    @property
    def diverged(self) -> Bool[Array, ""]:
        return self.loss == jnp.inf


class Descent(NamedTuple):
    x: Vector  # the next point to evaluate
    memory: Any  # the optimiser's state
    carry: Any
    steps: Int[Array, ""]
    first: Outcome[Vector]
    best: Outcome[Vector]
    latest_loss: Scalar

    @property
    def last(self) -> Outcome[Vector]:
        """In place of `best`, for a loss that is stochastic or steps that settle by themselves."""
        sound = jnp.isfinite(self.x).all() & jnp.isfinite(self.latest_loss)
        sound &= self.latest_loss < self.first.loss + _RUNAWAY
        failed = self.first._replace(loss=jnp.full_like(self.latest_loss, jnp.inf))
        return select(sound, Outcome(self.x, self.latest_loss), failed)


@dataclass(frozen=True)
class Minimiser:
    """It stops early if the optimiser's state says `converged`.

    That state may also have the loss and its gradient `known` already. `expand` gives those two
    with a curvature, for an optimiser that takes one.
    """

    loss: Loss[Vector]
    optimizer: "optax.GradientTransformationExtraArgs"
    box: Box | None = None
    expand: Callable[[Vector], tuple[Scalar, Vector, Array]] | None = None

    def _inside(self, x: Vector) -> Vector:
        """Unlike `clip`, it has the whole derivative on the box's faces."""
        if self.box is None:
            return x
        return jnp.where(x < self.box[0], self.box[0], jnp.where(x > self.box[1], self.box[1], x))

    def init(self, start: Vector, carry: Any = None) -> Descent:
        untried = Outcome(x := self._inside(start), inf := jnp.array(jnp.inf, start.dtype))
        return Descent(x, self.optimizer.init(x), carry, jnp.int32(0), untried, untried, inf)

    def step(self, descent: Descent) -> Descent:
        x, memory, carry, steps, first, best, _ = descent

        def loss(x: Vector) -> tuple[Scalar, Any]:
            return self.loss(x, steps, descent.carry)

        extras: dict[str, Any] = {"value_fn": lambda x: loss(self._inside(x))[0]}
        if self.expand:
            value, gradient, extras["curvature"] = self.expand(x)
        elif (known := getattr(memory, "known", None)) is not None:
            evaluate = jax.value_and_grad(extras["value_fn"])
            value, gradient = jax.lax.cond(jnp.isfinite(known[0]), lambda _: known, evaluate, x)
        else:
            (value, carry), gradient = jax.value_and_grad(loss, has_aux=True)(x)
        move, memory = self.optimizer.update(gradient, memory, x, value=value, **extras)

        is_best = (value < best.loss) & jnp.isfinite(value + gradient.sum())
        best = select(is_best, Outcome(x, value), best)
        first = first._replace(loss=jnp.where(steps == 0, value, first.loss))
        return Descent(self._inside(x + move), memory, carry, steps + 1, first, best, value)

    def goes_on(self, descent: Descent, steps: Int[ArrayLike, ""]) -> Bool[Array, ""]:
        return (descent.steps < steps) & ~jnp.asarray(getattr(descent.memory, "converged", False))

    def run(self, start: Vector, steps: Int[ArrayLike, ""], carry: Any = None) -> Descent:
        return jax.lax.while_loop(
            lambda descent: self.goes_on(descent, steps), self.step, self.init(start, carry)
        )


def transformation(
    init: Callable[[Vector], Any], update: Callable[..., tuple[Vector, Any]]
) -> "optax.GradientTransformationExtraArgs":
    import optax

    return optax.GradientTransformationExtraArgs(init, update)  # type: ignore[arg-type]


def leads_out(x: Vector, gradient: Vector, box: Box) -> Bool[Array, "n"]:
    """Where a point is on a face of the box, and the loss falls beyond it."""
    return ((x <= box[0]) & (gradient > 0)) | ((x >= box[1]) & (gradient < 0))
