"""One run of a simulator, and turning what a user passes into runs."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from jaxsample.errors import InputError
from jaxsample.space import Points, Space

MAX_OUTPUTS = 50
MAX_RUNS = 100_000
LARGEST_OUTPUT = 1e300  # so that differences do not overflow

State = Literal["pending", "ok", "failed", "cancelled"]


@dataclass(frozen=True)
class Run:
    x: tuple[float, ...]  # in physical units
    status: State = "pending"
    y: tuple[float, ...] | None = None  # a failed run may have some outputs, and NaN for the rest
    std: tuple[float, ...] | None = None  # of the noise, where it is known
    reason: str = ""  # why it failed


def finished(x: Sequence[float], y: Sequence[float], std: Sequence[float] | None = None) -> Run:
    """A run that returned `y`, which is a failure if any of it is not a finite number."""
    x, y = tuple(map(float, x)), tuple(map(float, y))
    if all(abs(value) <= LARGEST_OUTPUT for value in y):
        return Run(x, "ok", y, None if std is None else tuple(map(float, std)))
    kept = tuple(value if math.isfinite(value) else math.nan for value in y)
    reason = "the output was " + ", ".join(map(str, y))
    return Run(x, "failed", None if all(map(math.isnan, kept)) else kept, reason=reason)


def failed(x: Sequence[float], reason: str) -> Run:
    return Run(tuple(map(float, x)), "failed", reason=reason)


def points_of(runs: Sequence[Run], space: Space) -> Points:
    return np.array([run.x for run in runs], float).reshape(-1, space.dim)


def output_names(outputs: Any, space: Space) -> tuple[str, ...]:
    """From a count, a name or several names."""
    if isinstance(outputs, int) and 1 <= outputs <= MAX_OUTPUTS:
        prefix = "output" if any(name.rstrip("0123456789") == "y" for name in space.names) else "y"
        outputs = [prefix] if outputs == 1 else [f"{prefix}{index}" for index in range(outputs)]
    names = [outputs] if isinstance(outputs, str) else outputs
    if not (
        isinstance(names, list | tuple)
        and 1 <= len(names) <= MAX_OUTPUTS
        and all(isinstance(name, str) and name.strip() for name in names)
    ):
        raise InputError(f"outputs is {outputs!r}; give from 1 to {MAX_OUTPUTS} names.")
    for name in names:
        if [*names, *space.names].count(name) > 1:
            raise InputError(f"The name {name!r} is used twice; rename one input or output.")
    return tuple(names)


def complex_names(outputs: Sequence[str] | None) -> list[str]:
    """For outputs that are all pairs such as `gain_re`, `gain_im`, the name of each pair."""
    names = [name.removesuffix("_re") for name in (outputs or ())[::2]]
    paired = [f"{name}_{part}" for name in names for part in ("re", "im")]
    return names if paired == list(outputs or ()) else []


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
    """An array of floats. A mapping or a DataFrame that has `names` is read by them."""
    keys = given.keys() if hasattr(given, "keys") and names else None
    if keys is not None and (isinstance(given, Mapping) or any(n in keys for n in names or ())):
        if missing := [name for name in names or () if name not in keys]:
            raise InputError(f"{label} has no {missing[0]!r}; give all of {list(names or ())}.")
        columns = [as_numbers(label, given[name]) for name in names or ()]
        if len({column.shape for column in columns}) > 1:
            raise InputError(f"The columns of {label} differ in length; give one value per point.")
        return np.stack(columns, axis=-1)
    try:
        if given is None or np.iscomplexobj(given):
            raise TypeError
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
