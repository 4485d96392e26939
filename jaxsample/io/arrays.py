"""Files that hold one array of numbers: NumPy's own, or text."""

import functools
import re
from pathlib import Path

import numpy as np

from jaxsample.errors import InputError
from jaxsample.io.tables import comments, numbers
from jaxsample.io.tables.table import read_bytes

SUFFIXES = (".npy", ".txt", ".csv", ".tsv", ".dat", ".out")

_DECIMAL_OR_PAIR = re.compile(r'^[\s"]*[+-]?\d+,\d+(?:[eE][+-]?\d+)?[ \t\r"]*$', re.MULTILINE)
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf(?:inity)?)", re.IGNORECASE)


def read(path: Path, size: int) -> np.ndarray:
    """Exactly `size` numbers. A table is read again and again, so they are kept."""
    try:
        status = path.stat()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(
            f"cannot read {path} ({cause}); give the path of an array's file."
        ) from None
    return _read(path.resolve(), size, status.st_mtime_ns, status.st_size)


@functools.lru_cache(maxsize=1024)
def _read(path: Path, size: int, *version: int) -> np.ndarray:
    if path.suffix.lower() == ".npy":
        values = binary(path)
    else:
        content = read_bytes(path)
        is_wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        values = in_text(content.decode("utf-16" if is_wide else "utf-8-sig", "replace"), size)
    if values is None or values.size != size:
        found = "does not hold" if values is None else f"holds {values.size:,} and not"
        raise InputError(f"{path} {found} {size:,} numbers; check the output's size.")
    return values.ravel()


def binary(path: Path) -> np.ndarray | None:
    try:
        values = np.load(path, allow_pickle=False)
    except Exception:  # NumPy raises many kinds of error for a damaged header
        return None
    is_real = isinstance(values, np.ndarray) and values.dtype.kind in "biuf"
    return values.astype(float) if is_real else None


def row_of(line: str) -> list[float] | None:
    """The numbers on a line that has nothing else. If other marks part them, commas are decimal."""
    line = numbers.tidy(line).replace('"', "").strip("[]() \t")
    mark = "," if "," in line and re.search(r";|[^\s,]\s+[^\s,]", line) else "."
    words = [word for word in re.split(r"[\s;]+" if mark == "," else r"[\s,;]+", line) if word]
    read = [float(w) if _NOT_FINITE.fullmatch(w) else numbers.parse(w, mark) for w in words]
    values = [value for value in read if value is not None]
    return values if values and len(values) == len(words) else None


def in_text(text: str, size: int) -> np.ndarray | None:
    """The last block of lines of numbers. Of two columns, the first is an axis if it only rises."""
    rows: list[list[float]] = []
    for line in reversed(text.splitlines()):
        if (row := row_of(line)) is not None:
            rows.append(row)
        elif rows and line.strip() and ("**" in line or not comments.marker(line.strip())):
            break  # Fortran writes stars for a number that does not fit
    if rows and len(rows[0]) == size > 1:
        return np.array(rows[0])
    is_ambiguous = len(_DECIMAL_OR_PAIR.findall(text)) >= size
    if len(rows) == size > 1 and all(len(row) == 2 for row in rows) and not is_ambiguous:
        axis, values = np.transpose(rows[::-1])
        if np.all(np.diff(axis) > 0):
            return values
    return np.concatenate(rows[::-1]) if rows else None
