"""A sweep's page: the league, and the learning curves of each problem."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsample.pages.render import render, rounded
from jaxsample.sweeps.results import comparison, summary
from jaxsample.sweeps.results.looks import looks
from jaxsample.sweeps.results.standings import Standings
from jaxsample.sweeps.results.traces import Curves, Traces, quartiles

_ALL_ON, _BEST_ON = 10, 6  # of more strategies than the first, only the best are on at the start
_POINTS_IN_ALL, _POINTS_PER_CURVE = 40_000, (40, 500)


class _Column(NamedTuple):
    heading: str
    best_first: str
    format: str
    meaning: str


_COLUMNS = {
    "r2_area": _Column(
        "R² area",
        "descending",
        ".{}f",
        "The mean of the best R² so far, from the initial design to the budget: how soon the "
        "surrogate becomes good. Its interval includes the differences between problems.",
    ),
    "gap": _Column(
        "against leader",
        "descending",
        "+.{}f",
        "The difference in R² area from the first strategy, on the same problems and seeds. If its "
        "interval includes 0, the difference may be chance.",
    ),
    "r2_best": _Column("best R²", "descending", ".{}f", "The highest R² at any number of samples."),
    "error": _Column(
        "final error",
        "ascending",
        "#.3g",
        "The RMSE at the budget over the standard deviation of the truth, as a geometric mean. An "
        "error of 0.1 is an R² of 0.99, and 0.01 one of 0.9999.",
    ),
    "r2_area_rank": _Column(
        "rank, area",
        "ascending",
        ".2f",
        "The mean rank by R² area, on the problems and seeds that every strategy ran. 1 is the "
        "best, and a failed run is last.",
    ),
    "r2_best_rank": _Column("rank, best", "ascending", ".2f", "Likewise, by the best R²."),
}


def sweep_page(
    runs: pd.DataFrame, league: pd.DataFrame, trace_of: Traces, settings: Mapping[str, Any]
) -> str:
    factors, names = comparison.factors_of(runs), list(league["strategy"].unique())
    look_of = looks(runs["strategy"].unique())
    strategies = [
        {
            "name": name,
            "look": look_of[name].for_page(),
            "is_on": len(names) <= _ALL_ON or place < _BEST_ON,
        }
        for place, name in enumerate(names)
    ]
    tables = (table.reset_index(drop=True) for _, table in comparison.groups(league, factors))
    leagues = [
        _league(comparison.titled(levels), own, table, trace_of)
        for (levels, own), table in zip(comparison.groups(runs, factors), tables, strict=True)
    ]
    cases = list(comparison.groups(runs, ["problem", *factors]))
    points = int(np.clip(_POINTS_IN_ALL // (len(cases) * len(names)), *_POINTS_PER_CURVE))
    problems = [
        _problem(own, names, trace_of, points) | {"name": comparison.titled(case)}
        for case, own in cases
    ]
    return render(
        "sweep.html",
        headline=summary.headline(runs),
        leagues=leagues,
        meanings=_COLUMNS.values(),
        failures=_failures(runs),
        settings=[["setting", "value"], *([name, str(v)] for name, v in settings.items())],
        data={"strategies": strategies, "problems": problems},
    )


def _league(
    title: str, runs: pd.DataFrame, table: pd.DataFrame, trace_of: Traces
) -> dict[str, Any]:
    standings = Standings.of(runs, table, trace_of)
    return {
        "title": title,
        "verdict": [standings.verdict(), *summary.caveats(runs)],
        "rows": table.to_dict("records"),
        "columns": [
            column._asdict() | {"cells": _cells(standings.scores[score], score)}
            for score, column in _COLUMNS.items()
        ],
    }


def _cells(intervals: np.ndarray, score: str) -> list[dict[str, Any]]:
    """Each has a bar: where its interval and its mean lie among those of the column, in percent."""
    places = np.log(intervals) if score == "error" else intervals
    places = np.where(np.isnan(places), places[:, 1:2], places)
    known = places[np.isfinite(places)]
    span = np.ptp(known) if len(known) else 0
    cells: list[dict[str, Any]] = []
    # Scores that all lie near 1 need more decimals to differ.
    style = _COLUMNS[score].format.format(np.clip(1 - int(np.log10(span or 1) // 1), 3, 7))
    for values, place in zip(intervals, places, strict=True):
        low, mean, high = (format(value, style) for value in values)
        cell = {"value": values[1], "text": mean, "interval": None, "bar": None}
        if np.isnan(values[1]):
            cell["text"] = "–"
        elif score == "gap" and not cells:
            cell["text"] = "leader"
        else:
            cell["interval"] = None if np.isnan(values[0]) else f"{low} to {high}"
            cell["bar"] = np.round(100 * (place - known.min()) / span, 1).tolist() if span else None
        cells.append(cell)
    return cells


def _problem(runs: pd.DataFrame, names: list[str], trace_of: Traces, points: int) -> dict[str, Any]:
    sound, found, counts = runs[runs["status"] == "ok"], [], np.empty(0)
    for name, own in sound.groupby("strategy"):
        curves = Curves.of(own, trace_of)
        kept = np.unique(np.linspace(0, len(curves.counts) - 1, points).round().astype(int))
        counts = curves.counts[kept]
        curve: dict[str, Any] = {"strategy": names.index(name)}
        for score, digits in (("error", 3), ("rmse", 3), ("r2", 5)):
            low, median, high = rounded(quartiles(getattr(curves, score)[:, kept]), digits)
            curve[score] = {"median": median, "quartiles": [low, high] if len(own) > 1 else None}
        found.append(curve)
    found.sort(key=lambda curve: curve["strategy"])
    return {"dim": runs["dim"].iloc[0], "counts": counts, "curves": found}


def _failures(runs: pd.DataFrame) -> list[list[str]]:
    """A function that runs on the host gives reasons too."""
    keys = ["problem", *comparison.factors_of(runs), "strategy", "status", "reason"]
    keys = [key for key in keys if key in runs]
    groups = runs[runs["status"] != "ok"].fillna({"reason": ""}).groupby(keys, sort=False)
    rows = [[*map(str, key), ", ".join(map(str, own["seed"]))] for key, own in groups]
    return [[*keys, "seeds"], *rows]
