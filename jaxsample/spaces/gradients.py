"""The gradients that come with results: as arrays, by name, or as columns such as `dy/dx`."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxsample.errors import InputError
from jaxsample.spaces import labels
from jaxsample.spaces.arguments import as_numbers
from jaxsample.spaces.derivatives import differentiable, headings
from jaxsample.spaces.runs import LARGEST_OUTPUT, Run
from jaxsample.spaces.space import Space

Slopes = Float[np.ndarray, "n outputs dim"]  # NaN where there is none


def in_columns(given: Any, space: Space, outputs: Sequence[str], count: int) -> Slopes | None:
    """Those that a DataFrame or a mapping has under `headings`, if any."""
    places = headings(space.names, tuple(outputs))
    if not (found := labels.among(given, list(places))):
        return None
    slopes = np.full((count, len(outputs), space.dim), np.nan)
    for heading, part in zip(found, labels.columns("gradient", given, found) or [], strict=True):
        slopes[(slice(None), *places[heading])] = _column(heading, part, count)
    return slopes


def as_slopes(given: Any, space: Space, outputs: Sequence[str], count: int) -> Slopes:
    """What `tell` takes as `gradient`. None and NaN are derivatives that are missing."""
    if (slopes := in_columns(given, space, outputs, count)) is not None:
        return slopes
    if isinstance(given, Mapping) and (named := labels.among(given, outputs)):
        parts = dict(zip(named, labels.columns("gradient", given, named) or [], strict=True))
        each = [as_slopes(parts.get(name), space, [name], count) for name in outputs]
        return np.concatenate(each, axis=1)
    slopes = np.full((count, len(outputs), space.dim), np.nan)
    if given is None:
        return slopes
    if len(outputs) == 1 and (named := labels.among(given, space.names)):
        for name, part in zip(named, labels.columns("gradient", given, named) or [], strict=True):
            slopes[:, 0, space.names.index(name)] = _column(name, part, count)
        return slopes
    if isinstance(given, list | tuple) and len(given) == count and _is_by_run(given):
        return np.concatenate([as_slopes(row, space, outputs, 1) for row in given])
    return _by_position(as_numbers("gradient", given), space, slopes)


def _is_by_run(rows: Sequence[Any]) -> bool:
    are_numbers = [row is not None and not np.iterable(row) for row in rows]
    return not any(are_numbers) and any(row is None or hasattr(row, "keys") for row in rows)


def _column(name: str, given: Any, count: int) -> Float[np.ndarray, "count"]:
    values = as_numbers(f"The gradient's {name!r}", np.nan if given is None else given)
    if values.size != count:
        raise InputError(f"The gradient's {name!r} has shape {values.shape}; give ({count},).")
    return values.ravel()


def _by_position(values: np.ndarray, space: Space, slopes: Slopes) -> Slopes:
    """Fixed inputs may be left out, and then named levels too."""
    count, outputs, dim = slopes.shape
    varied = ~np.isin(space.names, list(space.fixed))
    for present in (np.ones(dim, bool), varied, differentiable(space)):
        shape = count, outputs, int(present.sum())
        if np.squeeze(values).shape == tuple(length for length in shape if length != 1):
            slopes[..., present] = values.reshape(shape)
            return slopes
    wanted = (count, dim) if outputs == 1 else slopes.shape
    raise InputError(
        f"gradient has shape {values.shape}; give {wanted}, with NaN for what is missing."
    )


def attached(runs: Sequence[Run], slopes: Slopes, space: Space) -> list[Run]:
    """The results with their gradients. One that is infinite, as at a cusp, is missing."""
    with np.errstate(invalid="ignore"):
        usable = np.where(
            differentiable(space) & (np.abs(slopes) <= LARGEST_OUTPUT), slopes, np.nan
        )
    pairs = zip(runs, usable, strict=True)
    return [
        run.with_slopes(own) if run.status in ("ok", "incomplete") else run for run, own in pairs
    ]


def split(returned: Any, is_expected: bool, outputs: int) -> tuple[Any, Any]:
    """A simulator's outputs and their gradient, which is None if it gave none.

    Unless a gradient `is_expected`, a pair counts as that only if it cannot be a row of outputs.
    """
    if is_expected and isinstance(returned, Mapping) and "gradient" in returned:
        rest = {name: value for name, value in returned.items() if name != "gradient"}
        return rest, returned["gradient"]
    if isinstance(returned, tuple | list) and len(returned) == 2:
        if is_expected and (np.iterable(returned[1]) or returned[1] is None or outputs == 1):
            return returned[0], returned[1]
        with contextlib.suppress(TypeError, ValueError):
            if not is_expected and np.ndim(returned[1]) == np.ndim(returned[0]) + 1:
                return returned[0], returned[1]
    return returned, None
