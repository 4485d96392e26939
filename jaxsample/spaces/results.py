"""Turning the results that a user tells, or a simulator returns, into runs."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxsample.errors import InputError
from jaxsample.spaces import labels
from jaxsample.spaces.arguments import as_numbers, unmasked
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import LARGEST_OUTPUT, MAX_VALUES, Run, complex_names, finished
from jaxsample.spaces.space import Points


def as_outputs(label: str, given: Any, outputs: Sequence[str] | None, count: int = 1) -> np.ndarray:
    """`as_numbers`, for `count` runs. A complex value is its two parts side by side."""
    if isinstance(outputs, Outputs) and outputs.sizes:
        return _with_sizes(label, given, outputs, count)
    names = complex_names(outputs)
    if names and isinstance(given, Mapping) and given.keys() >= set(names):
        given = np.stack([np.asarray(unmasked(given[name])) + 0j for name in names], axis=-1)
    with contextlib.suppress(ValueError):  # rows of unequal length are refused below
        if names and np.iscomplexobj(unmasked(given)):
            values = np.ascontiguousarray(unmasked(given), complex).view(float)
            return values.reshape(-1, 2 * len(names)).squeeze()
    return as_numbers(label, given, outputs)


def _with_sizes(
    label: str, given: Any, outputs: Outputs, count: int
) -> Float[np.ndarray, "n width"]:
    """From the outputs by name or in order, from such a result for each run, or from flat rows."""
    is_listed = isinstance(given, list | tuple)
    if isinstance(given, Mapping) or labels.among(given, outputs):
        parts = labels.columns(label, given, outputs) or []
    elif is_listed and len(given) == count > 0 and (len(outputs) > 1 or _has_names(given[0])):
        return np.vstack([_with_sizes(label, row, outputs, 1) for row in given])
    elif len(outputs) == 1:
        parts = [given]
    elif is_listed and len(given) == len(outputs):
        parts = list(given)
    else:
        return as_rows(label, given, count, outputs.width)
    columns = [
        as_rows(f"{label}, for {name!r},", part, count, outputs.sizes.get(name, 1))
        for name, part in zip(outputs, parts, strict=True)
    ]
    return np.hstack(columns)


def _has_names(given: Any) -> bool:
    return isinstance(given, Mapping)


def as_rows(label: str, given: Any, count: int, size: int) -> Float[np.ndarray, "count size"]:
    """One NaN stands for a whole row of them."""
    is_ragged = isinstance(given, list | tuple) or getattr(given, "dtype", None) == np.dtype(object)
    rows = list(given) if is_ragged and np.iterable(given) else []
    if len(rows) == count and any(map(np.iterable, rows)):
        return np.vstack([as_rows(label, _as_array(label, row), 1, size) for row in rows])
    values = _as_array(label, given)
    if values.size in (1, count) and np.isnan(values).all():
        return np.full((count, size), np.nan)
    if values.size != count * size or (count > 1 and len(values) != count):
        wanted = f"({size},)" if count == 1 else f"({count}, {size}), with a row for each point"
        raise InputError(f"{label} has shape {values.shape}; give {wanted}.")
    return values.reshape(count, size)


def _as_array(label: str, given: Any) -> np.ndarray:
    return as_numbers(label.removesuffix(","), np.nan if given is None else given)


def as_results(x: Points, y: Any, std: Any, outputs: Outputs | None) -> list[Run]:
    """The runs that `tell` was given. `outputs` is None until their number is known."""
    values = as_outputs("y", y, outputs, len(x))
    shape = values.shape
    if values.ndim < 2 and (len(x) == 1 or shape == (len(x),)):
        values = values.reshape(len(x), -1 if len(x) else 1)
    if values.ndim != 2 or len(values) != len(x) or not values.shape[1]:
        raise InputError(f"y has shape {shape} for {len(x)} points; give one row per point.")
    if values.shape[1] > MAX_VALUES:
        raise InputError(
            f"y has {values.shape[1]:,} values per point; thin them to at most {MAX_VALUES:,}."
        )
    if outputs and values.shape[1] != outputs.width and not np.isnan(values).all():
        names = f"{list(outputs[:30])}"
        raise InputError(f"y has {values.shape[1]} values per point; give one for each of {names}.")
    for row, column in np.argwhere(np.abs(values) > LARGEST_OUTPUT):
        raise InputError(
            f"Point {row} has the output {values[row, column]}; give a finite number, "
            "or NaN for a run that failed."
        )
    if std is None:
        return [finished(*run) for run in zip(x, values, strict=True)]
    noise = np.where(np.isnan(values), 0, _as_noise(std, outputs, shape, values.shape))
    if not np.all(np.isfinite(noise) & (noise >= 0)):
        raise _bad_noise(std)
    return [finished(*run) for run in zip(x, values, noise, strict=True)]


def _as_noise(
    std: Any, outputs: Outputs | None, told: tuple[int, ...], shape: tuple[int, ...]
) -> np.ndarray:
    """`told` is the shape in which the results came, and `shape` the one that they have now."""
    if outputs and outputs.sizes and _has_names(std):
        parts = zip(outputs, labels.columns("std", std, outputs) or [], strict=True)
        shapes = {name: (shape[0], outputs.sizes.get(name, 1)) for name in outputs}
        columns = [
            _as_noise(part, None, shapes[name][: 1 + (name in outputs.sizes)], shapes[name])
            for name, part in parts
        ]
        return np.hstack(columns)
    noise = as_numbers("std", std, outputs)
    noise = noise.reshape(shape) if noise.shape == told else noise
    if noise.shape not in ((), shape, shape[1:]):
        raise _bad_noise(std)
    return np.broadcast_to(noise, shape)


def _bad_noise(std: Any) -> InputError:
    shown = repr(std)[:200]
    return InputError(f"std is {shown}; give one number of at least 0, or one for each of y.")
