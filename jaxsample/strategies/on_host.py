"""Any Python as a strategy."""

import functools
import logging
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxsample.errors import InputError, in_a_line
from jaxsample.numerics.callback import call_back
from jaxsample.numerics.pytree import static
from jaxsample.strategies.base import Scores, Strategy
from jaxsample.strategies.context import Context


class OnHost(Strategy):
    """`function(x, y, candidates)` returns a score for each candidate, with any library.

    It gets NumPy float64 arrays: the samples and the candidates on the unit cube, and the results
    in the problem's units. Within a batch, a pending result is the surrogate's prediction. If it
    raises an error, that is logged, and the run fails.

    >>> farthest = OnHost(lambda x, y, new: np.abs(new[:, None] - x).sum(axis=2).min(axis=1))
    """

    function: Callable[[np.ndarray, np.ndarray, np.ndarray], Any] = static()

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"OnHost has {self.function!r}; give a function(x, y, candidates).")

    def scores(self, memory: Any, context: Context) -> Scores:
        data, points = context.observed, context.points
        samples = jnp.column_stack([data.x, data.y])
        rows = jnp.vstack([samples, jnp.pad(points, ((0, 0), (0, 1)))])
        return call_back(
            functools.partial(_scored, self.function), points.shape[:1], rows, data.mask
        )


def _scored(function: Callable[..., Any], rows: np.ndarray, mask: np.ndarray) -> np.ndarray:
    samples, candidates = np.split(rows.astype(float), [len(mask)])
    try:
        scores = function(samples[mask, :-1], samples[mask, -1], candidates[:, :-1].copy())
        return np.asarray(scores, float).reshape(len(candidates))
    except Exception as error:  # it would otherwise end the whole program, and all its lanes
        _log_once(f"{getattr(function, '__name__', 'OnHost')} failed: {in_a_line(error)}.")
        return np.full(len(candidates), np.nan)


@functools.lru_cache
def _log_once(message: str) -> None:
    logging.getLogger("jaxsample").warning("The strategy %s", message)
