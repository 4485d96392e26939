"""The gradients that come with results: as arrays, by name, or as columns such as `dy/dx`."""

import contextlib
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxsample.errors import InputError
from jaxsample.io.tables import headers
from jaxsample.spaces import labels
from jaxsample.spaces.arguments import as_numbers
from jaxsample.spaces.derivatives import differentiable, headings, usual_headings
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.results import as_outputs, as_rows
from jaxsample.spaces.runs import LARGEST_OUTPUT, Run
from jaxsample.spaces.space import Space

Slopes = Float[np.ndarray, "n width dim"]  # of each value of every output; NaN where there is none
Places = Mapping[str, tuple[int, int]]  # the output and the input that each name stands for


def in_columns(given: Any, space: Space, outputs: Outputs, count: int) -> Slopes | None:
    """Those that a DataFrame or a mapping has under `headings`, if any."""
    found = _headed(given, space, outputs)
    return _by_name(given, found, space, outputs, count) if found else None


def as_slopes(given: Any, space: Space, outputs: Outputs, count: int) -> Slopes:
    """What `tell` takes as `gradient`. None and NaN are derivatives that are missing."""
    if given is None:
        return np.full((count, outputs.width, space.dim), np.nan)
    if found := _headed(given, space, outputs):
        # A whole result may be given, with its point and its values.
        _warn_of_others(given, [*found, *space.names, *(outputs[row] for row, _ in found.values())])
        return _by_name(given, found, space, outputs, count)
    if (isinstance(given, Mapping) or outputs.sizes) and (named := labels.among(given, outputs)):
        _warn_of_others(given, named)
        given = dict(zip(named, labels.columns("gradient", given, named) or [], strict=True))
        return _by_output(list(map(given.get, outputs)), space, outputs, count)
    if len(outputs) == 1 and (named := labels.among(given, space.names)):
        _warn_of_others(given, named)
        return _by_name(given, {n: (0, space.names.index(n)) for n in named}, space, outputs, count)
    if isinstance(given, Mapping):
        raise InputError(
            f"gradient has the keys {list(given)[:30]}; give those of outputs, as in "
            f"{outputs[0]!r}, or of derivatives, as in 'd{outputs[0]}/d{space.names[0]}'."
        )
    try:
        return _by_position(as_numbers("gradient", given), space, outputs, count)
    except InputError as error:
        refusal = error
    # Parts of unequal shapes: one for each run, or else one for each output.
    parts: list[Any] = list(given) if isinstance(given, list | tuple) or _has_cells(given) else []
    if all(part is None or np.iterable(part) for part in parts):
        with contextlib.suppress(InputError):
            if len(parts) == count > 0:
                return np.concatenate([as_slopes(part, space, outputs, 1) for part in parts])
        if len(parts) == len(outputs) > 1:
            with contextlib.suppress(InputError):
                return _by_output(parts, space, outputs, count)
    raise refusal


def _has_cells(given: Any) -> bool:
    """Whether it is a column with an array in each cell."""
    return getattr(given, "dtype", None) == np.dtype(object) and np.ndim(given) == 1


def _headed(given: Any, space: Space, outputs: Outputs) -> Places:
    if places := headings(space.names, tuple(outputs)):
        return {heading: places[heading] for heading in labels.among(given, list(places))}
    # There are too many to look for their other spellings.
    keys = set(given.keys()) if hasattr(given, "keys") else set()
    places = usual_headings(space, outputs) if keys else {}
    return {heading: place for heading, place in places.items() if heading in keys}


def _warn_of_others(given: Any, names: Sequence[str]) -> None:
    """A table may have any other columns, but in a dict they are likely slips."""
    keys = list(given) if isinstance(given, Mapping) else []
    read = {column for columns in headers.matches(keys, names).values() for column in columns}
    if others := [key for column, key in enumerate(keys) if column not in read]:
        warnings.warn(
            f"The gradient's {others[:30]} is not read; check the spelling, and name its parts in "
            "one way: all as outputs, as inputs, or as in dy/dx.",
            stacklevel=5,
        )


def _by_name(given: Any, places: Places, space: Space, outputs: Outputs, count: int) -> Slopes:
    slopes = np.full((count, outputs.width, space.dim), np.nan)
    parts = labels.columns("gradient", given, list(places)) or []
    for (name, (row, column)), part in zip(places.items(), parts, strict=True):
        span, size = outputs.spans[outputs[row]], outputs.sizes.get(outputs[row], 1)
        slopes[:, span, column] = as_rows(f"The gradient's {name!r}", part, count, size)
    return slopes


