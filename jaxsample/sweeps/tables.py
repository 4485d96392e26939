"""A table of runs that have been made already, as a problem."""

import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxsample.errors import InputError, unknown_name
from jaxsample.io.tables import headers, numbers
from jaxsample.problems.rows import Rows

SUFFIXES = "csv|tsv|txt|dat|xlsx|xlsm|xls"
_SPELLING = re.compile(rf"(.+\.(?:{SUFFIXES}))(?::([^~]*)(?:~(.+))?)?", re.IGNORECASE)

Columns = dict[Any, np.ndarray]


class TableProblem(Rows):
    """A table of finished runs. Strategies sample its rows, and those held out measure the error.

    >>> x = np.random.default_rng(0).random((40, 2))
    >>> table = TableProblem("sums", x, x.sum(axis=1))
    >>> table.dim, int(table.split().sum())
    (2, 10)

    Args:
        name: what results call it.
        runs: a DataFrame, the path of a CSV or xlsx file, or an array with a row for each point.
        output: the column to learn, by default the last of numbers; for an array, the values.
        inputs: the columns to learn it from. By default, all others of numbers that vary, but for
            one that only counts the rows.
        bounds: a (low, high) pair for each input; by default, the range of the rows.
        test_points: how many rows to hold out, at random; by default a quarter.
        held_out: or True or False for each row, to choose them yourself.
        decimal: "." or ",", if the file leaves it open.
    """

    def __init__(
        self,
        name: str,
        runs: Any,
        output: Any = None,
        *,
        inputs: Sequence[Any] | None = None,
        bounds: Any = None,
        test_points: int | None = None,
        held_out: Any = None,
        decimal: str | None = None,
    ) -> None:
        inputs = [inputs] if isinstance(inputs, str) else None if inputs is None else list(inputs)
        if isinstance(runs, str | os.PathLike):
            columns = _from_file(Path(runs).expanduser(), output, inputs, decimal)
        elif is_frame(runs):
            columns = _from_frame(runs, output, inputs)
        else:
            columns = _from_arrays(runs, output)
            inputs = list(columns)[:-1]
        *others, self.output = columns
        self.inputs = [key for key in others if inputs or _is_input(columns[key], len(others))]
        if not self.inputs:
            raise InputError(
                f"The table {name!r} has no inputs beside {self.output!r}; give it a column of "
                "numbers for each."
            )
        x = np.column_stack([columns[key] for key in self.inputs])
        super().__init__(name, x, columns[self.output], bounds, test_points, held_out)


def named(item: Any) -> TableProblem | None:
    """The table that is meant by a DataFrame, a path, or text such as `runs.csv:drag~speed+yaw`."""
    if is_frame(item):
        return TableProblem("table", item)
    if isinstance(item, os.PathLike):
        return TableProblem(Path(item).stem, item)
    if not (isinstance(item, str) and (found := _SPELLING.fullmatch(item))):
        return None
    path, output, inputs = (part and part.strip() for part in found.groups())
    name = Path(path).stem + f":{output}" * bool(output)
    listed = [each.strip() for each in inputs.split("+")] if inputs else None
    return TableProblem(name, path, output or None, inputs=listed)


def is_frame(thing: Any) -> bool:
    return hasattr(thing, "columns") and hasattr(thing, "select_dtypes")


def _is_input(column: np.ndarray, rivals: int) -> bool:
    present = column[np.isfinite(column)]
    if len(np.unique(present)) < 2:
        return False
    # The numbers of the runs have gaps where some failed or were deleted.
    rises = np.all(present % 1 == 0) and np.all(np.diff(present) > 0)
    counts_rows = (
        rises and 0 <= present[0] <= 1 + len(column) / 10 and present[-1] < 2 * len(column)
    )
    return not (counts_rows and rivals > 1)


def _chosen(numeric: list[Any], output: Any, inputs: list[Any] | None) -> list[Any]:
    """The names of the columns to read, with the output last."""
    if output is None:
        if not (spare := [name for name in numeric if name not in (inputs or ())]):
            raise InputError("The table has no column of numbers for an output; name one.")
        output = spare[-1]
    names = [*(inputs or (name for name in numeric if name != output)), output]
    if len(set(names)) < len(names):
        raise InputError(f"The table's inputs and output are {names}; give each column once.")
    return names


def _from_frame(frame: Any, output: Any, inputs: list[Any] | None) -> Columns:
    if np.ndim(output) > 0:  # the values themselves
        return _from_frame(frame.assign(output=np.asarray(output)), "output", inputs)
    columns = {}
    for name in _chosen(list(frame.select_dtypes(["number", "bool"])), output, inputs):
        if name not in frame:
            raise unknown_name("column", name, map(str, frame.columns))
        columns[name] = _floats(f"The column {name!r}", frame[name])
    return columns


def _from_arrays(x: Any, y: Any) -> Columns:
    if y is None:
        raise InputError("An array of points needs their values; give those as `output`.")
    x, y = _floats("The array of points", x), _floats("output", y)
    x, y = x[:, None] if x.ndim == 1 else x, y[:, 0] if y.shape[1:] == (1,) else y
    if x.ndim != 2 or y.shape != x.shape[:1]:
        raise InputError(
            f"The points have shape {x.shape} and the values {y.shape}; give (n, dim) and (n,)."
        )
    return {f"x{place}": column for place, column in enumerate(x.T)} | {"y": y}


def _floats(what: str, values: Any) -> np.ndarray:
    try:
        if np.iscomplexobj(values):
            raise TypeError
        if hasattr(values, "isna"):
            return values.to_numpy(float, na_value=math.nan)
        return np.array(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{what} holds more than real numbers; give only those.") from None


def _from_file(path: Path, output: Any, inputs: list[Any] | None, decimal: str | None) -> Columns:
    from jaxsample.io.tables.survey import headings_over_numbers
    from jaxsample.io.tables.table import Table, read_bytes

    if not all(isinstance(name, str) for name in (output or "", *(inputs or ()))):
        raise InputError(f"The columns of {path} go by their headings; give those as strings.")
    content = read_bytes(path)
    numeric = [] if output and inputs else headings_over_numbers(content)
    if len(numeric) < 2 and not (output and inputs):
        raise InputError(
            f"No headings were found over two columns of numbers in {path}; add them, or name "
            f"them, as in {path.name}:output~first+second."
        )
    # A name that was given may be spelt more loosely than its heading.
    spelt = headers.matches(numeric, given := [*(inputs or ()), *([output] if output else ())])
    for name in filter(spelt.__contains__, given):
        numeric[spelt[name][0]] = name
    names = _chosen(numeric, output, inputs)
    table = Table(path, content, names, decimal)

    def number(row: int, name: str) -> float:
        """A failed or pending run has a word or nothing for its output."""
        text = table.text(row, name)
        is_absent = not (text and (text[:1].isdigit() or numbers.is_number(text)))
        return math.nan if is_absent and name == names[-1] else table.number(row, name)

    results = np.array([number(row, names[-1]) for row in table.rows])
    return {
        name: np.array(
            [
                number(row, name) if np.isfinite(y) else math.nan
                for row, y in zip(table.rows, results, strict=True)
            ]
        )
        for name in names
    }
