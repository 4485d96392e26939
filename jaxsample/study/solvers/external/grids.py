"""Putting the curves of all runs on the same times, or other positions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from jaxsample.errors import InputError, unknown_name
from jaxsample.study.solvers.attempt import RunFailed
from jaxsample.study.solvers.external.arrays import Curve, is_axis
from jaxsample.study.solvers.external.notes import Notes

ROWS = "rows"  # as a grid: the values are taken in order, wherever they lie

_SLACK = 1e-3  # of a step: positions so close are the same, but for rounding


@dataclass(frozen=True)
class Grids:
    """`given` has the user's positions by output, or None for `ROWS`. Others get a first run's."""

    given: Mapping[str, np.ndarray | None] = field(default_factory=dict)
    notes: Notes = field(default_factory=Notes)

    @classmethod
    def of(cls, grids: Mapping[str, Any], sizes: Mapping[str, int], notes: Notes) -> Self:
        for name in grids.keys() - sizes.keys():
            raise unknown_name("output with a size, among the grids:", name, list(sizes))
        return cls({name: _positions(name, grids[name], sizes[name]) for name in grids}, notes)

    @property
    def by_row(self) -> list[str]:
        return [name for name, grid in self.given.items() if grid is None]

    def require_as_before(self) -> None:
        for name, grid in self.given.items():
            if grid is not None and not _are_same(before := self.notes.positions(name, grid), grid):
                raise InputError(
                    f"The study's runs have {name} at {_shown(before)}, and its grid is "
                    f"{_shown(grid)}; keep to the earlier positions, or begin a new study."
                )

    def values(self, name: str, curve: Curve, size: int) -> np.ndarray:
        values, own = curve.values.ravel(), None if name in self.by_row else curve.positions
        remedy = f"give --grid {name}=FIRST:LAST (in Python, grid=) to interpolate"
        if (given := self.given.get(name)) is not None:
            if own is None:
                raise RunFailed(f"{name} has a grid, but no rising column of times or positions")
            return _interpolated(name, values, own, given)
        if values.size != size:
            count = f"{name} has {curve.count}, and its size is {size}"
            raise RunFailed(count if own is None else f"{count}; {remedy}")
        if own is None or not np.isfinite(values).all():
            return values
        if _are_same(grid := self.notes.positions(name, own), own):
            return values
        if not _are_same(grid, own, [0, -1]):
            raise RunFailed(
                f"{name} is at the times or positions {_shown(own)}, but in the first run at "
                f"{_shown(grid)}; {remedy}, or {name}={ROWS} to compare row with row"
            )
        self.notes.warn(
            f"The times or positions of {name} differ from run to run, so it is interpolated "
            f"linearly onto the first run's, {_shown(grid)}. To choose them, {remedy}."
        )
        return _interpolated(name, values, own, grid)


def _interpolated(name: str, values: np.ndarray, own: np.ndarray, grid: np.ndarray) -> np.ndarray:
    slack = _slack(grid)
    if np.any(grid + slack < own.min()) or np.any(grid - slack > own.max()):
        raise RunFailed(f"{name} is at {_shown(own)}, short of its grid {_shown(grid)}")
    if not np.isfinite(values).all():  # interpolation could step over it
        return np.full(len(grid), np.nan)
    order = slice(None, None, 1 if own[-1] > own[0] else -1)
    return np.interp(grid, own[order], values[order])


def _positions(name: str, given: Any, size: int) -> np.ndarray | None:
    if isinstance(given, str) and given == ROWS:
        return None
    try:
        grid = np.array(given, float)
    except (TypeError, ValueError):
        grid = np.empty(0)
    if grid.shape not in ((2,), (size,)) or not is_axis(grid):
        raise InputError(
            f"The grid of {name} is {given!r:.80}; give its first and last position, all {size} "
            f"in order, or {ROWS!r}."
        )
    return np.linspace(grid[0], grid[1], size) if len(grid) != size else grid


def _slack(grid: np.ndarray) -> np.ndarray:
    return _SLACK * np.abs(np.gradient(grid)) if len(grid) > 1 else np.zeros(1)


def _are_same(grid: np.ndarray, other: np.ndarray, at: Any = slice(None)) -> bool:
    return grid.shape == other.shape and bool(np.all((np.abs(grid - other) <= _slack(grid))[at]))


def _shown(grid: np.ndarray) -> str:
    return ", ".join(f"{position:g}" for position in grid[:-1][:2]) + f" ... {grid[-1]:g}"
