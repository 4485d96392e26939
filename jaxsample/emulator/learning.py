"""How the cross-validated error depends on the number of runs, and how much of it is noise.

Fewer runs are random subsets, and not the earliest ones: the first rows of a table may all lie in
one corner. The fit's parameters are held and the rest of the runs masked, so nothing is compiled
or trained. Only a surrogate that memorises its data is fitted again, once.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsample.emulator import programs, validation
from jaxsample.emulator.fitted import Fitted
from jaxsample.emulator.validation import root_mean_square
from jaxsample.numerics.data import Data
from jaxsample.surrogates import Surrogate

_SHARES, _SHARES_OF_MANY = 2.0 ** np.array([-3, -2, -1.5, -1, -0.5]), np.array([0.25, 0.5])
_MANY = 1024  # runs
_FEWEST = 3  # points in a subset
_WORK, _MOST_SHUFFLES = 2**25, 4  # a shuffle's work is the capacity cubed


@dataclass(frozen=True)
class Learning:
    """Of one output, on the scale on which it is modelled."""

    counts: Int[np.ndarray, "counts"]  # of runs; the last is all of them
    errors: Float[np.ndarray, "counts"]  # the RMSE with so many
    points: int  # that differ
    smoothed: float  # the standard deviation of what the surrogate takes for noise
    noise: float  # that of the noise which the user declared, or which repeats show

    @classmethod
    def of(cls, fitted: Fitted, output: int) -> Self:
        fit, data, count = fitted.fits[output], fitted.data(output), len(fitted.runs)
        scale = float(fit.scaling.scale)
        x, y = np.asarray(data.x)[:count], np.asarray(data.y)[:count]
        actual, predicted, _ = (values[:, output] for values in fitted.held_out)
        errors, groups = (actual - predicted) / scale, validation.groups_of(x)

        curve = {count: float(root_mean_square(errors))}
        with programs.precisely():
            for subsets in _subsets(groups, fitted.surrogate, data.capacity):
                squares = [_errors(fitted.surrogate, fit.params, data, groups, s) for s in subsets]
                size = round(np.mean([kept.sum() for kept in subsets]))
                curve.setdefault(size, _pooled(np.square(squares)))
            posterior = fitted.posteriors[output]
            residuals = y - programs.in_tiles(programs.means, fitted.surrogate, posterior, x)

        # For a Gaussian process, a residual times the held-out error has the noise's variance as
        # its mean. It is 0 for any surrogate that passes through the runs.
        smoothed = np.sqrt(np.clip(np.mean(residuals * errors), 0, curve[count] ** 2))
        declared = root_mean_square(np.array([r.std[output] if r.std else 0 for r in fitted.runs]))
        counts = np.array(sorted(curve))
        return cls(
            counts,
            scale * np.array([curve[size] for size in counts]),
            int(groups.max()) + 1,
            float(scale * smoothed),
            max(float(declared), scale * _scatter(x, y)),
        )

    @property
    def half(self) -> tuple[int, float]:
        """About half of the runs, and the error with those."""
        place = np.abs(self.counts - self.counts[-1] / 2).argmin()
        return int(self.counts[place]), float(self.errors[place])


def _subsets(
    groups: Int[np.ndarray, "runs"], surrogate: Surrogate, capacity: int
) -> Iterator[list[Bool[np.ndarray, "runs"]]]:
    """For each size, the two ends of some shuffles of the points. Repeats stay together."""
    points, rng = groups.max() + 1, np.random.default_rng(0)
    shuffles = [rng.permutation(points) for _ in range(_MOST_SHUFFLES)]
    shuffles = shuffles[: max(1, _WORK // capacity**3)]
    orders = [order for shuffle in shuffles for order in (shuffle, points - 1 - shuffle)]
    shares = _SHARES if capacity <= _MANY else _SHARES_OF_MANY
    if surrogate.memorises:
        orders, shares = orders[:1], np.array([0.5])
    for size in np.unique(np.round(shares * points)):
        if _FEWEST <= size < points:
            yield [order[groups] < size for order in orders]


def _errors(
    surrogate: Surrogate, params: Any, data: Data, groups: np.ndarray, kept: np.ndarray
) -> Float[np.ndarray, "runs"]:
    """The errors that a subset can tell, each in the manner of `validation.held_out`; else NaN."""
    count, errors = len(kept), np.full(len(kept), np.nan)
    model = validation.knowing_only(kept, surrogate, params, data)
    left_out = ~kept
    if not surrogate.memorises and (loo := programs.leave_one_out(surrogate, model)) is not None:
        is_alone = np.bincount(groups)[groups] == 1
        errors[kept & is_alone] = np.asarray(loo[0])[:count][kept & is_alone]
        left_out &= ~is_alone
    if left_out.any():
        x, y = (np.asarray(column)[:count][left_out] for column in (data.x, data.y))
        errors[left_out] = y - programs.in_tiles(programs.means, surrogate, model, x)
    return errors


def _pooled(squares: Float[np.ndarray, "subsets runs"]) -> float:
    """The root mean square, in which each run counts once, however often it was predicted."""
    told = ~np.isnan(squares).all(axis=0)
    return float(np.sqrt(np.nanmean(squares[:, told], axis=0).mean())) if told.any() else np.nan


def _scatter(x: Float[np.ndarray, "runs dim"], y: Float[np.ndarray, "runs"]) -> float:
    """The pooled standard deviation of runs at the very same point."""
    _, point, repeats = np.unique(x, axis=0, return_inverse=True, return_counts=True)
    means = np.bincount(point.ravel(), y) / repeats
    return float(np.sqrt(np.sum((y - means[point.ravel()]) ** 2) / max(1, len(y) - len(repeats))))
