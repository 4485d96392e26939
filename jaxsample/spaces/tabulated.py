"""The points in a user's table."""

import contextlib
import difflib
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxsample.errors import InputError
from jaxsample.io.tables import limits
from jaxsample.io.tables.table import Table, read_bytes
from jaxsample.spaces import derivatives
from jaxsample.spaces.inputs.base import Input
from jaxsample.spaces.inputs.levels import Names
from jaxsample.spaces.pool import MAX_ROWS
from jaxsample.spaces.runs import folder_heading
from jaxsample.spaces.space import Space
from jaxsample.spaces.transform import Points


def table_of(
    path: Path,
    content: bytes,
    space: Space,
    outputs: Sequence[str],
    decimal: str | None,
    said: Collection[str] = (),
) -> Table:
    """It need have no column for derivatives, the runs' folders, or inputs that have defaults.

    A table without outputs is one of points to predict at.
    """
    names = [*space.names, *outputs]
    words = {each.name: each for each in space.named.values()}
    optional = [folder_heading(names), *derivatives.headings(space.names, tuple(outputs))]
    defaults = space.defaults(predicting=not outputs)
    try:
        return Table(path, content, names, decimal, said, optional, words)
    except InputError:
        if not defaults:
            raise
    names = [name for name in names if name not in defaults]
    return Table(path, content, names, decimal, said, [*optional, *defaults], words)


def table_of_runs(
    path: Path,
    content: bytes,
    space: Space,
    outputs: Sequence[str],
    decimal: str | None,
    said: Collection[str],
) -> Table:
    """As `table_of`, but outputs that have been added may lack a column, unless one is misspelt."""
    try:
        return table_of(path, content, space, outputs, decimal, said)
    except InputError as error:
        refusal = error
    with contextlib.suppress(InputError):
        names = [name for name in space.names if name not in space.fixed]
        words = {each.name: each for each in space.named.values()}
        survey = Table(path, content, names, decimal, said, [*space.fixed, *outputs], words)
        present = [name for name in outputs if name in survey]
        lacking = (name for name in outputs if name not in survey)
        if present and not any(
            difflib.get_close_matches(n, survey.other_headings) for n in lacking
        ):
            return table_of(path, content, space, present, decimal, said)
    raise refusal


def points_in(table: Table, space: Space, kind: str) -> Points:
    """A point for each of `table.rows`. `kind` is what `Space.complaint` refuses."""
    defaults = space.defaults(predicting=kind == "undefined")

    def read(row: int, each: Input) -> float:
        if each.name in defaults and not (each.name in table and table.text(row, each.name)):
            return defaults[each.name]
        if not isinstance(each, Names):
            return table.number(row, each.name)
        try:
            return each.position(table.word(row, each.name))
        except InputError as error:
            raise table.error(row, each.name, str(error).removesuffix(".")) from None

    cells = [[read(row, each) for each in space.inputs] for row in table.rows]
    x = np.array(cells, float).reshape(-1, space.dim)
    if complaint := space.complaint(x, kind):
        row, each, why = complaint
        raise table.error(table.rows[row], each.name, why)
    return space.tidy(x)


def read_points(path: Path, space: Space, decimal: str | None) -> np.ndarray:
    """The points of a table, as a user sees them. They may lie outside the bounds."""
    table = table_of(path, read_bytes(path), space, (), decimal)
    return space.shown(points_in(table, space, "undefined"))


def read_pool(path: Path, space: Space) -> Any:
    """Points, or a DataFrame if the file is too long for any but a plain layout to be read."""
    try:
        with path.open("rb") as file:
            head, size = file.read(limits.MAX_BYTES), path.stat().st_size
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}); check the path.") from None
    if head.startswith(b"PK") or (size == len(head) and head.count(b"\n") < limits.MAX_ROWS):
        return read_points(path, space, None)
    import pandas as pd

    header, _, body = head[: 2**16].partition(b"\n")
    delimiter = max(",;\t|", key=lambda mark: header.count(mark.encode()))
    try:
        return pd.read_csv(
            path,
            sep=delimiter,
            decimal="," if delimiter == ";" and b"," in body else ".",
            dtype={each.name: str for each in space.named.values()},
            keep_default_na=False,
            index_col=False,
            nrows=MAX_ROWS + 1,
        )
    except ValueError as error:
        raise InputError(
            f"{path} cannot be read ({str(error).strip()[:200]}); a pool of over "
            f"{limits.MAX_ROWS:,} rows must be UTF-8 text with its header in the first line."
        ) from None
