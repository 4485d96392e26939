"""What a study's results suggest about the way in which its outputs are declared."""

from collections.abc import Sequence

import numpy as np

from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import Run

_FEWEST = 8
_DECADES, _DECADES_OF_THE_BULK = 3, 1.75
_CROWDED = 0.05  # of the range: half of the results are at its very bottom


def on_logarithms(outputs: Outputs, runs: Sequence[Run]) -> dict[str, str]:
    """A sentence for each output that should be logarithmic and is not, or the other way round."""
    extremes = [outputs.extremes(run) for run in runs if run.status == "ok"]
    failures = [
        np.asarray(r.y) for r in runs if r.status == "failed" and len(r.y or ()) == outputs.width
    ]
    advice = {}
    for name, y in zip(outputs, np.reshape(extremes, (-1, len(outputs))).T, strict=True):
        if name in outputs.logs:
            if count := sum(np.any(values[outputs.spans[name]] <= 0) for values in failures):
                advice[name] = (
                    f"The logarithmic output {name!r} is not above 0 in {count} of the runs, which "
                    "count as failed. If those values are right, set log to false for it."
                )
        elif not outputs.share_a_basis and _spans_decades(y):
            advice[name] = (
                f"The output {name!r} is positive and spans {np.ptp(np.log10(y)):.0f} decades, so "
                "its small values are predicted poorly, and maybe below 0. If relative errors "
                f"matter, declare it logarithmic: outputs={{{name!r}: {{'log': True}}}} in Python, "
                "or log = true for it in space.toml."
            )
    return advice


def _spans_decades(y: np.ndarray) -> bool:
    """All through the results, and not because one of them happens to be near 0, or is wild."""
    if len(y) < _FEWEST or y.min() <= 0:
        return False
    least, lower, median, upper, most = np.quantile(np.log10(y), [0, 0.1, 0.5, 0.9, 1])
    is_wide = most - least >= _DECADES and upper - lower >= _DECADES_OF_THE_BULK
    return bool(is_wide and median - most < np.log10(_CROWDED))
