"""The part of an exported Python file that is the same for every model.

`python` copies its functions, and puts the model's own definitions in place of these blanks. It
must suit old versions of Python and NumPy.
"""

from __future__ import annotations

import base64
import math
import zlib
from typing import Any

import numpy as np

INPUTS: tuple[str, ...] = ()
LEVELS: dict[str, tuple[str, ...]] = {}
POSITIVE: tuple[str, ...] = ()
ONLY: dict[str, tuple[float, ...]] = {}
DEFAULTS: dict[str, Any] = {}
FIDELITY: str | None = None
_PLACES: dict[str, int | slice] = {}
_TILE = 1
_moments: Any = None


def predict(points: Any) -> tuple[Any, Any]:
    """The mean and the standard deviation of the noise-free output, with a row for each point.

    `points` is one point, a row for each of many, or columns by name, as in a dict or a DataFrame.
    A named level is given by its name. A point that has no prediction raises ValueError.
    """
    x = _as_rows(points)
    tiles = [x[start : start + _TILE] for start in range(0, len(x), _TILE)]
    with np.errstate(all="ignore"):  # np.where also computes the side that it leaves out
        means, stds = zip(*map(_moments, tiles or [np.ones((1, len(INPUTS)))]))  # noqa: B905
    mean, std = np.concatenate(means)[: len(x)], np.concatenate(stds)[: len(x)]
    if _PLACES:
        mean, std = ({name: rows[:, at] for name, at in _PLACES.items()} for rows in (mean, std))  # type: ignore[assignment]
    return mean, std


def _as_rows(points: Any) -> np.ndarray:
    """Floats, with a column for each input, and a named level as its position."""
    if isinstance(points, (list, tuple)) and points and hasattr(points[0], "keys"):
        return np.vstack([_as_rows(point) for point in points])
    given = _by_name(points)
    columns = [_checked(name, given.get(name, DEFAULTS.get(name))) for name in INPUTS]
    shapes = {columns[INPUTS.index(name)].shape for name in given}
    if len(shapes) > 1 or len(shapes.pop()) > 1:
        raise ValueError("The columns of points differ in length; give one value per point.")
    return np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, len(INPUTS))


def _by_name(points: Any) -> dict[str, Any]:
    needed = [name for name in INPUTS if name not in DEFAULTS]
    labels = getattr(points, "column_names", getattr(points, "columns", None))
    labels = list(points.keys() if hasattr(points, "keys") else () if labels is None else labels)
    has_names = any(isinstance(label, str) for label in labels) and len(INPUTS) > 1
    if isinstance(points, dict) or has_names or set(labels) & set(INPUTS):
        missing = [name for name in needed if name not in labels]
        if missing:
            raise ValueError(f"points has {labels[:30]} and lacks {missing}; give each input.")
        return {name: points[name] for name in INPUTS if name in labels}
    x = points if isinstance(points, np.ndarray) else np.array(points, object)
    for names in (INPUTS, [name for name in INPUTS if name in (*needed, FIDELITY)], needed):
        width = len(names)
        if x.shape in ((0,), (width,)) or x.shape[1:] == (width,) or (x.ndim < 2 and width == 1):
            return {name: x.reshape(-1, width)[:, i] for i, name in enumerate(names)}
    raise ValueError(f"points has shape {x.shape}; give rows with the inputs {list(INPUTS)}.")


def _checked(name: str, given: Any) -> np.ndarray:
    def refuse(which: Any, why: str) -> None:
        if np.any(which):
            row = int(np.argmax(which))
            value = np.array(given, object).flat[row]
            raise ValueError(f"Point {row}, input {name!r}: {value!r} {why}.")

    if name in LEVELS:
        cells = np.array(given, object)
        known = {text: _position(LEVELS[name], text) for text in set(map(str, cells.flat))}
        values = np.reshape([known[str(cell)] for cell in cells.flat], cells.shape) * 1.0
        refuse(values < 0, f"is no level; give one of {list(LEVELS[name][:30])}")
        return values
    try:
        if np.iscomplexobj(given):
            raise TypeError("it is complex")
        values = np.ma.filled(np.ma.asarray(given, float), np.nan).view(np.ndarray)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"Input {name!r} is not real numbers ({error}); give those.") from None
    refuse(~np.isfinite(values), "is not finite; give a number")
    if name in POSITIVE:
        refuse(values <= 0, "has no logarithm; give a number above 0")
    if name in ONLY:
        gaps = np.abs(values[..., None] - ONLY[name]).min(axis=-1)
        other = gaps > 2e-7 * np.abs(values)  # float32 rounds so much
        refuse(other, f"is unknown to the model; give {' or '.join(map(str, ONLY[name]))}")
    return values


def _position(levels: tuple[str, ...], text: str) -> int:
    """Of a level, which a person may have capitalised or a spreadsheet parsed; or else -1."""

    def loosely(text: str) -> Any:
        try:
            return float(text)
        except ValueError:
            return " ".join(text.split()).casefold()

    if text in levels:
        return levels.index(text)
    found = [place for place, level in enumerate(levels) if loosely(level) == loosely(text)]
    return found[0] if len(found) == 1 else -1


def _product(a: np.ndarray, b: np.ndarray, stack: int, inner: int) -> np.ndarray:
    """For each point, a stack of matrix products with the constant `b`, as few large products."""
    rows = a.reshape(len(a), stack, -1, inner).swapaxes(0, 1).reshape(stack, -1, inner)
    return (rows @ b.reshape(stack, inner, -1)).reshape(stack, len(a), -1).swapaxes(0, 1)


def _take(array: np.ndarray, *indices: Any) -> np.ndarray:
    return array[tuple(np.asarray(index).astype(int) for index in indices)]


def _erf(x: np.ndarray) -> np.ndarray:
    return np.vectorize(math.erf)(x)


def _erfc(x: np.ndarray) -> np.ndarray:
    return np.vectorize(math.erfc)(x)


def _lgamma(x: np.ndarray) -> np.ndarray:
    return np.vectorize(lambda v: math.lgamma(v) if v > 0 or v % 1 else math.inf)(x)


def _unpack(shape: tuple[int, ...], text: str) -> np.ndarray:
    """An array, from its float64 bytes compressed and written in base 64."""
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f8").reshape(shape)
