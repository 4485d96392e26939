"""How the cross-validated error depends on the number of runs, and how much of it is noise.

Fewer runs are random subsets, and not the earliest ones: the first rows of a table may all lie in
one corner. The fit's parameters are held and the other runs masked, so nothing is compiled or
trained. Where the parameters give the runs away, there are few subsets, and a new fit on each.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsample.emulator import programs, validation
from jaxsample.emulator.fitted import Fitted, Values
from jaxsample.emulator.training import SEARCHED_ON
from jaxsample.numerics.data import Data
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import points_of
from jaxsample.surrogates import Surrogate, aliases

Subset = Bool[np.ndarray, "runs"]

_SHARES, _SHARES_OF_MANY = 2.0 ** np.array([-3, -2, -1.5, -1, -0.5]), np.array([0.25, 0.5])
_MANY = 1024  # runs
_FEWEST = 3  # points in a subset
_WORK, _MOST_SHUFFLES = 2**26, 4  # a shuffle's work is the capacity cubed, for each fit


@dataclass(frozen=True)
class Learning:
    """Of one output, on the scale on which it is modelled, and at the target fidelity."""

    counts: Int[np.ndarray, "counts"]  # of runs at any fidelity; the last is all of them
    errors: Float[np.ndarray, "counts"]  # the RMSE with so many
    smoothed: float  # the standard deviation of what the surrogate takes for noise
    noise: float  # that of the noise which the user declared, or which repeats show

    @classmethod
    def of_each(cls, fitted: Fitted, outputs: Outputs) -> list[Self]:
        """Outputs that share a basis are best given together, as each of its fits is used once."""
        if not (judged := fitted.at_target).any():
            return [cls(np.array([len(judged)]), np.array([np.nan]), 0, 0)] * len(outputs)
        actual, predicted, _ = fitted.held_out
        errors, x = (actual - predicted)[judged], points_of(fitted.runs, fitted.space)
        rmse = outputs.pooled(errors)
        unit = np.where(rmse > 0, rmse, 1)  # in which squares neither overflow nor vanish

        def pooled(squares: Values) -> np.ndarray:
            means = [squares[:, span].mean() for span in outputs.spans.values()]
            return unit * np.sqrt(np.maximum(means, 0))

        def scaled(values: Values) -> Values:
            return values / unit[outputs.owners]

        curve = {len(x): rmse}
        for count, predictions in _with_fewer_runs(fitted):
            squares = scaled(actual - predictions)[:, judged] ** 2
            # Each run counts once, however often it was predicted.
            if (told := ~np.isnan(squares).all(axis=0).any(axis=1)).any():
                curve.setdefault(count, pooled(np.nanmean(squares[:, told], axis=0)))
        counts = np.array(sorted(curve))

        # For a Gaussian process, a residual times the held-out error has the noise's variance as
        # its mean. It is 0 for any surrogate that passes through the runs.
        residuals = actual[judged] - fitted.means(x[judged])
        smoothed = np.minimum(pooled(scaled(residuals) * scaled(errors)), rmse)
        stds = [np.asarray(run.std or np.zeros(outputs.width)) for run in fitted.runs]
        scatter = outputs.pooled(_scatter(x[judged], actual[judged]))
        noise = np.maximum(outputs.pooled(np.array(stds)[judged]), scatter)
        return [
            cls(counts, np.array([curve[count][i] for count in counts]), smoothed[i], noise[i])
            for i in range(len(outputs))
        ]

    def ending_at(self, rmse: float) -> Self:
        """Scaled to the error over all of an output's values, if this is of a sample of them."""
        last = self.errors[-1]
        return replace(self, errors=self.errors * (rmse / last)) if last > 0 else self

    @property
    def half(self) -> tuple[int, float]:
        """About half of the runs, and the error with those."""
        place = np.abs(self.counts - self.counts[-1] / 2).argmin()
        return int(self.counts[place]), float(self.errors[place])


def repeats(fitted: Fitted) -> Int[np.ndarray, "runs"]:
    """A number for each run, which those at the same point share, on any level of a fidelity."""
    x = fitted.space.at_level(points_of(fitted.runs, fitted.space), -1)
    return validation.groups_of(fitted.fits[0].transform.to_unit(x))


