"""Reading the rows of a user's table as points and runs.

An empty output is pending. `failed`, `failed: <reason>` or NaN is a failure.
"""

import dataclasses
import math
import re
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from jaxsample.io.tables.table import Table, read_bytes
from jaxsample.spaces.runs import Run, finished, folder_heading
from jaxsample.spaces.space import Points, Space
from jaxsample.study.records import matching

_FAILURE = re.compile(r"[+-]?nan|fail(?:ed|ure)?\b[\s:]*(.*)", re.IGNORECASE | re.DOTALL)
_OUTPUT_REMEDY = "write a number, 'failed', or nothing if the run is pending"


def read_points(path: Path, space: Space, decimal: str | None) -> Points:
    """The points of a table. They may lie outside the bounds."""
    table = Table(path, read_bytes(path), space.names, decimal)
    x = np.array([[table.number(row, name) for name in space.names] for row in table.rows])
    x = x.reshape(-1, space.dim)
    for row, column in np.argwhere(space.column("log") & (x <= 0)):
        complaint = f"{x[row, column]} has no logarithm; give a number above 0"
        raise table.error(table.rows[row], space.names[column], complaint)
    return x


def table_of_runs(
    path: Path,
    content: bytes,
    space: Space,
    outputs: Sequence[str],
    decimal: str | None,
    said: Collection[str] = (),
) -> Table:
    names = [*space.names, *outputs]
    return Table(path, content, names, decimal, said, optional=[folder_heading(names)])


def read_runs(table: Table, space: Space, outputs: Sequence[str]) -> list[Run]:
    """A run for each of `table.rows`."""

    def read(row: int) -> Run:
        x = tuple(table.number(row, name) for name in space.names)
        for each, value in zip(space.inputs, x, strict=True):
            if complaint := each.complaint(value):
                raise table.error(row, each.name, complaint)
        texts = {name: table.text(row, name) for name in outputs}
        failures = {name: found for name in outputs if (found := _FAILURE.fullmatch(texts[name]))}
        y = [
            table.number(row, name, _OUTPUT_REMEDY) if text and name not in failures else math.nan
            for name, text in texts.items()
        ]
        if failures:
            return Run(x, "failed", reason=next(iter(failures.values()))[1] or "")
        return finished(x, y) if all(texts.values()) else Run(x)

    runs = [read(row) for row in table.rows]
    if (heading := folder_heading([*space.names, *outputs])) in table:
        folders = (table.text(row, heading) for row in table.rows)
        runs = [dataclasses.replace(r, folder=f) for r, f in zip(runs, folders, strict=True)]
    return _without_settled(space, runs)


def _without_settled(space: Space, runs: list[Run]) -> list[Run]:
    """Cancel each pending row whose result someone has added further down, at a rounded point."""
    waiting = [row for row, run in enumerate(runs) if run.status == "pending"]
    if not waiting:
        return runs
    points = {runs[row].x for row in waiting}  # a row at the very same point is a repeat
    ended = [r for r in range(waiting[0], len(runs)) if runs[r].x not in points]
    pairs = matching.pair(space, [runs[r] for r in ended], [runs[r] for r in waiting], near=0)
    settled = {waiting[index] for result, index in pairs.items() if ended[result] > waiting[index]}
    return [Run(run.x, "cancelled") if row in settled else run for row, run in enumerate(runs)]
