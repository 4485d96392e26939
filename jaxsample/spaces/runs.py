"""One run of a simulator."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from jaxsample.io.tables import headers
from jaxsample.spaces.chart import Chart, Points
from jaxsample.spaces.space import Space

MAX_OUTPUTS = 50
MAX_RUNS = 100_000
LARGEST_OUTPUT = 1e300  # so that differences do not overflow

State = Literal["pending", "ok", "failed", "cancelled"]


@dataclass(frozen=True)
class Run:
    x: tuple[float, ...]  # in physical units, with a named level as its position
    status: State = "pending"
    y: tuple[float, ...] | None = None  # a failed run may have some outputs, and NaN for the rest
    std: tuple[float, ...] | None = None  # of the noise, where it is known
    reason: str = ""  # why it failed
    table: str = field(default="", compare=False)  # a hash of the path that it was read from
    folder: str = field(default="", compare=False)  # where the solver's files are

    @property
    def has_ended(self) -> bool:
        return self.status in ("ok", "failed")


def finished(x: Sequence[float], y: Sequence[float], std: Sequence[float] | None = None) -> Run:
    """A run that returned `y`, which is a failure if any of it is not a finite number."""
    x, y = tuple(map(float, x)), tuple(map(float, y))
    if all(abs(value) <= LARGEST_OUTPUT for value in y):
        return Run(x, "ok", y, None if std is None else tuple(map(float, std)))
    kept = tuple(value if math.isfinite(value) else math.nan for value in y)
    reason = "the output was " + ", ".join(map(str, y))
    return Run(x, "failed", None if all(map(math.isnan, kept)) else kept, reason=reason)


def failed(x: Sequence[float], reason: str) -> Run:
    return Run(tuple(map(float, x)), "failed", reason=reason)


def folder_heading(names: Sequence[str]) -> str:
    """The name of the column of the runs' folders, beside inputs and outputs of these names."""
    heading = "folder"
    while headers.matches(names, [heading]):
        heading = f"run_{heading}"
    return heading


def points_of(runs: Sequence[Run], space: Space | Chart) -> Points:
    return np.array([run.x for run in runs], float).reshape(-1, space.dim)


def complex_names(outputs: Sequence[str] | None) -> list[str]:
    """For outputs that are all pairs such as `gain_re`, `gain_im`, the name of each pair."""
    names = [name.removesuffix("_re") for name in (outputs or ())[::2]]
    paired = [f"{name}_{part}" for name in names for part in ("re", "im")]
    return names if paired == list(outputs or ()) else []
