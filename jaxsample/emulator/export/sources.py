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

Predict = Callable[[Any], tuple[np.ndarray, np.ndarray]]

_TOLERANCE = 1e-6  # of an output's range
_PROBES = 64  # runs, and as many other points, at which a translation is tried


def write(path: Path, fitted: Fitted, outputs: Outputs, predict: Predict) -> None:
    is_python = path.suffix.lower() == ".py"
    roots = _traced(Prediction.moments if is_python else Prediction.mean, fitted, outputs)
    card = Card.of(fitted, outputs, _discrepancy(roots, fitted, predict))
    text = python.module(card, roots) if is_python else c.file(card, roots[0], path.stem)
    write_atomically(path, text.encode())


def script(fitted: Fitted, outputs: Outputs) -> str:
    return javascript.expression(_traced(Prediction.moments, fitted, outputs), fitted.space.dim)


def _traced(method: Callable[..., Any], fitted: Fitted, outputs: Outputs) -> list[Node]:
    prediction = Prediction.of(fitted, outputs, fitted.posteriors)
    return tracing.trace(method, prediction, fitted.space.dim)


def _discrepancy(roots: Sequence[Node], fitted: Fitted, predict: Predict) -> float:
    """The most that the translation differs from `predict` at some points, over the range."""
    space = fitted.space
    x = np.vstack([points_of(fitted.runs[:_PROBES], space), next(space.population(_PROBES))])
    mean, std = expected = predict(space.shown(x))
    gaps = np.abs(python.evaluate(roots, x) - np.array(expected[: len(roots)]))
    # An output that hardly varies is still rounded by its size, and a constant one has no range.
    ranges, sizes = np.ptp(mean, axis=0), np.abs(mean).max(axis=0)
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