def _by_output(parts: Sequence[Any], space: Space, outputs: Outputs, count: int) -> Slopes:
    pairs = zip(outputs, parts, strict=True)
    return np.hstack([as_slopes(part, space, outputs.only([name]), count) for name, part in pairs])


def _by_position(values: np.ndarray, space: Space, outputs: Outputs, count: int) -> Slopes:
    """Fixed inputs or a fidelity may be left out, and with both the named levels too."""
    slopes, along = np.full((count, outputs.width, space.dim), np.nan), differentiable(space)
    varied, others = ~np.isin(space.names, list(space.fixed)), ~space.is_fidelity
    layouts = (np.ones(space.dim, bool), varied, others, varied & others, along)
    fitting = [each for each in layouts if _fits(values.shape, outputs, count, int(each.sum()))]
    if not fitting:
        if outputs.sizes and values.size in (1, count) and np.isnan(values).all():
            return slopes
        wanted = (count, space.dim) if outputs.width == 1 else slopes.shape
        whose = f" of {outputs[0]!r}" * (len(outputs) == 1 and bool(outputs.sizes))
        raise InputError(
            f"gradient{whose} has shape {values.shape}; give {wanted}, with NaN for what is "
            "missing."
        )
    if any(_columns(each, along) != _columns(fitting[0], along) for each in fitting):
        raise InputError(
            f"gradient has shape {values.shape}, and may lack either the fidelity or what is "
            f"fixed; give a column for each of {list(space.names)}, or leave out both."
        )
    slopes[..., fitting[0]] = values.reshape(count, outputs.width, fitting[0].sum())
    return slopes


def _columns(present: Bool[np.ndarray, "dim"], wanted: Bool[np.ndarray, "dim"]) -> list[int]:
    return np.cumsum(present)[wanted].tolist()


def _fits(shape: tuple[int, ...], outputs: Outputs, count: int, inputs: int) -> bool:
    """Axes of length 1 do not count, and a lone array may have several between runs and inputs."""
    lengths = [length for length in shape if length != 1]
    if len(outputs) == 1 and len(lengths) > (start := int(count > 1)) + (end := int(inputs > 1)):
        inner = slice(start, len(lengths) - end)
        lengths[inner] = [int(np.prod(lengths[inner]))]
    return lengths == [length for length in (count, outputs.width, inputs) if length != 1]


def attached(runs: Sequence[Run], slopes: Slopes, space: Space) -> list[Run]:
    """The results with the gradients of the values that they have. An infinite one is missing."""
    along = differentiable(space)

    def with_own(run: Run, own: np.ndarray) -> Run:
        is_known = np.isfinite(np.asarray(run.y))[:, None] & along
        return run.with_slopes(np.where(is_known & (np.abs(own) <= LARGEST_OUTPUT), own, np.nan))

    pairs = zip(runs, slopes, strict=True)
    return [with_own(run, own) if run.y and len(run.y) == len(own) else run for run, own in pairs]


def split(returned: Any, is_expected: bool, outputs: Sequence[str] | None) -> tuple[Any, Any]:
    """A simulator's outputs and their gradient, which is None if it gave none.

    Unless a gradient `is_expected`, a pair counts as that only if it cannot be a row of outputs.
    """
    if is_expected and isinstance(returned, Mapping) and "gradient" in returned:
        rest = {name: value for name, value in returned.items() if name != "gradient"}
        return rest, returned["gradient"]
    if not (isinstance(returned, tuple | list) and len(returned) == 2):
        return returned, None
    first, second = returned
    is_pair = False
    if getattr(outputs, "sizes", None):  # a number and an array may be two outputs
        is_pair = not _is_result(returned, outputs) and (
            isinstance(first, Mapping) or _is_result(first, outputs)
        )
    elif is_expected:
        is_pair = np.iterable(second) or second is None or len(outputs or "y") == 1
    else:
        with contextlib.suppress(TypeError, ValueError):
            is_pair = np.ndim(second) == np.ndim(first) + 1
    return (first, second) if is_pair else (returned, None)


def _is_result(given: Any, outputs: Sequence[str] | None) -> bool:
    try:
        as_outputs("", given, outputs)
    except InputError:
        return False
    return True
