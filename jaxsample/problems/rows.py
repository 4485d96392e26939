"""A problem that is known only at the rows of a table."""

import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxsample.errors import InputError
from jaxsample.numerics.shapes import Point, Scalar
from jaxsample.problems.problem import TEST_POINTS, Problem, checked_bounds

_CELLS = 2**22  # along each input; rows in different ones differ in float32 too
_FEWEST = 2  # rows, both to sample and to test on
_HELD_OUT = 0.25


class Rows(Problem):
    """`x` and `y` hold the distinct rows that have results, and `unit` is `x` on the unit cube."""

    def __init__(
        self,
        name: str,
        x: Float[np.ndarray, "n dim"],
        y: Float[np.ndarray, "n"],
        bounds: Any = None,
        test_points: int | None = None,
        held_out: Any = None,
    ) -> None:
        marks = _checked_marks(held_out, len(y))
        usable = np.isfinite(y) & np.isfinite(x).all(axis=1)
        if usable.sum() < 2 * _FEWEST:
            raise InputError(
                f"The table {name!r} has {usable.sum()} complete rows; give at least {2 * _FEWEST}."
            )
        if not usable.all():
            _tell(name, f"{np.sum(~usable)} of its rows lack a number, and are left out")
        x, y, marks = x[usable], y[usable], marks[usable]
        super().__init__(name, self._value, _box(name, x, bounds), test_points=test_points)

        low, high = self.bounds.T
        unit = (x - low) / (high - low)
        # In the order of their cells, so that the order of the table's rows decides nothing.
        _, first, group, copies = np.unique(
            np.round(unit * _CELLS), True, return_inverse=True, return_counts=True, axis=0
        )
        if len(first) < len(y):
            _tell(name, f"{len(y) - len(first)} of its rows repeat a point, which gets their mean")
        self.x, self.unit, self.y = x[first], unit[first], np.bincount(group, y) / copies
        self.held_out = None if held_out is None else np.bincount(group, marks) > 0
        self.split(test_points)

    def split(self, count: int | None = None, most: int | None = None) -> Bool[np.ndarray, "n"]:
        """Which rows are held out for testing: `count` of them, or a quarter and at `most`."""
        rows = len(self.y)
        if self.held_out is not None:
            if count not in (None, self.held_out.sum()):
                raise InputError(
                    f"The table {self.name!r} marks the rows to hold out; leave test_points out."
                )
            count = int(self.held_out.sum())
        elif count is None:
            count = max(_FEWEST, min(round(_HELD_OUT * rows), most or rows))
        if not _FEWEST <= count <= rows - _FEWEST:
            raise InputError(
                f"The table {self.name!r} has {rows} distinct rows, and {count} would be held out; "
                f"at least {_FEWEST} must be, and {_FEWEST} must be left to sample."
            )
        if self.held_out is not None:
            return self.held_out
        return np.random.RandomState(0).permutation(rows) < count  # NumPy keeps this stream fixed

    def test_set(self, seed: int = 0, count: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The rows that are held out, which are the same for every seed."""
        held = self.split(count or self.test_points, TEST_POINTS)
        return self.x[held], self.y[held]

    def _value(self, x: Point) -> Scalar:
        """That of the row at `x`, or NaN if there is none."""
        gaps = jnp.max(jnp.abs(self.x - x) / np.ptp(self.bounds, axis=1), axis=1)
        return jnp.where(gaps.min() < 1 / _CELLS, jnp.asarray(self.y)[gaps.argmin()], jnp.nan)


def _checked_marks(held_out: Any, rows: int) -> Bool[np.ndarray, "n"]:
    if held_out is None:
        return np.zeros(rows, bool)
    marks = np.asarray(held_out)
    if marks.dtype != bool or marks.shape != (rows,):
        raise InputError(
            f"held_out is {marks.dtype} of shape {marks.shape}; give True or False for each of "
            f"the {rows} rows."
        )
    return marks


def _box(name: str, x: Float[np.ndarray, "n dim"], bounds: Any) -> Float[np.ndarray, "dim 2"]:
    """The bounds that were given, if they hold the rows, or else the tightest that do."""
    low, high = x.min(axis=0), x.max(axis=0)
    if bounds is None:
        if np.any(low == high):
            raise InputError(
                f"Input {np.argmax(low == high)} of the table {name!r} never varies; leave it out."
            )
        return np.c_[low, high]
    box = checked_bounds(bounds)
    if len(box) != len(low) or np.any((low < box[:, 0]) | (high > box[:, 1])):
        raise InputError(
            f"The bounds {box.tolist()} do not hold the rows of the table {name!r}, which span "
            f"{np.c_[low, high].tolist()}; widen them, or leave them out."
        )
    return box


def _tell(name: str, news: str) -> None:
    warnings.warn(f"The table {name!r}: {news}.", stacklevel=4)
