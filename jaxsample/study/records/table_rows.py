"""Reading the rows of a user's table as runs.

A row without outputs is pending, and one with only some is incomplete. `failed`, `failed: <reason>`
or NaN is a failure of that output. An output with a size, or its derivative, has the path of a
file, from the table's folder.
"""

import dataclasses
import itertools
import logging
import re
from pathlib import PurePath
from typing import Any

import numpy as np

from jaxsample.errors import InputError
from jaxsample.io import arrays
from jaxsample.io.tables.table import Table
from jaxsample.spaces import derivatives, gradients
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import Run, finished, folder_heading, points_of
from jaxsample.spaces.space import Space
from jaxsample.spaces.tabulated import points_in
from jaxsample.spaces.tabulated import read_points as read_points
from jaxsample.spaces.vector import frozen
from jaxsample.study.records import matching

_FAILURE = re.compile(r"[+-]?nan|fail(?:ed|ure)?\b[\s:]*(.*)", re.IGNORECASE | re.DOTALL)
_OUTPUT_REMEDY = "write a number, 'failed', or nothing if the run is pending"


def read_runs(table: Table, space: Space, outputs: Outputs) -> list[Run]:
    """A run for each of `table.rows`. One outside the bounds is data, but is never started."""

    def read(row: int, x: tuple[float, ...], is_inside: bool) -> Run:
        texts = {
            name: text for name in outputs if name in table and (text := table.text(row, name))
        }
        failures = {name: found[1] or "" for name in texts if (found := _failure(texts[name]))}
        reason = next(iter(failures.values()), "")
        if not texts:
            return Run(x, "pending" if is_inside else "cancelled")
        if len(failures) == len(texts):
            return Run(x, "failed", reason=reason)
        y = np.full(outputs.width, np.nan)
        for name in (name for name in texts if name not in failures):
            y[outputs.spans[name]] = _values(table, row, name, outputs.sizes.get(name))
        if len(texts) < len(outputs):
            return Run(x, "incomplete", frozen(y), reason=reason or "failed" * bool(failures))
        return (
            Run(x, "failed", frozen(y), reason=reason)
            if failures
            else outputs.screened(finished(x, y))
        )

    x = points_in(table, space, "impossible")
    runs = list(map(read, table.rows, map(tuple, x.tolist()), space.within_bounds(x)))
    if (slopes := _slopes(table, space, outputs)) is not None:
        runs = gradients.attached(runs, slopes, space)
    if (heading := folder_heading([*space.names, *outputs])) in table:
        folders = (table.text(row, heading) for row in table.rows)
        runs = [dataclasses.replace(r, folder=f) for r, f in zip(runs, folders, strict=True)]
    return _without_settled(space, runs)


def _values(table: Table, row: int, heading: str, size: int | None) -> Any:
    if size is None:
        return table.number(row, heading, _OUTPUT_REMEDY)
    try:
        return arrays.read(table.path.parent / table.word(row, heading).strip(), size)
    except InputError as error:
        raise table.error(row, heading, str(error).removesuffix(".")) from None


def _failure(text: str) -> re.Match[str] | None:
    """A file may be named `failure.txt`, and a reason may end in a file's name."""
    is_path = text.lower().endswith(arrays.SUFFIXES) and ":" not in text
    return None if is_path else _FAILURE.fullmatch(text)


def _slopes(table: Table, space: Space, outputs: Outputs) -> gradients.Slopes | None:
    """A cell without a number is a derivative that is missing, unless it names an array's file."""
    places = derivatives.headings(space.names, tuple(outputs))
    if not (present := [heading for heading in places if heading in table]):
        return None
    slopes = np.full((len(table.rows), outputs.width, space.dim), np.nan)
    for (index, row), heading in itertools.product(enumerate(table.rows), present):
        name, column = outputs[places[heading][0]], places[heading][1]
        size, text = outputs.sizes.get(name), table.text(row, heading)
        try:
            if text:
                slopes[index, outputs.spans[name], column] = _values(table, row, heading, size)
        except InputError:
            if size and PurePath(text).suffix and not _failure(text):
                raise
    return slopes


def warn_of_rows_outside(table: Table, space: Space, runs: list[Run]) -> None:
    """The bounds may have been narrowed, but a number may also have been mistyped."""
    if complaint := space.complaint(x := points_of(runs, space), "excluded"):
        row, each, why = complaint
        logging.getLogger("jaxsample").warning(
            "%s Rows outside the space (%d) count as data if they have a result, and are not run.",
            table.error(table.rows[row], each.name, why.split("; ")[0]),
            np.sum(~space.within_bounds(x)),
        )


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
