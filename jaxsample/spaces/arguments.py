"""Turning the arrays, mappings and DataFrames that a user passes into points and runs."""

import contextlib
import dataclasses
import functools
import os
import warnings
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxsample.errors import InputError
from jaxsample.spaces import labels
from jaxsample.spaces.inputs.base import Input
from jaxsample.spaces.inputs.levels import Names
from jaxsample.spaces.pool import MAX_ROWS, Pool
from jaxsample.spaces.runs import (
    LARGEST_OUTPUT,
    MAX_OUTPUTS,
    MAX_RUNS,
    Run,
    complex_names,
    finished,
)
from jaxsample.spaces.space import Points, Space
from jaxsample.spaces.tabulated import read_pool


def as_outputs(label: str, given: Any, outputs: Sequence[str] | None) -> np.ndarray:
    """`as_numbers`, with complex values as their real and imaginary parts side by side."""
    names = complex_names(outputs)
    if names and isinstance(given, Mapping) and given.keys() >= set(names):
        given = np.stack([np.asarray(given[name]) + 0j for name in names], axis=-1)
    with contextlib.suppress(ValueError):  # rows of unequal length are refused below
        if np.iscomplexobj(given) and names:
            values = np.ascontiguousarray(given, complex).view(float)
            return values.reshape(-1, 2 * len(names)).squeeze()
    return as_numbers(label, given, outputs)


def as_numbers(label: str, given: Any, names: Sequence[str] | None = None) -> np.ndarray:
    """An array of floats. Whatever has labels is read by `names`."""
    if names and isinstance(given, list | tuple) and given and hasattr(given[0], "keys"):
        given = [as_numbers(label, row, names) for row in given]
    elif names and (parts := labels.columns(label, given, names)) is not None:
        columns = [as_numbers(label, part) for part in parts]
        if len({column.shape for column in columns}) > 1:
            raise InputError(f"The columns of {label} differ in length; give one value per point.")
        return np.stack(columns, axis=-1)
    try:
        if given is None or np.iscomplexobj(given):
            raise TypeError
        if isinstance(given, np.ma.MaskedArray):
            return np.ma.filled(given.astype(float), np.nan)
        return np.array(given, float)
    except (TypeError, ValueError, OverflowError):
        shown = repr(given)[:200]
        raise InputError(
            f"{label} is {shown}; give real numbers, in rows of equal length. A complex output "
            "needs a pair of names, as in outputs=['gain_re', 'gain_im']."
        ) from None


def as_points(given: Any, space: Space, label: str = "x") -> Points:
    """One point or many, as rows. Fixed inputs may be left out."""
    if isinstance(given, list | tuple) and given and hasattr(given[0], "keys"):
        return np.vstack([as_points(row, space, label) for row in given])
    fixed, present = space.fixed, labels.among(given, space.names)
    names = [name for name in space.names if name not in fixed or name in present]
    if (parts := labels.columns(label, given, names)) is None:
        names, parts = _by_position(given, space, label)
    found = dict(zip(names, parts, strict=True))
    columns = {e.name: _as_values(label, found[e.name], e) for e in space.inputs if e.name in found}
    shape, *others = {column.shape for column in columns.values()}
    if others or len(shape) > 1:
        raise InputError(f"The columns of {label} differ in length; give one value per point.")
    filled = [columns[e.name] if e.name in found else e.values()[0] for e in space.inputs]
    return np.stack(np.broadcast_arrays(*filled), axis=-1).reshape(-1, space.dim)


def _by_position(given: Any, space: Space, label: str) -> tuple[list[str], Any]:
    """The inputs that an array has columns for, and those columns."""
    try:
        x = np.array(given, object) if space.named else as_numbers(label, given)
    except ValueError:
        raise InputError(f"The rows of {label} differ in length; give each input once.") from None
    for names in (list(space.names), [name for name in space.names if name not in space.fixed]):
        width = len(names)
        if x.shape in ((0,), (width,)) or x.shape[1:] == (width,) or (x.ndim < 2 and width == 1):
            return names, x.reshape(-1, width).T
    raise InputError(f"{label} has shape {x.shape}; give ({space.dim},) or (n, {space.dim}).")


