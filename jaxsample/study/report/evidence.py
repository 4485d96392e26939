"""What cross-validation says of one output, run by run."""

import collections
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy import stats

from jaxsample.emulator.analysis import Z_95, telling_values
from jaxsample.emulator.emulator import Emulator
from jaxsample.emulator.learning import Learning
from jaxsample.emulator.validation import root_mean_square
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import Run
from jaxsample.study import outliers

Each = Float[np.ndarray, "results"]

_MOST_SHOWN = 50  # outputs
_POSITIONS, _POSITIONS_IN_ALL = 200, 2000  # to which outputs with a size are thinned
_BY_CHANCE = 0.002  # that any run of a sound study is called suspicious, if its errors are normal
_NOTICEABLE = 0.01  # of the results' range


@dataclass(frozen=True)
class Evidence:
    """Errors are on the scale on which the output is modelled, and the rest in the user's units.

    Where one value must stand for an output with a size, it is `column`.
    """

    name: str
    is_log: bool
    size: int | None
    columns: list[int]  # in a run's row: all of its values, or some of many
    column: int  # one of those, where much of the variation is
    extent: tuple[float, float]  # the least result, and the greatest
    runs: list[int | None]  # the number of each result, as in `Study.runs`
    judged: Bool[np.ndarray, "results"]  # those at the target fidelity
    observed: Each
    band: Float[np.ndarray, "3 results"]  # the 95% interval's low end, the prediction, its high end
    misses: Each  # the root mean square over the values; 0 for a run that is not judged
    expected: Each  # the same of the standard deviations
    wild: Bool[np.ndarray, "results"]  # far from all the other results
    r2: float
    rmse: float
    coverage: float
    learning: Learning

    @classmethod
    def of_each(cls, emulator: Emulator, runs: Sequence[Run], accuracy: pd.DataFrame) -> list[Self]:
        """For each output or, of very many, for those that `chosen` names."""
        fitted, outputs, results = emulator._fitted, emulator._outputs, emulator._runs
        names, numbers, judged = (
            chosen(outputs, accuracy),
            _numbers(results, runs),
            fitted.at_target,
        )
        (actual, predicted, std), thinned = fitted.held_out, _thinned(emulator, names)
        wild = outliers.find(fitted.space, outputs, results)
        extremes = np.array([outputs.extremes(run) for run in results])
        found = []
        for name, learning in zip(names, _learning(emulator, thinned), strict=True):
            span, (column, columns) = outputs.spans[name], thinned[name]
            r2, rmse, coverage = accuracy.loc[name]
            band = predicted[:, column] + np.outer([-Z_95, 0, Z_95], std[:, column])
            values = np.array([np.asarray(run.y)[span] for run in results])
            own = zip(results, extremes[:, outputs.index(name)], strict=True)
            evidence = cls(
                name=name,
                is_log=name in outputs.logs,
                size=outputs.sizes.get(name),
                columns=columns,
                column=column,
                extent=_extent(values[judged] if judged.any() else values),
                runs=numbers,
                judged=judged,
                observed=values[:, column - span.start],
                band=np.exp(band.clip(-708, 709)) if name in outputs.logs else band,
                misses=root_mean_square((actual[:, span] - predicted[:, span]).T) * judged,
                expected=root_mean_square(std[:, span].T),
                wild=np.array([(run.x, extreme) in wild for run, extreme in own]),
                r2=r2,
                rmse=rmse,
                coverage=coverage,
                learning=learning.ending_at(rmse),
            )
            found.append(evidence)
        return found

    @property
    def median_miss(self) -> float:
        return float(np.median(self.misses[self.judged])) if self.judged.any() else np.nan

    @property
    def is_uneven(self) -> bool:
        """Whether most of the error comes from a few runs."""
        return self.median_miss < self.rmse / 4

    @property
    def suspicious(self) -> Bool[np.ndarray, "results"]:
        """The wild results; or else large misses, far beyond their intervals and the others."""
        if self.wild.any():  # the model is spoilt, and misses sound runs too
            return self.wild
        limit = stats.norm.isf(_BY_CHANCE / 2 / len(self.misses))
        span = np.ptp(np.log(self.extent) if self.is_log else self.extent)
        is_large = (self.misses > _NOTICEABLE * span) & (self.misses > limit * self.median_miss)
        return is_large & (self.misses > limit * self.expected) & (span > 0)


def chosen(outputs: Outputs, accuracy: pd.DataFrame, most: int = _MOST_SHOWN) -> list[str]:
    """All outputs or, of too many: those with a size, the worst predicted, and the first."""
    worst = accuracy["r2"].nsmallest(most // 2).index
    kept = list(dict.fromkeys([*outputs.sizes, *worst, *outputs]))[:most]
    return [name for name in outputs if name in kept]


def _thinned(emulator: Emulator, names: list[str]) -> dict[str, tuple[int, list[int]]]:
    """For each output, a telling column, and that among evenly spread ones."""
    outputs, thinned = emulator._outputs, {}
    count = min(_POSITIONS, _POSITIONS_IN_ALL // max(1, len(outputs.sizes.keys() & names)))
    for name in names:
        span = outputs.spans[name]
        column = int(telling_values(emulator._fitted, span, 1)[0])
        spread = np.linspace(span.start, span.stop - 1, count).round().astype(int)
        thinned[name] = column, sorted({column, *spread.tolist()})
    return thinned


def _learning(emulator: Emulator, thinned: dict[str, tuple[int, list[int]]]) -> list[Learning]:
    fitted, kept = emulator._fitted, {name: columns for name, (_, columns) in thinned.items()}
    if fitted.basis is None:
        return [Learning.of_each(fitted.at(own), Outputs([name]))[0] for name, own in kept.items()]
    outputs = Outputs(kept, sizes={name: len(own) for name, own in kept.items()})
    return Learning.of_each(fitted.at([c for own in kept.values() for c in own]), outputs)


def _extent(values: np.ndarray) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def _numbers(results: Sequence[Run], runs: Sequence[Run]) -> list[int | None]:
    """Another process may have changed the runs during the fit; None is for one that has gone."""
    places: dict[Run, collections.deque[int]] = collections.defaultdict(collections.deque)
    for number, run in enumerate(runs):
        places[Run(run.x, run.status, run.y)].append(number)
    # Without the gradients, which a model does not get if they are doubted.
    queues = (places[Run(run.x, run.status, run.y)] for run in results)
    return [queue.popleft() if queue else None for queue in queues]
