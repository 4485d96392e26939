"""The league with 95% intervals, and what it allows one to say."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from jaxsample import metrics
from jaxsample.pages.summary import listed
from jaxsample.sweeps.results.league import leads
from jaxsample.sweeps.results.traces import Curves, Traces


@dataclass(frozen=True)
class Standings:
    """Each of `scores` has a row (low, mean, high) for each strategy of `league`."""

    league: pd.DataFrame
    scores: dict[str, np.ndarray]

    @classmethod
    def of(cls, runs: pd.DataFrame, league: pd.DataFrame, trace_of: Traces) -> Self:
        sound, strategies = runs[runs["status"] == "ok"], league["strategy"]
        counts = (league["runs"] - league["failed"]).to_numpy()
        rivals = runs.groupby(["problem", "seed"]).size()
        contests = np.sum(rivals == len(league))
        scores = {}
        for name in ("r2_area", "r2_best"):
            scores[name] = _interval(league[name], league[f"{name}_se"], counts).clip(0, 1)
            ranks = _interval(league[f"{name}_rank"], league[f"{name}_rank_se"], contests)
            scores[f"{name}_rank"] = ranks.clip(1, len(league))

        scores["gap"] = np.array([_interval(m, e, n + 1) for m, e, n in leads(runs, strategies)])

        errors: dict[str, list[float]] = {name: [] for name in strategies}
        for (_, name), own in sound.groupby(["problem", "strategy"]):
            errors[name] += np.log(Curves.of(own, trace_of).error[:, -1]).tolist()
        scores["error"] = np.exp([_around_the_mean(np.array(e)) for e in errors.values()])
        return cls(league, scores)

    def verdict(self) -> str:
        names = self.league["strategy"].to_numpy()
        area, error = (self.scores[score][:, 1] for score in ("r2_area", "error"))
        if np.isnan(area).all():
            return "Every run failed."
        if np.sum(~np.isnan(area)) == 1:
            return f"{names[0]} has an R² area of {area[0]:.3f}, and no rival with a sound run."
        highs = self.scores["gap"][1:, 2][~np.isnan(area[1:])]
        rivals = names[1:][~np.isnan(area[1:])]
        first = f"{names[0]} has the highest R² area, {area[0]:.3f}."
        if np.isnan(highs).all():
            first += " There are too few runs to tell whether its lead is chance."
        elif close := list(rivals[~(highs < 0)]):
            first += f" Its lead over {listed(close, 6)} may be chance."
        else:
            first += " Its lead over each of the others is unlikely to be chance."
        least = np.nanargmin(error)
        second = (
            f"At the budget, {names[least]} has the lowest error: typically "
            f"{100 * error[least]:.3g}% of the truth's standard deviation."
        )
        if failed := list(names[self.league["failed"] > 0]):
            second += f" Some runs of {listed(failed)} failed, and the means leave them out."
        return f"{first} {second}"


def _interval(mean: Any, error: Any, count: Any) -> np.ndarray:
    """By Student's t. The ends are NaN for a single run."""
    reach = stdtrit(np.maximum(count - 1, 1), 0.975) * np.asarray(error)
    return np.stack([mean - reach, mean, mean + reach], axis=-1)


def _around_the_mean(values: np.ndarray) -> np.ndarray:
    return _interval(*metrics.mean_and_error(values), len(values))
