"""Finding an output with a size among a solver's results, and the times that go with it."""

import contextlib
import re
import zipfile
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxsample.io import arrays
from jaxsample.io.tables import headers
from jaxsample.study.solvers.attempt import RunFailed
from jaxsample.study.solvers.external import columns, json_files, log, output

BINARY = (".npy", ".npz")

_DECIMAL_OR_PAIR = re.compile(r'^[ \t"]*[+-]?\d+,\d+(?:[eE][+-]?\d+)?[ \t"]*$', re.MULTILINE)
_AXES = ("time", "times", "t", "frequency", "freq", "wavelength", "position", "positions", "x")


@dataclass(frozen=True)
class Curve:
    values: np.ndarray
    positions: np.ndarray | None = None

    @property
    def count(self) -> str:
        if self.values.ndim == 2 and 1 not in self.values.shape:
            return "{} rows of {} numbers".format(*self.values.shape)
        return f"{self.values.size} {'values' if self.positions is None else 'rows'}"


def is_axis(column: np.ndarray) -> bool:
    """Whether it only rises or only falls. A solver may write a time twice, at a jump."""
    if column.ndim != 1 or len(column) < 2 or not np.isfinite(column).all():
        return False
    return column[0] != column[-1] and bool(np.all(np.diff(column) * (column[-1] - column[0]) >= 0))


def find(
    paths: Sequence[Path],
    name: str,
    sizes: Mapping[str, int],
    by_row: Collection[str] = (),
    by_name: bool = False,
) -> Curve:
    """Under its name in any file; else in the file of that name; else, without a rival, in any."""
    size = sizes[name]
    found = [curve for path in paths if (curve := _named(path, name, sizes))]
    if not found:
        own = [path for path in paths if headers.matches([path.stem], [name])]
        has_rival = by_name or list(sizes.values()).count(size) > 1
        tried = own or ([] if has_rival else paths)
        found = [curve for path in tried if (curve := _unnamed(path, size, name in by_row))]
    if not found:
        raise RunFailed(f"there are no values of {name} in {' or '.join(p.name for p in paths)}")
    return min(found, key=lambda curve: (curve.values.size != size, curve.positions is None))


def _named(path: Path, name: str, sizes: Mapping[str, int]) -> Curve | None:
    """Its positions have one of the usual names, or are a table's first column."""
    if path.suffix.lower() == ".npy":
        return None
    text = "" if path.suffix.lower() in BINARY else log.whole(path)
    values = _listed(path, text, name)
    is_text = bool(text) and not json_files.is_json(path, text)
    # One number is rather a summary of the curve, as in `max swing = 3`.
    is_unlisted = values is None or values.size == 1 < sizes[name]
    if is_text and is_unlisted and (table := columns.last_table(text, name)):
        values, headings = table.column(name), table.layout.headings if table.layout else ()
        usual = headers.matches(headings, _AXES)
        names = [headings[usual[axis][0]] for axis in _AXES if axis in usual]
        names = [*names, headings[0]]
        beside: Callable[[str], np.ndarray | None] = table.column
    elif values is not None:
        names, beside = list(_AXES), lambda other: _listed(path, text, other)
    else:
        return None
    for other in names:
        with contextlib.suppress(RunFailed):
            positions = beside(other)
            if positions is not None and positions.shape == values.shape and is_axis(positions):
                # Times that are an output themselves are not lost.
                return Curve(values, None if headers.matches([other], list(sizes)) else positions)
    return Curve(values)


def _listed(path: Path, text: str, name: str) -> np.ndarray | None:
    if path.suffix.lower() == ".npz":
        try:
            with np.load(path, allow_pickle=False) as archive:
                return archive[name].astype(float, casting="same_kind") if name in archive else None
        except (ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise RunFailed(f"{name} cannot be read from {path.name} ({error})") from None
    if json_files.is_json(path, text):
        return json_files.array_in_json(path, name)
    # A list in brackets may run over many lines.
    statement = rf"(?<!\w){output.spelt(name)}[ \t]*[=:][ \t]*(\[[^\]]*\]|.*)"
    for listed in reversed(re.findall(statement, text)):
        if (row := arrays.row_of(" ".join(listed.split()))) is not None:
            return np.array(row)
    return None


def _unnamed(path: Path, size: int, by_row: bool) -> Curve | None:
    """Of two columns, the first has the positions if it is in order."""
    is_binary = path.suffix.lower() in BINARY
    if is_binary:
        values = rows = arrays.binary(path)
    else:
        values = arrays.in_text(text := log.whole(path), size)
        last = next(filter(None, map(arrays.row_of, reversed(text.splitlines()))), [])
        rows = arrays.in_text(text, 0) if len(last) != size else None
        if rows is not None and rows.size % len(last) == 0:
            rows = rows.reshape(-1, len(last))
        if rows is not None and len(_DECIMAL_OR_PAIR.findall(text)) * 2 >= rows.size:
            rows = None
    if values is None:
        return None
    is_whole = rows is not None and rows.size == size and (by_row or is_binary)
    if rows is not None and rows.shape[1:] == (2,) and is_axis(rows[:, 0]) and not is_whole:
        return Curve(rows[:, 1], rows[:, 0])
    return Curve(values if rows is None or values.size == size else rows)
