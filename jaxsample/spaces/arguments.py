"""Turning the arrays, mappings and DataFrames that a user passes into points and runs."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxsample.errors import InputError
from jaxsample.spaces import labels
from jaxsample.spaces.runs import (
    LARGEST_OUTPUT,
    MAX_OUTPUTS,
    MAX_RUNS,
    Run,
    complex_names,
    finished,
)
from jaxsample.spaces.space import Points, Space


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
    """One point or many, as rows."""
    x = as_numbers(label, given, space.names)
    if x.shape == (0,) or (x.ndim < 2 and (space.dim == 1 or x.shape == (space.dim,))):
        x = x.reshape(-1, space.dim)
    if x.ndim != 2 or x.shape[1] != space.dim:
        raise InputError(f"{label} has shape {x.shape}; give ({space.dim},) or (n, {space.dim}).")
    return x


def as_valid_points(given: Any, space: Space) -> Points:
    """Rows that a run of this space could have had."""
    x = as_points(given, space)
    if len(x) > MAX_RUNS:
        raise InputError(f"x has {len(x):,} rows; a study holds at most {MAX_RUNS:,}.")
    for row, point in enumerate(x.tolist()):
        for each, value in zip(space.inputs, point, strict=True):
            if complaint := each.complaint(value):
                raise InputError(f"Point {row}, input {each.name!r}: {complaint}.")
    return x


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
