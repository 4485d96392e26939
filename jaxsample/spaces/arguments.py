"""Turning the arrays, mappings and DataFrames that a user passes into points."""

import dataclasses
import functools
import os
import warnings
from collections.abc import Collection, Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxsample.errors import InputError
from jaxsample.spaces import labels
from jaxsample.spaces.inputs.base import Input
from jaxsample.spaces.inputs.levels import Names
from jaxsample.spaces.pool import MAX_ROWS, Pool
from jaxsample.spaces.runs import MAX_RUNS
from jaxsample.spaces.space import Points, Space
from jaxsample.spaces.tabulated import read_pool

_PLAIN = frozenset((float, int, np.float64, str))  # a long list of these is not gone through


def unmasked(given: Any) -> Any:
    """With NaN for what is masked, however deep. NumPy drops the masks of nested arrays."""
    if isinstance(given, Mapping):
        return {key: unmasked(part) for key, part in given.items()}
    if isinstance(given, Sequence) and not isinstance(given, str | bytes | memoryview):
        return given if _PLAIN.issuperset(map(type, given)) else list(map(unmasked, given))
    if not hasattr(given, "__array__"):
        return given
    array = np.asanyarray(given)  # a netCDF variable gives a masked one
    if np.ma.is_masked(array):
        kind = array.dtype.kind
        blank = complex(np.nan, np.nan) if kind == "c" else np.nan
        array = np.ma.filled(array.astype(type(blank) if kind in "biufc" else object), blank)
    return unmasked(array.tolist()) if array.dtype == object else np.asarray(array)


def as_numbers(label: str, given: Any, names: Sequence[str] | None = None) -> np.ndarray:
    """An array of floats. Whatever has labels is read by `names`."""
    if names and isinstance(given, list | tuple) and given and hasattr(given[0], "keys"):
        given = [as_numbers(label, row, names) for row in given]
    elif names and (parts := labels.columns(label, given, names)) is not None:
        columns = [as_numbers(label, np.nan if part is None else part) for part in parts]
        if len({column.shape for column in columns}) > 1:
            raise InputError(f"The columns of {label} differ in length; give one value per point.")
        return np.stack(columns, axis=-1)
    try:
        if given is None or np.iscomplexobj(values := unmasked(given)):
            raise TypeError
        return np.array(values, float)
    except (TypeError, ValueError, OverflowError, RecursionError):
        shown = repr(given)[:200]
        raise InputError(
            f"{label} is {shown}; give real numbers, in rows of equal length. A complex output "
            "needs a pair of names, as in outputs=['gain_re', 'gain_im']."
        ) from None


def as_points(given: Any, space: Space, label: str = "x", predicting: bool = False) -> Points:
    """One point or many, as rows. They may lack the inputs that have `Space.defaults`."""
    if isinstance(given, list | tuple) and given and hasattr(given[0], "keys"):
        return np.vstack([as_points(row, space, label, predicting) for row in given])
    defaults, present = space.defaults(predicting), labels.among(given, space.names)
    names = [name for name in space.names if name not in defaults or name in present]
    if (parts := labels.columns(label, given, names)) is None:
        names, parts = _by_position(given, space, label, defaults)
    found = dict(zip(names, parts, strict=True))
    columns = {e.name: _as_values(label, found[e.name], e) for e in space.inputs if e.name in found}
    shape, *others = {column.shape for column in columns.values()}
    if others or len(shape) > 1:
        raise InputError(f"The columns of {label} differ in length; give one value per point.")
    filled = [(defaults | columns)[name] for name in space.names]
    return np.stack(np.broadcast_arrays(*filled), axis=-1).reshape(-1, space.dim)


def _by_position(
    given: Any, space: Space, label: str, defaults: Collection[str]
) -> tuple[list[str], Any]:
    """The inputs that an array has columns for, and those columns."""
    try:
        x = np.array(unmasked(given), object) if space.named else as_numbers(label, given)
    except ValueError:
        raise InputError(f"The rows of {label} differ in length; give each input once.") from None
    for absent in ((), space.fixed, defaults):
        width = len(names := [name for name in space.names if name not in absent])
        if x.shape in ((0,), (width,)) or x.shape[1:] == (width,) or (x.ndim < 2 and width == 1):
            return names, x.reshape(-1, width).T
    raise InputError(f"{label} has shape {x.shape}; give ({space.dim},) or (n, {space.dim}).")


def _as_values(label: str, given: Any, each: Input) -> np.ndarray:
    if not isinstance(each, Names):
        return as_numbers(f"In {label}, {each.name!r}", given)
    cells = np.array(unmasked(given), object)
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
    """The space, with a pool from a DataFrame, an array or the path of a table.

    A row without a level of the fidelity is offered at every level.
    """
    x, names = _listed(space, candidates)
    if not 1 <= len(x) <= MAX_ROWS:
        raise InputError(f"There are {len(x):,} candidates; give from 1 to {MAX_ROWS:,}.")
    refuse(space, x, "impossible", what="Candidate")
    if fidelity := space.fidelity:
        # A row without a level is read at the last one, so it moves if their order is reversed.
        turned = dataclasses.replace(fidelity, in_order=fidelity.in_order[::-1])
        other = Space(tuple(turned if each is fidelity else each for each in space.inputs))
        has_none = (_listed(other, candidates)[0] != x)[:, space.fidelity_column]
        lower = range(len(fidelity.in_order) - 1)
        x = np.vstack([x, *(space.at_level(x[has_none], level) for level in lower)])
        names = np.concatenate([names, *(names[has_none] for _ in lower)])
    pool = Pool.of(space.tidy(x), names)
    space = dataclasses.replace(space, pool=pool)
    assert space.everything is not None
    if outside := len(pool) - len(space.everything):
        found = f"{outside:,} of the {len(pool):,} candidates are outside the bounds or constraints"
        if outside == len(pool):
            raise InputError(f"{found}; check those, and the candidates' units.")
        warnings.warn(f"{found}, and will not be proposed.", stacklevel=3)
    return space


def _listed(space: Space, candidates: Any) -> tuple[Points, np.ndarray]:
    """The rows of a pool, and their labels."""
    if isinstance(candidates, str | os.PathLike):
        candidates = read_pool(Path(candidates), space)
    x = as_points(candidates, space, "candidates", predicting=True)
    names = np.asarray(getattr(candidates, "index", None))
    if names.shape != (len(x),):
        names = np.arange(len(x))
    return x, names if names.dtype.kind in "iufM" else np.array([*map(str, names)])