def _as_values(label: str, given: Any, each: Input) -> np.ndarray:
    if not isinstance(each, Names):
        return as_numbers(f"In {label}, {each.name!r}", given)
    cells = np.array(given, object)
    position = functools.cache(each.position)
    found = [position(cell if isinstance(cell, Hashable) else str(cell)) for cell in cells.flat]
    return np.reshape(np.array(found, float), cells.shape)


def refuse(space: Space, x: Points, *kinds: str, what: str = "Point") -> None:
    if complaint := space.complaint(x, *kinds):
        row, each, why = complaint
        raise InputError(f"{what} {row}, input {each.name!r}: {why}.")


def as_valid_points(given: Any, space: Space, bounds: Space | None = None) -> Points:
    """Rows that a run could have had: if `bounds` is given, one within those."""
    x = as_points(given, space)
    if len(x) > MAX_RUNS:
        raise InputError(f"x has {len(x):,} rows; a study holds at most {MAX_RUNS:,}.")
    if bounds is not None:
        refuse(bounds, x, "impossible", "excluded")
    refuse(space, x, "undefined")
    return space.tidy(x)


def with_pool(space: Space, candidates: Any) -> Space:
    """The space, with a pool from a DataFrame, an array or the path of a table."""
    if isinstance(candidates, str | os.PathLike):
        candidates = read_pool(Path(candidates), space)
    x = as_points(candidates, space, "candidates")
    if not 1 <= len(x) <= MAX_ROWS:
        raise InputError(f"There are {len(x):,} candidates; give from 1 to {MAX_ROWS:,}.")
    refuse(space, x, "impossible", what="Candidate")
    names = np.asarray(getattr(candidates, "index", None))
    if names.shape != (len(x),):
        names = np.arange(len(x))
    pool = Pool.of(
        space.tidy(x), names if names.dtype.kind in "iufM" else np.array([*map(str, names)])
    )
    space = dataclasses.replace(space, pool=pool)
    assert space.everything is not None
    if outside := len(pool) - len(space.everything):
        found = f"{outside:,} of the {len(pool):,} candidates are outside the bounds or constraints"
        if outside == len(pool):
            raise InputError(f"{found}; check those, and the candidates' units.")
        warnings.warn(f"{found}, and will not be proposed.", stacklevel=3)
    return space


def as_results(x: Points, y: Any, std: Any, outputs: tuple[str, ...] | None) -> list[Run]:
    """The runs that `tell` was given. `outputs` is None until their number is known."""
    values = as_outputs("y", y, outputs)
    shape = values.shape
    if values.ndim < 2 and (len(x) == 1 or shape == (len(x),)):
        values = values.reshape(len(x), -1 if len(x) else 1)
    if values.ndim != 2 or len(values) != len(x) or not 1 <= values.shape[1] <= MAX_OUTPUTS:
        raise InputError(f"y has shape {shape} for {len(x)} points; give one row per point.")
    if outputs and values.shape[1] != len(outputs) and not np.isnan(values).all():
        raise InputError(
            f"y has {values.shape[1]} values per point; give one for each of {list(outputs)}."
        )
    for row, column in np.argwhere(np.abs(values) > LARGEST_OUTPUT):
        raise InputError(
            f"Point {row} has the output {values[row, column]}; give a finite number, "
            "or NaN for a run that failed."
        )
    if std is None:
        return [finished(*run) for run in zip(x, values, strict=True)]

    noise = as_numbers("std", std, outputs)
    noise = noise.reshape(values.shape) if noise.shape == shape else noise
    fits = noise.shape in ((), values.shape, values.shape[1:])
    if not (fits and np.all(np.isfinite(noise) & (noise >= 0))):
        raise InputError(f"std is {std!r}; give one number of at least 0, or one for each of y.")
    return [
        finished(*run) for run in zip(x, values, np.broadcast_to(noise, values.shape), strict=True)
    ]