def _with_fewer_runs(
    fitted: Fitted,
) -> Iterator[tuple[int, Float[np.ndarray, "subsets runs width"]]]:
    """For each size of subset, held-out predictions; NaN for a run that a subset cannot tell of."""
    surrogate, groups = fitted.surrogate, repeats(fitted)
    datasets = list(map(fitted.data, range(len(fitted.fits))))
    afresh = [_gives_runs_away(surrogate, posterior) for posterior in fitted.posteriors]
    if any(afresh):
        most = len(groups) if surrogate.memorises else SEARCHED_ON
        parts = (2,) if surrogate.memorises else (4, 2)  # a network takes long to train
        sizes = {min(most, len(groups) // part) for part in parts}
        sized = [[kept] for size in sizes for kept in _one_subset(groups, size)]
    else:
        sized = list(_subsets(groups, datasets[0].capacity, len(datasets)))

    def predictions(kept: Subset) -> Values:
        columns = []
        for fit, data, is_afresh in zip(fitted.fits, datasets, afresh, strict=True):
            with programs.precisely():
                means = _held_out(surrogate, None if is_afresh else fit.params, data, groups, kept)
            columns.append(fit.scaling.restore(means))
        values = np.transpose(columns)
        return values if fitted.basis is None else np.asarray(fitted.basis.mean(values))  # type: ignore[arg-type]

    for subsets in sized:
        if usable := [kept for kept in subsets if np.sum(kept & fitted.at_target) > 1]:
            yield round(np.sum(usable) / len(usable)), np.array(list(map(predictions, usable)))


def _gives_runs_away(surrogate: Surrogate, posterior: Any) -> bool:
    """An ensemble's networks have learnt from all the runs where the fronts lie."""
    with programs.precisely():
        return surrogate.memorises or bool(surrogate.ensemble_share(posterior))


def _subsets(groups: Int[np.ndarray, "runs"], capacity: int, fits: int) -> Iterator[list[Subset]]:
    """For each size, the two ends of some shuffles of the points. Repeats stay together."""
    points, rng = groups.max() + 1, np.random.default_rng(0)
    count = np.clip(_WORK // (capacity**3 * fits), 1, _MOST_SHUFFLES)
    shuffles = [rng.permutation(points) for _ in range(count)]
    orders = [order for shuffle in shuffles for order in (shuffle, points - 1 - shuffle)]
    for size in np.unique(np.round(points * (_SHARES if capacity <= _MANY else _SHARES_OF_MANY))):
        if _FEWEST <= size < points:
            yield [order[groups] < size for order in orders]


def _one_subset(groups: Int[np.ndarray, "runs"], most: int) -> Iterator[Subset]:
    """Up to `most` of the runs, unless those are too few."""
    places = np.random.default_rng(0).permutation(groups.max() + 1)[groups]
    size = np.sum(np.bincount(places).cumsum() <= most)
    if size >= _FEWEST:
        yield places < size


def _held_out(
    surrogate: Surrogate, params: Any, data: Data, groups: np.ndarray, kept: Subset
) -> Float[np.ndarray, "runs"]:
    """Predictions from a subset, in the manner of `validation.held_out`. No params: a new fit."""
    count, means = len(kept), np.full(len(kept), np.nan)
    x, y = np.asarray(data.x)[:count], np.asarray(data.y)[:count]
    # The subset comes first, since an ensemble takes the leading rows for those that it learnt.
    rows = np.argsort(~(mask := np.pad(kept, (0, data.capacity - count))), kind="stable")
    subset = jax.tree.map(lambda column: column[rows], data.replace(mask=mask))
    is_new = params is None
    if is_new:  # at a capacity that training has compiled already
        capacity, key = None if surrogate.memorises else SEARCHED_ON, programs.key(0)
        first = jax.tree.map(lambda column: column[:capacity], subset)
        untrained = aliases.thorough(surrogate, programs.init(key, surrogate, first))
        params = programs.refine(key, surrogate, untrained, first)
    model, left_out = programs.posterior(surrogate, params, subset), ~kept

    if not surrogate.memorises and (loo := programs.leave_one_out(surrogate, model)) is not None:
        is_alone = np.bincount(groups)[groups] == 1
        errors = np.asarray(loo[0])[np.argsort(rows)[:count]]
        means[kept & is_alone] = (y - errors)[kept & is_alone]
        left_out &= ~is_alone | is_new  # a lone subset has to tell of every run
    if left_out.any():
        means[left_out] = programs.in_tiles(programs.means, surrogate, model, x[left_out])
    return means


def _scatter(x: Float[np.ndarray, "runs dim"], y: Values) -> Values:
    """Offsets from the mean of the runs at the very same point, whose RMS estimates the noise."""
    _, point, counts = np.unique(x, axis=0, return_inverse=True, return_counts=True)
    np.add.at(sums := np.zeros((len(counts), y.shape[1])), point := point.ravel(), y)
    return (y - (sums / counts[:, None])[point]) * np.sqrt(len(y) / max(1, len(y) - len(counts)))
