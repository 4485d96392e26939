"""A user's optax optimiser, or else Adam, as a `Minimiser` takes it."""

from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, DTypeLike, Float, Int

from jaxsample.errors import InputError
from jaxsample.numerics.hyperparameters import SIGNED, Packing
from jaxsample.numerics.optimize import descent
from jaxsample.numerics.optimize.descent import Box, Minimiser, Outcome, Vector
from jaxsample.numerics.shapes import Scalar

if TYPE_CHECKING:
    import optax

T = TypeVar("T")

_PATIENCE = 3  # line searches in a row that gain nothing; one may only have crossed a valley


def check_optimizer(optimizer: Any) -> None:
    methods = (getattr(optimizer, name, None) for name in ("init", "update"))
    if optimizer is not None and not all(map(callable, methods)):
        raise InputError(f"optimizer is {optimizer!r}; give one such as optax.adam(0.01), or None.")


def cosine_adam(
    learning_rate: ArrayLike, steps: ArrayLike, dtype: DTypeLike, ramp: int = 1
) -> "optax.GradientTransformationExtraArgs":
    """The rate falls to zero along a cosine, and is eased in: Adam's first moves are full size."""
    import optax

    def schedule(count: Any) -> Scalar:
        count = count.astype(dtype)
        rate = learning_rate * jnp.cos(jnp.pi / 2 * count / steps) ** 2
        return -(rate * jnp.minimum((count + 1) / ramp, 1)).astype(dtype)

    return optax.chain(optax.scale_by_adam(b2=0.99), optax.scale_by_schedule(schedule))


class _Adapted(NamedTuple):
    inner: Any
    known: tuple[Scalar, Vector] | None
    idle: Int[Array, ""]  # how many line searches in a row have gained less than the tolerance
    converged: Bool[Array, ""]


def adapted(
    optimizer: Any, packing: Packing, box: Box | None = None, tolerance: ArrayLike | None = None
) -> "optax.GradientTransformationExtraArgs":
    """The optimiser sees arrays by name, and no gradient that leads out of the box.

    With a line search it stops on gaining less than the `tolerance`, which a stochastic loss lacks.
    """
    import optax

    inner = optax.with_extra_args_support(optimizer)
    searches = optax.ScaleByZoomLinesearchState | optax.ScaleByBacktrackingLinesearchState

    def line_search(state: Any) -> Any:
        parts = jax.tree.leaves(state, is_leaf=lambda part: isinstance(part, searches))
        found = [part for part in parts if isinstance(part, searches)]
        return found[0] if tolerance is not None and len(found) == 1 else None

    def known(state: Any, dtype: DTypeLike) -> tuple[Scalar, Vector] | None:
        if (search := line_search(state)) is None or search.grad is None:
            return None
        return jnp.asarray(search.value, dtype), packing.join(search.grad)

    def init(x: Vector) -> _Adapted:
        state = inner.init(packing.split(x))
        return _Adapted(state, known(state, x.dtype), jnp.int32(0), jnp.array(False))

    def update(
        gradient: Vector, last: _Adapted, x: Vector, *, value: Scalar, value_fn: Any
    ) -> tuple[Vector, _Adapted]:
        if box is not None:
            gradient *= ~descent.leads_out(x, gradient, box)
        slopes, extras = (
            packing.split(gradient),
            {"value_fn": lambda at: value_fn(packing.join(at))},
        )
        moves, state = inner.update(
            slopes, last.inner, packing.split(x), value=value, grad=slopes, **extras
        )
        move, idle = packing.join(moves).astype(x.dtype), last.idle
        if (search := line_search(state)) is not None:
            idle = jnp.where(value - search.value > tolerance, 0, idle + 1)
        converged = (idle >= _PATIENCE) | ~jnp.isfinite(move).all()
        return move, _Adapted(state, known(state, x.dtype), idle, converged)

    return descent.transformation(init, update)


def train(
    loss: descent.Loss[T],
    start: T,
    optimizer: Any,
    steps: Int[ArrayLike, ""],
    learning_rate: Float[ArrayLike, ""],
    carry: Any = None,
    tolerance: ArrayLike | None = None,
) -> Outcome[T]:
    """Where the steps end, for parameters without bounds. The `learning_rate` is the default's.

    `loss(parameters, step, carry)` returns its value and the next `carry`.
    """
    packing = Packing(start, default=SIGNED)
    first = packing.pack(start)  # as one vector, Adam's update is one kernel for all the arrays
    if optimizer is None:
        chosen = cosine_adam(learning_rate, steps, first.dtype)
    else:
        chosen = adapted(optimizer, packing, tolerance=tolerance)
    minimiser = Minimiser(lambda x, *rest: loss(packing.unpack(x), *rest), chosen)
    found, value = minimiser.run(first, steps, carry).last
    return Outcome(packing.unpack(found), jnp.where(steps == 0, 0, value))
