"""The league table: Table 3 of Lämmle et al. (2023), for any sweep."""

import numpy as np
import pandas as pd

from jaxsample import metrics
from jaxsample.sweeps.results import comparison, statistics

_SCORES = ("r2_best", "r2_area")


def league(runs: pd.DataFrame) -> pd.DataFrame:
    """One league for each level of the factors that vary, one after the other."""
    parts = comparison.groups(runs, factors := comparison.factors_of(runs))
    table = pd.concat([_league(own).assign(**levels) for levels, own in parts], ignore_index=True)
    return table[[*factors, *table.columns.drop(factors)]]


def leads(runs: pd.DataFrame, strategies: pd.Series) -> list[statistics.Mean]:
    """Each one's R² area minus the first one's, on the same problems and seeds.

    Problems differ far more than strategies do, and that cancels in a difference.
    """
    areas = comparison.by_seed(runs, "strategy", "r2_area")
    leader = areas[strategies.iloc[0]]
    return [statistics.mean(comparison.strata(areas[name] - leader)) for name in strategies]


def _league(runs: pd.DataFrame) -> pd.DataFrame:
    """Mean scores over the sound runs, and mean ranks.

    Strategies are ranked on each (problem, seed) that all of them ran, failed runs last.
    """
    contests = runs.groupby(["problem", "seed"])["strategy"].transform("size")
    complete = runs[contests == runs["strategy"].nunique()]
    ranks = {}
    for score in _SCORES:
        table = complete.pivot(index=["problem", "seed"], columns="strategy", values=score)
        ranks[score] = dict(zip(table, metrics.ranks(table.to_numpy(float)).T, strict=True))

    rows = []
    for strategy, own in runs.groupby("strategy", sort=False):
        sound = own[own["status"] == "ok"]
        values = {score: sound[score].to_numpy() for score in _SCORES}
        values |= {f"{score}_rank": ranks[score].get(strategy, np.empty(0)) for score in _SCORES}
        row = {"strategy": strategy, "runs": len(own), "failed": len(own) - len(sound)}
        for name, column in values.items():
            row[name], row[f"{name}_se"] = metrics.mean_and_error(column)
        rows.append(row)
    table = pd.DataFrame(rows)
    table = table.sort_values("r2_area", ascending=False, kind="stable", ignore_index=True)
    lead, error, _ = zip(*leads(runs, table["strategy"]), strict=True)
    return table.assign(lead=lead, lead_se=error)
