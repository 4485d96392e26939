"""Learning curves in the manner of Lämmle et al. (2023), Figures 2 to 4, and of the error."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxsample.io import markup
from jaxsample.io.figures import PaperFigure
from jaxsample.sweeps.results import figures
from jaxsample.sweeps.results.figures import MOST_BANDS, marked, styles
from jaxsample.sweeps.results.traces import Curves, Traces, quartiles

_BINS = 5
_LEGEND_COLUMNS = 7


def learning_curves(every_run: pd.DataFrame, trace_of: Traces) -> Figure:
    """A row per dimension: median R², its spread, and median error, of the sound runs."""
    sound = every_run[every_run["status"] == "ok"]
    style_of = styles(list(every_run["strategy"].unique()))
    groups = sound.groupby(["dim", "budget"])
    legend_height = 0.25 * np.ceil(len(style_of) / _LEGEND_COLUMNS)
    size = 14, 0.4 + legend_height + 3.2 * len(groups)
    figure = PaperFigure(size, layout="constrained")
    panels = figure.subplots(len(groups), 3, squeeze=False)
    for axes, (_, runs) in zip(panels, groups, strict=True):
        _draw_row(axes, trace_of, runs, style_of)
    figures.add_legend(figure, style_of, _LEGEND_COLUMNS)
    return figure


def _draw_row(
    panels: np.ndarray, trace_of: Traces, runs: pd.DataFrame, style_of: dict[str, Any]
) -> None:
    best, spread, error = panels
    for place, (strategy, own) in enumerate(groups := runs.groupby("strategy", sort=False)):
        curves, style = Curves.of(own, trace_of), style_of[strategy]
        markers = marked(len(curves.counts), place, len(groups))
        for axes, rows in ((best, curves.r2), (error, curves.error)):
            low, median, high = quartiles(rows)
            axes.plot(curves.counts, median, markevery=markers, **style)
            if len(groups) <= MOST_BANDS:
                axes.fill_between(curves.counts, low, high, color=style["color"], alpha=0.15, lw=0)
        _draw_bars(spread, curves, style, place, len(groups))

    names = list(runs["problem"].unique())
    subject = markup.for_figure(", ".join(names)) if len(names) <= 2 else f"{len(names)} problems"
    best.set_title(f"{runs['dim'].iloc[0]}-D, {subject}: median", loc="left")
    best.set_ylabel("best R² so far")
    spread.set_title("Quartiles over the runs", loc="left")
    spread.sharey(best)
    error.set_title("Median error", loc="left")
    error.set(ylabel="RMSE / std of the truth", yscale="log")
    for axes in (best, error):
        figures.whole_ticks(axes)
    for axes in panels:
        axes.set_xlabel("samples")
        axes.use_sticky_edges = False
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", alpha=0.3)
        axes.autoscale_view()


def _draw_bars(axes: Axes, curves: Curves, style: dict[str, Any], place: int, rivals: int) -> None:
    counts, width = curves.counts, 0.8 / rivals
    bins = np.array_split(np.arange(len(counts)), min(_BINS, len(counts)))
    low, median, high = quartiles(np.stack([curves.r2[:, s].mean(axis=1) for s in bins], axis=1))
    centres = np.arange(len(bins)) - 0.4 + (place + 0.5) * width
    axes.bar(centres, high - low, 0.8 * width, low, color=style["color"], alpha=0.4)
    dots: dict[str, Any] = {"linestyle": "none", "markersize": min(5.5, 2 + 30 * width)}
    axes.plot(centres, median, **style | dots)
    axes.set_xticks(range(len(bins)), [f"{counts[s[0]]}–{counts[s[-1]]}" for s in bins])
