"""Learning curves in the manner of Lämmle et al. (2023), Figures 2 to 4."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxsample import catalog, metrics
from jaxsample.io import markup
from jaxsample.loop import Trace

Traces = Callable[[str, str, int], Trace]  # by problem, strategy and seed

# Paul Tol's muted scheme and black, which stay apart under colour blindness.
_COLOURS = (
    *("#CC6677", "#332288", "#DDCC77", "#117733", "#88CCEE"),
    *("#882255", "#44AA99", "#999933", "#AA4499", "#000000"),
)
_DASHES = ("-", "--", ":", "-.")
_BINS = 5


def styles(strategies: list[str]) -> dict[str, dict[str, Any]]:
    """A line style per strategy. A built-in one looks the same in every figure."""
    order = dict.fromkeys([*catalog.STRATEGIES, *strategies])
    looks = itertools.cycle(itertools.product(_DASHES, _COLOURS))
    known = {name: {"color": c, "linestyle": d} for name, (d, c) in zip(order, looks, strict=False)}
    known["grid"], known["random"] = ({"color": "#777777", "linestyle": d} for d in ("-", ":"))
    return {name: known[name] for name in strategies}


def learning_curves(every_run: pd.DataFrame, trace_of: Traces) -> Figure | None:
    """A row per dimension: median curves, and their spread. None if no run is sound."""
    sound = every_run[every_run["status"] == "ok"]
    if sound.empty:
        return None
    looks = styles(list(sound["strategy"].unique()))
    groups = sound.groupby(["dim", "budget"])
    figure = Figure(figsize=(11, 0.7 + 3.2 * len(groups)), layout="constrained")
    panels = figure.subplots(len(groups), 2, sharey="row", squeeze=False)
    for axes, (_, runs) in zip(panels, groups, strict=True):
        _draw_row(axes[0], axes[1], trace_of, runs, looks)
    handles = [Line2D([], [], linewidth=2, **look) for look in looks.values()]
    labels = [markup.for_figure(name) for name in looks]
    figure.legend(
        handles, labels, loc="outside lower center", ncols=min(len(looks), 5), frameon=False
    )
    return figure


def _draw_row(
    left: Axes, right: Axes, trace_of: Traces, runs: pd.DataFrame, looks: dict[str, Any]
) -> None:
    for place, (strategy, own) in enumerate(groups := runs.groupby("strategy", sort=False)):
        traces = [trace_of(run.problem, run.strategy, run.seed) for run in own.itertuples()]
        counts, look = traces[0].counts, looks[strategy]
        curves = np.asarray(metrics.running_best(np.stack([trace.r2 for trace in traces])))
        low, median, high = np.percentile(curves, [25, 50, 75], axis=0)
        left.plot(counts, median, marker="o" if len(counts) == 1 else None, **look)
        if len(groups) <= 3:  # more bands than that hide the curves
            left.fill_between(counts, low, high, color=look["color"], alpha=0.15, linewidth=0)

        bins = np.array_split(np.arange(len(counts)), min(_BINS, len(counts)))
        means = np.stack([curves[:, steps].mean(axis=1) for steps in bins], axis=1)
        low, median, high = np.percentile(means, [25, 50, 75], axis=0)
        width = 0.8 / len(groups)
        centres = np.arange(len(bins)) - 0.4 + (place + 0.5) * width
        right.bar(centres, high - low, 0.8 * width, low, color=look["color"], alpha=0.6)
        right.hlines(median, centres - 0.4 * width, centres + 0.4 * width, look["color"])
        right.set_xticks(range(len(bins)), [f"{counts[s[0]]}–{counts[s[-1]]}" for s in bins])

    names = list(runs["problem"].unique())
    subject = markup.for_figure(", ".join(names)) if len(names) <= 2 else f"{len(names)} problems"
    left.set_title(f"{runs['dim'].iloc[0]}-D, {subject}: median", loc="left")
    right.set_title("Quartiles over the runs", loc="left")
    left.set_ylabel("best R² so far")
    for axes in (left, right):
        axes.set_xlabel("samples")
        axes.use_sticky_edges = False
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", alpha=0.3)
