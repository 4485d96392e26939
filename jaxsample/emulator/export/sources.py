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
from jaxsample.io.files import write_atomically
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import points_of

Predict = Callable[[Any], tuple[Any, Any]]

_TOLERANCE = 1e-6  # of an output's range
_PROBES = 64  # runs, and as many other points, at which a translation is tried
_MOST_PROBED = 2**20  # values at each of those sets of points


def write(path: Path, fitted: Fitted, outputs: Outputs, predict: Predict) -> None:
    is_python = path.suffix.lower() == ".py"
    roots = _traced(Prediction.moments if is_python else Prediction.mean, fitted, outputs)
    card = Card.of(fitted, outputs, _discrepancy(roots, fitted, outputs, predict))
    text = python.module(card, roots) if is_python else c.file(card, roots[0], path.stem)
    write_atomically(path, text.encode())


def script(fitted: Fitted, outputs: Outputs) -> str:
    return javascript.expression(_traced(Prediction.moments, fitted, outputs), fitted.space.dim)


def _traced(method: Callable[..., Any], fitted: Fitted, outputs: Outputs) -> list[Node]:
    prediction = Prediction.of(fitted, outputs, fitted.posteriors)
    return tracing.trace(method, prediction, fitted.space.dim)


def _discrepancy(
    roots: Sequence[Node], fitted: Fitted, outputs: Outputs, predict: Predict
) -> float:
    """The most that the translation differs from `predict` at some points, over the range."""
    space, count = fitted.space, min(_PROBES, max(4, _MOST_PROBED // outputs.width))
    x = np.vstack([points_of(fitted.runs[:count], space), next(space.population(count))])
    mean, std = expected = np.array([outputs.flat(part) for part in predict(space.shown(x))])
    found = python.evaluate(roots, x).reshape(len(roots), *mean.shape)
    gaps = np.abs(found - expected[: len(roots)])

    def greatest(values: np.ndarray) -> np.ndarray:
        starts = [span.start for span in outputs.spans.values()]
        return np.maximum.reduceat(values, starts)[outputs.owners]

    # An output that hardly varies is still rounded by its size, and a constant one has no range.
    ranges, sizes = greatest(np.ptp(mean, axis=0)), greatest(np.abs(mean).max(axis=0))
    ranges = np.where(ranges > 0, np.maximum(ranges, 1e-8 * sizes), np.where(sizes > 0, sizes, 1))
    most = float(np.max(gaps / ranges))
    if not most <= _TOLERANCE:
        cause = (
            "That is rounding, which this nearly singular fit amplifies in both alike, and it is "
            "within the standard deviation."
            if np.all(gaps <= np.maximum(std, _TOLERANCE * ranges))
            else "That is more than rounding explains, so compare the two before you rely on it."
        )
        warnings.warn(
            f"The exported model differs from `predict` by up to {most:.2g} of an output's range. "
            + cause,
            stacklevel=4,
        )
    return most
