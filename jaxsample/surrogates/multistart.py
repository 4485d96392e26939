"""The search for a Gaussian process's hyperparameters from several starts, and its optimism."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsample.numerics.arrays import ratio, select
from jaxsample.numerics.data import Data
from jaxsample.numerics.optimize.lbfgs import minimise
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Scalar
from jaxsample.surrogates.exact import trimmed_loss

T = TypeVar("T")

_TOLERANCE = 0.02  # in log likelihood
_COLD_EVALUATIONS, _WARM_EVALUATIONS = 90, 35
_OPTIMISM = 0.8


class History(Pytree):
    fitted_on: Int[Array, ""]  # how many observations the last fit saw
    fits: Int[Array, ""]  # how many there have been

    @classmethod
    def blank(cls) -> "History":
        return cls(jnp.int32(0), jnp.int32(0))


def likeliest(
    loss: Callable[[T, Data], Scalar],
    data: Data,
    start: Callable[[Array], T],
    stories: int,
    bounds: tuple[T, T],
    last: tuple[T, History],
    count: Int[Array, ""],
) -> tuple[T, History]:
    """The unknowns of least loss on `count` observations; with none, those of the `last` fit.

    A first fit climbs from every start, and on from the best. A later one climbs from the last and
    from one start, each in its turn, so that it can leave a poor optimum.
    """
    (warm, unravel), history = ravel_pytree(last[0]), last[1]
    lower, upper = (ravel_pytree(side)[0].astype(warm.dtype) for side in bounds)
    cold, size = count > 2 * history.fitted_on, jnp.maximum(count, 1).astype(warm.dtype)
    starts = jnp.where(cold, stories, 1)

    @trimmed_loss(data)
    def mean_loss(vector: Array, data: Data) -> Scalar:
        return loss(unravel(vector), data) / size

    def climb(turn: Array, best: tuple[Array, Scalar]) -> tuple[Array, Scalar]:
        fresh = ravel_pytree(start(jnp.where(cold, turn, history.fits) % stories))[0]
        found = minimise(
            mean_loss,
            jnp.where(turn < starts, fresh, jnp.where(cold, best[0], warm)),
            lower,
            upper,
            tolerance=_TOLERANCE / size,
            max_evaluations=jnp.where(cold, _COLD_EVALUATIONS, _WARM_EVALUATIONS),
        )
        return select(found[1] < best[1], found, best)

    unbeaten = warm, jnp.array(jnp.inf, warm.dtype)
    best, _ = jax.lax.fori_loop(0, (count > 0) * (starts + 1), climb, unbeaten)
    return unravel(best), History(count.astype(jnp.int32), history.fits + 1)


def calibration(
    errors: Float[Array, "rows"], variances: Float[Array, "rows"], runs: Array, freedom: ArrayLike
) -> Scalar:
    """A factor on standard deviations, from the leave-one-out errors of some runs.

    The hyperparameters have seen the run that is left out, which flatters its error: the more so,
    the greater their `freedom`, which is how many of them there are for each observation.
    """
    misfit = jnp.sqrt(ratio(errors**2, variances).sum() / jnp.maximum(runs, 1))
    return (1 + _OPTIMISM * jnp.minimum(freedom, 2)).astype(errors.dtype) * jnp.clip(misfit, 0.7, 3)
