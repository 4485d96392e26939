"""A sweep in a few words."""

import pandas as pd

from jaxsample.pages.summary import Summary, counted, listed
from jaxsample.sweeps.results import league


def headline(runs: pd.DataFrame) -> str:
    if runs.empty:
        return "no runs"
    strategies, problems, seeds = (runs[key].nunique() for key in ("strategy", "problem", "seed"))
    failed = int((runs["status"] != "ok").sum())
    return (
        f"{counted(strategies, 'strategy', 'strategies')} on {counted(problems, 'problem')} with "
        f"{counted(seeds, 'seed')} and the surrogate {listed(list(runs['surrogate'].unique()))}; "
        f"{counted(len(runs), 'run')}, {failed:,} failed"
    )


def caveats(runs: pd.DataFrame) -> list[str]:
    if runs.groupby(["problem", "seed"]).size().min() < runs["strategy"].nunique():
        return ["The strategies have not all had the same runs: compare ranks, not means."]
    return []


def summary(runs: pd.DataFrame) -> Summary:
    if runs.empty:
        return Summary("SweepResult", headline(runs))
    notes = ["Means ± standard errors. report(folder) writes a page with the learning curves."]
    table = league.cells(league.league(runs))
    return Summary("SweepResult", headline(runs), [table], [*caveats(runs), *notes])
