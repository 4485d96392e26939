"""Results so far from all the others that they may be mistakes, such as −999 for "no value"."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float

from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import Run, points_of
from jaxsample.spaces.space import Space

Result = tuple[tuple[float, ...], float]  # a point, and one of its outputs

_FEWEST_OTHERS = 5
_FAR = 10  # times the range of the others
_PLACEHOLDER = re.compile(r"-?9{3,}\.(0|9+|25)")


def find(space: Space, outputs: Outputs, runs: Sequence[Run]) -> dict[Result, str]:
    """A sentence for each suspect value. Runs are numbered as in `Study.runs`."""
    levels, found = space.levels_of(points_of(runs, space)), {}
    present = np.reshape([outputs.present(run) for run in runs], (len(runs), len(outputs)))
    for level in np.unique(levels):  # the levels of a fidelity may differ widely
        rows = np.flatnonzero(present.any(axis=1) & (levels == level))
        table = np.array([outputs.extremes(runs[n]) for n in rows.tolist()])
        for name, column, has in zip(outputs, table.T, present[rows].T, strict=False):
            if not has.any():
                continue
            numbers, values = rows[has], column[has]
            suspect = _suspects(np.log(values) if name in outputs.logs else values)
            for row in np.flatnonzero(suspect):
                x = runs[numbers[row]].x
                point = dict(zip(space.names, space.plain(x), strict=True))
                found[x, values[row]] = (
                    f"Run {numbers[row]}, at {point}, has {name} = {values[row]:.12g}; the others "
                    f"lie between {values[~suspect].min():.4g} and {values[~suspect].max():.4g}."
                )
    return found


def _suspects(values: Float[np.ndarray, "n"]) -> np.ndarray:
    """The values beyond the first wide gap, going outwards from the median."""
    suspect = np.zeros(len(values), bool)
    order = np.argsort(np.abs(values - np.median(values)), kind="stable")
    suspect[order[next(_gaps(values[order]), len(values)) :]] = True
    return suspect


def _gaps(outwards: Float[np.ndarray, "n"]) -> Iterator[int]:
    """Each count of values that leaves the next one far outside their range."""
    lows, highs = np.minimum.accumulate(outwards), np.maximum.accumulate(outwards)
    beyond = np.maximum(lows[:-1] - outwards[1:], outwards[1:] - highs[:-1])
    counts = 1 + np.flatnonzero(beyond > (highs - lows)[:-1])
    for count in counts[counts >= max(_FEWEST_OTHERS, 2 * len(outwards) // 3)]:
        low, high, value = float(lows[count - 1]), float(highs[count - 1]), float(outwards[count])
        gap, spread = beyond[count - 1], high - low or abs(high)
        # Many different values out there are a regime of the simulator, and no slip.
        few = len(np.unique(outwards[count:])) <= max(2, len(outwards) // 8)
        far = few and gap > _FAR * spread > 0 and not _continues_decades(low, high, value)
        if far or (gap > spread and _PLACEHOLDER.fullmatch(repr(value))):
            yield count


def _continues_decades(low: float, high: float, value: float) -> bool:
    """Whether the value is ordinary on a logarithmic scale, as in a heavy tail."""
    if len({np.sign(low), np.sign(high), np.sign(value)}) > 1:
        return False
    least, most, this = np.log([*sorted([abs(low), abs(high)]), abs(value)])
    return bool(0 < this - most < (most - least) / 2)
