"""One run of a simulator."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxsample.io.tables import headers
from jaxsample.spaces.space import Space
from jaxsample.spaces.transform import InputTransform, Points
from jaxsample.spaces.vector import Vector, frozen

MAX_OUTPUTS = 1000
MAX_VALUES = 2**18  # of all outputs together
MAX_RUNS = 100_000
LARGEST_OUTPUT = 1e300  # so that differences do not overflow
_SHOWN = 50

# An "incomplete" run has some outputs, and was not asked for others, which were added later.
State = Literal["pending", "ok", "failed", "incomplete", "cancelled"]


@dataclass(frozen=True)
class Run:
    x: tuple[float, ...]  # in physical units, with a named level as its position
    status: State = "pending"
    y: Sequence[float] | None = None  # unless it is ok, NaN for the outputs that it lacks
    std: Sequence[float] | None = None  # of the noise, where it is known
    reason: str = ""  # why it failed
    table: str = field(default="", compare=False)  # a hash of the path that it was read from
    folder: str = field(default="", compare=False)  # where the solver's files are
    gradient: Sequence[float | None] | None = None  # as `with_slopes` packs it
    # The pending point that it settles, where the solver was given that one rounded.
    asked: tuple[float, ...] | None = field(default=None, compare=False)

    @property
    def has_ended(self) -> bool:
        return self.status in ("ok", "failed", "incomplete")

    def at(self, columns: Sequence[int]) -> Self:
        """The result with only some of its values."""
        y, std = (row and frozen(np.asarray(row)[list(columns)]) for row in (self.y, self.std))
        part = self.with_slopes(self.slopes()[list(columns)]) if self.gradient else self
        return dataclasses.replace(part, y=y, std=std)

    def slopes(self) -> Float[np.ndarray, "width dim"]:
        """The gradient of each value in `y`, with NaN where it is missing. It may be read-only."""
        if self.gradient is None:
            return np.full((len(self.y or ()), len(self.x)), np.nan)
        return np.asarray(self.gradient, float).reshape(-1, len(self.x))

    def with_slopes(self, slopes: Float[np.ndarray, "width dim"]) -> Self:
        if (is_missing := np.isnan(slopes)).all():
            return dataclasses.replace(self, gradient=None)
        # Equal gradients must stay equal when pickled: so one kind of NaN, and none in a tuple.
        packed: Sequence[float | None] = frozen(np.where(is_missing, np.nan, slopes).ravel())
        if not isinstance(packed, Vector):
            packed = tuple(np.where(is_missing, np.array(None), slopes).flat)
        return dataclasses.replace(self, gradient=packed)

    def filled_from(self, other: "Run") -> Self:
        """With the other's values where it has NaN. It is ok if it then has them all."""
        lacks = np.isnan(np.asarray(self.y))
        y, run = np.where(lacks, np.asarray(other.y), np.asarray(self.y)), self
        if self.std or other.std:
            theirs, own = (np.asarray(each.std or 0) for each in (other, self))
            run = dataclasses.replace(run, std=frozen(np.where(lacks, theirs, own)))
        if other.gradient:
            run = run.with_slopes(np.where(np.isnan(self.slopes()), other.slopes(), self.slopes()))
        if np.all(np.abs(y) <= LARGEST_OUTPUT):
            run = dataclasses.replace(run, status="ok", reason="")
        return dataclasses.replace(run, y=frozen(y), folder=self.folder or other.folder)

    def extends(self, other: "Run", tolerance: float = 0) -> bool:
        """Whether it has every value that the other has, within a relative tolerance."""
        if not (self.y and other.y and len(self.y) == len(other.y)):
            return False
        own, theirs = np.asarray(self.y), np.asarray(other.y)
        return bool(np.all(np.isnan(theirs) | np.isclose(own, theirs, rtol=tolerance, atol=0)))


def finished(x: Sequence[float], y: ArrayLike, std: ArrayLike | None = None) -> Run:
    """A run that returned `y`, which is a failure if any of it is not a finite number."""
    x, values = tuple(map(float, x)), np.asarray(y, float)
    if not (wild := ~(np.abs(values) <= LARGEST_OUTPUT)).any():
        return Run(x, "ok", frozen(values), None if std is None else frozen(std))
    reason = "the output was " + ", ".join(map(str, values[:_SHOWN].tolist()))
    if len(values) > _SHOWN:
        reason = f"value {wild.argmax()} of the output was {values[wild.argmax()]}"
    if not (finite := np.isfinite(values)).any():
        return Run(x, "failed", reason=reason)
    noise = None if std is None else frozen(std)
    return Run(x, "failed", frozen(np.where(finite, values, np.nan)), noise, reason)


def failed(x: Sequence[float], reason: str) -> Run:
    return Run(tuple(map(float, x)), "failed", reason=reason)


def folder_heading(names: Sequence[str]) -> str:
    """The name of the column of the runs' folders, beside inputs and outputs of these names."""
    heading = "folder"
    while headers.matches(names, [heading]):
        heading = f"run_{heading}"
    return heading


def points_of(runs: Sequence[Run], space: Space | InputTransform) -> Points:
    return np.array([run.x for run in runs], float).reshape(-1, space.dim)


def complex_names(outputs: Sequence[str] | None) -> list[str]:
    """For outputs that are all pairs such as `gain_re`, `gain_im`, the name of each pair."""
    names = [name.removesuffix("_re") for name in (outputs or ())[::2]]
    paired = [f"{name}_{part}" for name in names for part in ("re", "im")]
    return names if paired == list(outputs or ()) else []
