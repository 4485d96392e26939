"""Figures the width of a paper's page, with a small panel for each problem and level."""

import math
import textwrap
from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from jaxsample.io import markup
from jaxsample.io.figures import PaperFigure
from jaxsample.sweeps.results import comparison
from jaxsample.sweeps.results.looks import looks
from jaxsample.sweeps.results.traces import Curves, Traces, traces_of

MOST_BANDS = 3  # more would hide the curves
_MARKERS_PER_LINE = 5
_WIDTH, _ROW_HEIGHT, _COLUMNS = 6.0, 1.6, 4  # inches
_MOST_PROBLEMS = 4  # with more, those of one dimension share a panel
_TYPE: Any = {"font.size": 8, "axes.titlesize": 8, "lines.linewidth": 1.1}
_LABELS = {"error": "RMSE / std of the truth", "r2": "best R² so far", "coverage": "coverage, 95%"}


def styles(strategies: list[str]) -> dict[str, dict[str, Any]]:
    """Matplotlib's keywords for each strategy's line."""
    return {name: look.for_figure() for name, look in looks(strategies).items()}


def marked(count: int, place: int, lines: int) -> slice:
    """Which points of a line have its marker. Lines take turns, so that markers do not pile up."""
    stride = max(1, count // _MARKERS_PER_LINE)
    return slice(place * stride // lines, None, stride)


def whole_ticks(axes: Axes, most: Any = "auto") -> None:
    axes.xaxis.set_major_locator(
        MaxNLocator(most, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    )


def add_legend(figure: Figure, style_of: dict[str, dict[str, Any]], columns: int) -> None:
    figure.legend(
        [Line2D([], [], **style) for style in style_of.values()],
        [markup.for_figure(name) for name in style_of],
        loc="outside lower center",
        ncols=min(len(style_of), columns),
        handlelength=4,
        frameon=False,
    )


def _panels(
    runs: pd.DataFrame, parts: list[tuple[str, pd.DataFrame]], labels: tuple[str, str]
) -> tuple[Figure, list[Axes], dict[str, Any]]:
    names = list(runs["strategy"].unique())
    style_of = {name: style | {"markersize": 3.5} for name, style in styles(names).items()}
    columns = math.ceil(len(parts) / (rows := math.ceil(len(parts) / _COLUMNS)))
    abreast = max(1, 100 // (max(map(len, names)) + 12))  # as many names as fit in the width
    height = rows * _ROW_HEIGHT * (1.5 if columns < 3 else 1) + 0.2 * (len(names) // abreast + 2)
    figure = PaperFigure((_WIDTH, height), layout="constrained")
    panels = [figure.add_subplot(rows, columns, 1 + place) for place in range(len(parts))]
    for axes, (title, _) in zip(panels, parts, strict=True):
        lines = textwrap.fill(title, 72 // columns, break_long_words=False).replace(
            "\N{NO-BREAK SPACE}", " "
        )
        axes.set_title(markup.for_figure(lines), loc="left")
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", alpha=0.3)
        axes.tick_params(which="both", labelsize=7)
    for axes in panels[-columns:]:
        axes.set_xlabel(markup.for_figure(labels[0]))
    figure.supylabel(markup.for_figure(labels[1]), size="medium")
    add_legend(figure, style_of, abreast)
    return figure, panels, style_of


def _by_level(runs: pd.DataFrame, factors: list[str], *first: str) -> Iterator[tuple[str, Any]]:
    for levels, own in comparison.groups(runs, factors):
        parts = (comparison.titled(dict([level])) for level in levels.items())
        yield ", ".join([*first, *(p.replace(" ", "\N{NO-BREAK SPACE}") for p in parts)]), own


@matplotlib.rc_context(_TYPE)
def curves(every_run: pd.DataFrame, trace_of: Traces, metric: str) -> Figure:
    """Medians over the sound runs, and for few strategies a band between the quartiles."""
    sound, factors = every_run[every_run["status"] == "ok"], comparison.factors_of(every_run)
    is_each = sound["problem"].nunique() <= _MOST_PROBLEMS
    subjects = sound["problem"] if is_each else sound["dim"].map("{}-D".format)
    by_subject = sound.assign(subject=subjects).groupby("subject", sort=False)
    parts = [part for name, own in by_subject for part in _by_level(own, factors, name)]
    label = f"median {_LABELS.get(metric, metric)}"
    figure, panels, style_of = _panels(every_run, parts, ("samples", label))
    first: dict[str, Axes] = {}
    for axes, (_, runs) in zip(panels, parts, strict=True):
        for place, (name, own) in enumerate(rivals := runs.groupby("strategy", sort=False)):
            table = _quartiles(own, trace_of, metric)
            every, colour = marked(len(table), place, len(rivals)), style_of[name]["color"]
            axes.plot(table.index, table[0.5], markevery=every, **style_of[name])
            if len(rivals) <= MOST_BANDS:
                axes.fill_between(table.index, table[0.25], table[0.75], fc=colour, alpha=0.15)
        whole_ticks(axes, 4)
        if (leader := first.setdefault(runs["subject"].iloc[0], axes)) is not axes:
            axes.sharey(leader)
        if metric == "coverage":
            axes.axhline(0.95, color="grey", linewidth=0.6)
    lowest = min(axes.dataLim.ymin for axes in panels)
    for axes in first.values():
        if lowest > 0 and metric not in ("r2", "coverage", "nlpd"):
            _logarithmic(axes)
        axes.autoscale()
    return figure


def _logarithmic(axes: Axes) -> None:
    axes.set_yscale("log")
    axes.autoscale()
    low, high = axes.get_ylim()
    steps = [1] if high > 100 * low else [1, 2, 5] if high > 4 * low else range(1, 10)
    axes.yaxis.set_major_locator(LogLocator(subs=steps))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())


def _quartiles(runs: pd.DataFrame, trace_of: Traces, metric: str) -> pd.DataFrame:
    """A row for each sample count."""
    tables = []
    for _, own in runs.groupby("problem", sort=False):
        usual = Curves.of(own, trace_of)
        if (rows := vars(usual).get(metric)) is None:
            curves = ({"wrmse": t.wrmse, **t.metrics}.get(metric) for t in traces_of(own, trace_of))
            rows = [np.nan * usual.counts if curve is None else curve for curve in curves]
        tables.append(pd.DataFrame(rows, columns=usual.counts))
    return pd.concat(tables).quantile([0.25, 0.5, 0.75]).T.sort_index()


@matplotlib.rc_context(_TYPE)
def profiles(table: pd.DataFrame, metric: str) -> Figure:
    parts = list(_by_level(table, comparison.factors_of(table)))
    labels = f"threshold of {metric}", "share of the runs that reach it"
    figure, panels, style_of = _panels(table, parts, labels)
    for axes, (_, part) in zip(panels, parts, strict=True):
        for place, (name, own) in enumerate(rivals := part.groupby("strategy", sort=False)):
            every = marked(len(own), place, len(rivals))
            axes.plot(own["threshold"], own["share"], markevery=every, **style_of[name])
        axes.set_ylim(-0.03, 1.03)
    return figure
