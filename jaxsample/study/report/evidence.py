"""What cross-validation says of one output, run by run."""

import collections
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy import stats

from jaxsample.emulator.analysis import Z_95
from jaxsample.emulator.emulator import Emulator
from jaxsample.emulator.learning import Learning
from jaxsample.spaces.runs import Run
from jaxsample.study import outliers

Each = Float[np.ndarray, "results"]

_BY_CHANCE = 0.002  # that any run of a sound study is called suspicious, if its errors are normal
_NOTICEABLE = 0.01  # of the results' range


@dataclass(frozen=True)
class Evidence:
    """`observed` is in the user's units, and the rest on the scale on which they are modelled."""

    name: str
    is_log: bool
    runs: list[int | None]  # the number of each result, as in `Study.runs`
    observed: Each
    predicted: Each
    errors: Each
    std: Each
    wild: Bool[np.ndarray, "results"]  # far from all the other results
    r2: float
    rmse: float
    learning: Learning

    @classmethod
    def of_each(cls, emulator: Emulator, runs: Sequence[Run], accuracy: pd.DataFrame) -> list[Self]:
        fitted, outputs = emulator._fitted, emulator._outputs
        numbers = _numbers(emulator._runs, runs)
        observed = np.array([run.y for run in emulator._runs])
        actual, predicted, std = fitted.held_out
        wild = outliers.find(fitted.space, outputs, emulator._runs)
        return [
            cls(
                name=name,
                is_log=name in outputs.logs,
                runs=numbers,
                observed=observed[:, column],
                predicted=predicted[:, column],
                errors=actual[:, column] - predicted[:, column],
                std=std[:, column],
                wild=np.array([(run.x, run.y[column]) in wild for run in emulator._runs if run.y]),
                r2=r2,
                rmse=rmse,
                learning=Learning.of(fitted, column),
            )
            for column, (name, r2, rmse, _) in enumerate(accuracy.itertuples())
        ]

    @property
    def band(self) -> Float[np.ndarray, "3 results"]:
        """The 95% interval's low end, the prediction, and the high end, in the user's units."""
        band = self.predicted + np.outer([-Z_95, 0, Z_95], self.std)
        return np.exp(band.clip(-708, 709)) if self.is_log else band

    @property
    def is_uneven(self) -> bool:
        """Whether most of the error comes from a few runs."""
        return bool(np.median(np.abs(self.errors)) < self.rmse / 4)

    @property
    def suspicious(self) -> Bool[np.ndarray, "results"]:
        """The wild results; or else large misses, far beyond their intervals and the others."""
        if self.wild.any():  # the model is spoilt, and misses sound runs too
            return self.wild
        misses = np.abs(self.errors)
        limit = stats.norm.isf(_BY_CHANCE / 2 / len(misses))
        span = np.ptp(self.predicted + self.errors)
        is_large = (misses > _NOTICEABLE * span) & (misses > limit * np.median(misses)) & (span > 0)
        return is_large & (misses > limit * self.std)


def _numbers(results: Sequence[Run], runs: Sequence[Run]) -> list[int | None]:
    """Another process may have changed the runs during the fit; None is for one that has gone."""
    places: dict[Run, collections.deque[int]] = collections.defaultdict(collections.deque)
    for number, run in enumerate(runs):
        places[run].append(number)
    return [places[run].popleft() if places[run] else None for run in results]
