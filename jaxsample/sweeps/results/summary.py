"""A sweep in a few words."""

import pandas as pd

from jaxsample.pages.summary import Summary, counted, listed
from jaxsample.sweeps.results import comparison, formats, league


def headline(runs: pd.DataFrame) -> str:
    if runs.empty:
        return "no runs"
    strategies, problems, seeds = (runs[key].nunique() for key in ("strategy", "problem", "seed"))
    failed = int((runs["status"] != "ok").sum())
    others = [factor for factor in comparison.factors_of(runs) if factor != "surrogate"]
    levels = "".join(f"{name} {listed(list(map(str, runs[name].unique())))}; " for name in others)
    models = list(runs["surrogate"].unique())
    return (
        f"{counted(strategies, 'strategy', 'strategies')} on {counted(problems, 'problem')} with "
        f"{counted(seeds, 'seed')} and the surrogate{'s' * (len(models) > 1)} {listed(models)}; "
        f"{levels}{counted(len(runs), 'run')}, {failed:,} failed"
    )


def caveats(runs: pd.DataFrame) -> list[str]:
    parts = comparison.groups(runs, comparison.factors_of(runs))
    if any(
        own.groupby(["problem", "seed"]).size().min() < own["strategy"].nunique()
        for _, own in parts
    ):
        return ["The strategies have not all had the same runs: compare ranks, not means."]
    return []


def summary(runs: pd.DataFrame) -> Summary:
    if runs.empty:
        return Summary("SweepResult", headline(runs))
    table = formats.of_league(league.league(runs))
    notes = [*caveats(runs), table.note, "report(folder) writes a page with the learning curves."]
    return Summary("SweepResult", headline(runs), [table.cells], notes)
