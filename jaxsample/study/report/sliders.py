"""What a page needs to draw slices: the inputs' controls, and the model or else its slices."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from jaxsample.emulator.emulator import Emulator
from jaxsample.errors import InputError
from jaxsample.spaces.inputs.base import Input
from jaxsample.spaces.inputs.levels import Listed, Names
from jaxsample.spaces.inputs.ranges import Steps
from jaxsample.spaces.transform import LogAxis, TailedAxis, Values
from jaxsample.study.report.evidence import Evidence
from jaxsample.study.report.slices import bands, centre_of, line
from jaxsample.surrogates import Surrogate

_STOPS = 201  # of a slider
_TAIL = 0.02
_LARGEST_MODEL = 25_000_000  # bytes
_BYTES_PER_SQUARED_RUN = 5.5  # at the least, for each output of an exact Gaussian process
_BYTES_PER_STRIDE, _LONGEST_STRIDE = 1_000_000, 5  # a large model is slow, so it skips some stops


@dataclass(frozen=True)
class Slices:
    """With `script`, the page predicts for itself. Without, `excuse` says why it cannot."""

    script: str | None
    excuse: str | None
    data: dict[str, Any]

    @classmethod
    def of(cls, emulator: Emulator, evidence: Sequence[Evidence]) -> Self:
        """The script gives each output's `columns`, in turn; still slices are of its `column`."""
        script, excuse = _script(emulator._at([c for each in evidence for c in each.columns]))
        space = emulator._space
        centre, still = centre_of(space), {}
        if script is None:
            emulator = emulator._at([each.column for each in evidence])
            for column in np.flatnonzero(space.free).tolist():
                x = line(space, centre, column)
                curves = bands(emulator._outputs, *emulator._fitted.moments(x))
                still[column] = {"x": x[:, column], "curves": curves}
        data = {
            "inputs": [_control(each) for each in space.inputs],
            "constraints": space.polytope.constraints,
            "centre": centre,
            "stride": min(_LONGEST_STRIDE, 1 + len(script or "") // _BYTES_PER_STRIDE),
            "still": still,
        }
        return cls(script, excuse, data)


def _script(emulator: Emulator) -> tuple[str | None, str | None]:
    fitted, too_large = emulator._fitted, "The model is too large to put in a page"
    is_exact = fitted.surrogate.max_samples <= Surrogate.max_samples
    least = _BYTES_PER_SQUARED_RUN * len(fitted.runs) ** 2 * len(fitted.fits)
    if is_exact and least > _LARGEST_MODEL:
        return None, too_large
    try:
        script = emulator._script()
    except InputError:
        return None, "This surrogate could not be translated to run in a page"
    return (script, None) if len(script) <= _LARGEST_MODEL else (None, too_large)


def _control(each: Input) -> dict[str, Any]:
    stops = _stops(each)
    span = each.axis.high - each.axis.low
    return {
        "name": each.name,
        "is_log": isinstance(each.axis, LogAxis),
        "levels": each.levels if isinstance(each, Names) else None,
        "stops": stops,
        "is_continuous": math.isinf(each.size),
        "step": each.step if isinstance(each, Steps) else None,
        "support": each.support,
        "digits": 5 + max(0, math.ceil(math.log10(np.abs(stops).max() / span or 1))),
    }


def _stops(each: Input) -> Values:
    """The values that its control can take: evenly apart on its own scale, and short to write."""
    if isinstance(each, Listed) or each.size <= _STOPS:
        return each.values()
    axis = each.axis
    if isinstance(axis, TailedAxis):  # a page's axis is linear, and the tails would fill it
        axis = axis.between(*each.spread(np.array([_TAIL, 1 - _TAIL])))
    values = axis.at(np.linspace(0, 1, _STOPS))
    gaps = np.maximum(np.gradient(values), np.spacing(np.abs(values)))
    decimals = 1 - np.floor(np.log10(gaps)).astype(int)
    values[1:-1] = list(map(round, values[1:-1].tolist(), decimals[1:-1].tolist()))
    return np.unique(each.snap(values))
