"""An emulator's source code, in each language."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxsample.emulator.export import tracing
from jaxsample.emulator.export.card import Card
from jaxsample.emulator.export.graph import Node
from jaxsample.emulator.export.targets import c, javascript, python
from jaxsample.emulator.fitted import Fitted
from jaxsample.emulator.prediction import Prediction
from jaxsample.errors import InputError
from jaxsample.io.files import write_atomically
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import points_of

Predict = Callable[[Any], tuple[Any, Any]]

_TOLERANCE = 1e-6  # of an output's range
_VISIBLE = 1e-3  # the same, in a figure: less than a pixel
_PROBES = 64  # runs, and as many other points, at which a translation is tried
_MOST_PROBED = 2**20  # values at each of those sets of points


def write(path: Path, fitted: Fitted, outputs: Outputs, predict: Predict) -> None:
    is_python = path.suffix.lower() == ".py"
    roots = _traced(Prediction.moments if is_python else Prediction.mean, fitted, outputs)
    most, is_rounding = _discrepancy(roots, fitted, outputs, predict)
    if not most <= _TOLERANCE:
        cause = (
            "That is rounding, which this nearly singular fit amplifies in both alike, and it is "
            "within the standard deviation."
            if is_rounding
            else "That is more than rounding explains, so compare the two before you rely on it."
        )
        warnings.warn(f"The exported model {_differs(most)}. {cause}", stacklevel=3)
    card = Card.of(fitted, outputs, most)
    text = python.module(card, roots) if is_python else c.file(card, roots[0], path.stem)
    write_atomically(path, text.encode())


def script(fitted: Fitted, outputs: Outputs, predict: Predict) -> str:
    """A page's reader sees no warning, so a translation that visibly strays is refused."""
    roots = _traced(Prediction.moments, fitted, outputs)
    most, _ = _discrepancy(roots, fitted, outputs, predict)
    if not most <= _VISIBLE:
        warnings.warn(message := f"The model in JavaScript {_differs(most)}.", stacklevel=3)
        raise InputError(message)
    return javascript.expression(roots, fitted.space.dim)


def _differs(most: float) -> str:
    return f"differs from `predict` by up to {most:.2g} of an output's range"


def _traced(method: Callable[..., Any], fitted: Fitted, outputs: Outputs) -> list[Node]:
    prediction = Prediction.of(fitted, outputs, fitted.posteriors)
    return tracing.trace(method, prediction, fitted.space.dim)


def _discrepancy(
    roots: Sequence[Node], fitted: Fitted, outputs: Outputs, predict: Predict
) -> tuple[float, bool]:
    """The most that it differs from `predict`, over the range, and whether rounding could."""
    space, count = fitted.space, min(_PROBES, max(4, _MOST_PROBED // outputs.width))
    x = np.vstack([points_of(fitted.runs[:count], space), next(space.population(count))])
    expected = np.array([outputs.flat(part) for part in predict(space.shown(x))])
    found = python.evaluate(roots, x).reshape(len(roots), *expected.shape[1:])
    is_same = np.isclose(found, expected[: len(roots)], 0, 0, equal_nan=True)
    gaps = np.abs(np.subtract(found, expected[: len(roots)], np.zeros_like(found), where=~is_same))
    mean, std = np.nan_to_num(expected, posinf=0, neginf=0)

    def greatest(values: np.ndarray) -> np.ndarray:
        starts = [span.start for span in outputs.spans.values()]
        return np.maximum.reduceat(values, starts)[outputs.owners]

    # An output that hardly varies is still rounded by its size, and a constant one has no range.
    ranges, sizes = greatest(np.ptp(mean, axis=0)), greatest(np.abs(mean).max(axis=0))
    ranges = np.where(ranges > 0, np.maximum(ranges, 1e-8 * sizes), np.where(sizes > 0, sizes, 1))
    return float(np.max(gaps / ranges)), bool(np.all(gaps <= np.maximum(std, _TOLERANCE * ranges)))
