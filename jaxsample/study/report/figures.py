"""The still figures of a study's report."""

import itertools
import math
import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxsample.emulator.analysis import held_out_curves
from jaxsample.emulator.fitted import Fitted
from jaxsample.io.markup import for_figure
from jaxsample.spaces.inputs.base import Input
from jaxsample.spaces.inputs.levels import Names
from jaxsample.spaces.inputs.ranges import Range
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import Run, points_of
from jaxsample.spaces.space import Space
from jaxsample.spaces.transform import LogAxis
from jaxsample.study.report.evidence import Evidence
from jaxsample.study.report.slices import bands, by_influence, centre_of, line

_BLUE, _PALE, _RED, _GREY = "#332288", "#88CCEE", "#CC6677", "#777777"
_MARKERS = {
    "ok": {"color": _BLUE, "marker": "o", "s": 12},
    "failed": {"color": _RED, "marker": "x", "s": 24},
    "incomplete": {"edgecolor": _BLUE, "facecolor": "none", "marker": "o", "s": 12},
    "pending": {"edgecolor": _GREY, "facecolor": "none", "marker": "o", "s": 24},
}
_SLICED_INPUTS = 8
_PAIRED_INPUTS = 4
_NAMED_TICKS = 16


def _panels(count: int, title: str, columns: int = 4) -> tuple[Figure, list[Axes]]:
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(max(3.3 * columns, 5.5), 0.5 + 3 * rows), layout="constrained")
    figure.suptitle(title)
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _label(axes: Axes, axis: str, each: Input) -> None:
    scale = "log" if isinstance(each.axis, LogAxis) else "linear"
    axes.set(**{f"{axis}label": for_figure(each.name), f"{axis}scale": scale})
    if isinstance(each, Names):
        shown = range(0, len(each.levels), math.ceil(len(each.levels) / _NAMED_TICKS))
        names = [for_figure(textwrap.fill(each.levels[i][:40], 14)) for i in shown]
        is_crowded = axis == "x" and sum(map(len, names)) > 28
        getattr(axes, f"set_{axis}ticks")(shown, names, rotation=90 if is_crowded else 0)
        axes.set(**{f"{axis}lim": (-0.5, len(each.levels) - 0.5)})


def predicted_against_actual(evidence: Sequence[Evidence], labels: Sequence[str]) -> Figure:
    figure, panels = _panels(len(evidence), "Cross-validation, with 95% intervals")
    for axes, each, label in zip(panels, evidence, labels, strict=True):
        actual, (low, predicted, high) = each.observed[each.judged], each.band[:, each.judged]
        axes.plot(np.sort(actual), np.sort(actual), color=_GREY, linewidth=0.8)
        axes.vlines(actual, low, high, color=_PALE)
        axes.plot(actual, predicted, "o", ms=3, color=_BLUE)
        scale = "log" if each.is_log and len(actual) else "linear"
        axes.set(xlabel=f"actual {for_figure(label)}", xscale=scale)
        axes.set(ylabel="predicted from the other runs", yscale=scale)
    return figure


def curves(fitted: Fitted, outputs: Outputs, evidence: Sequence[Evidence]) -> Figure:
    """A row for each output with a size: its best, median and worst predicted run."""
    title = "Runs, and their prediction from the other runs with 95% bands"
    figure, panels = _panels(3 * len(evidence), title, columns=3)
    for row, each in enumerate(evidence):
        positions, found = held_out_curves(fitted, outputs, each.name)
        for axes, curve in zip(panels[3 * row :], found, strict=False):
            marker = "." if len(positions) <= _NAMED_TICKS else None
            axes.fill_between(positions, curve.low, curve.high, color=_PALE)
            axes.plot(positions, curve.predicted, color=_BLUE, marker=marker, label="predicted")
            axes.plot(positions, curve.actual, "--", color=_RED, marker=marker, label="actual")
            axes.set(title=f"{curve.label}: run {each.runs[curve.run]}", xlabel="position")
            axes.set(ylabel=for_figure(each.name), yscale="log" if each.is_log else "linear")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    return figure


def slices(fitted: Fitted, outputs: Outputs, sensitivity: pd.DataFrame) -> Figure:
    """Each output along each input, through the centre of the space."""
    space, title = fitted.space, "Slices through the centre, with 95% bands"
    shown, centre = sorted(by_influence(space, sensitivity)[:_SLICED_INPUTS]), centre_of(space)
    figure, panels = _panels(
        len(outputs) * len(shown), title, len(shown) if len(outputs) > 1 else 4
    )
    for place, column in enumerate(shown):
        x, each = line(space, centre, column), space.inputs[column]
        curves = zip(outputs, bands(outputs, *fitted.moments(x)), strict=True)
        for row, (name, (low, mean, high)) in enumerate(curves):
            axes = panels[row * len(shown) + place]
            if isinstance(each, Names):
                axes.vlines(x[:, column], low, high, color=_PALE, linewidth=5)
                axes.plot(x[:, column], mean, "o", color=_BLUE)
            else:
                axes.fill_between(x[:, column], low, high, color=_PALE)
                is_sparse = math.isfinite(each.size) or len(x) == 1
                axes.plot(x[:, column], mean, color=_BLUE, marker="." if is_sparse else None)
            axes.set(ylabel=for_figure(name), yscale="log" if name in outputs.logs else "linear")
            _label(axes, "x", each)
            if place:
                axes.sharey(panels[row * len(shown)])
    for axes in panels:
        axes.autoscale_view()
    return figure


def design(space: Space, runs: Sequence[Run], sensitivity: pd.DataFrame) -> Figure:
    """Where the runs are: pairs of the most influential inputs, or one input against run number."""
    paired = sorted(by_influence(space, sensitivity)[:_PAIRED_INPUTS])
    pairs = list(itertools.combinations(paired, 2))
    figure, panels = _panels(max(1, len(pairs)), "Where the runs are", columns=3)
    x = np.column_stack([points_of(runs, space), np.arange(1, len(runs) + 1)])
    inputs = [*space.inputs, Range("run", 1, len(runs))]
    statuses = np.array([run.status for run in runs])
    for axes, (across, up) in zip(panels, pairs or [(int(space.free.argmax()), -1)], strict=True):
        for status, marker in _MARKERS.items():
            if (chosen := statuses == status).any():
                axes.scatter(x[chosen, across], x[chosen, up], label=status, **marker)  # type: ignore[arg-type]
        _label(axes, "x", inputs[across])
        _label(axes, "y", inputs[up])
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure


def sobol_bars(sensitivity: pd.DataFrame) -> Figure:
    groups = sensitivity.groupby("output", sort=False)
    figure, panels = _panels(len(groups), "Sobol indices")
    for axes, (output, indices) in zip(panels, groups, strict=True):
        indices = indices.nlargest(2 * _SLICED_INPUTS, "total")[::-1]
        places = np.arange(len(indices))
        axes.barh(places, indices["total"], color=_PALE, label="total")
        axes.barh(places, indices["first_order"], 0.4, color=_BLUE, label="first order")
        axes.set_yticks(places, [for_figure(name) for _, name in indices.index])
        axes.set(xlim=(0, 1), xlabel="share of the variance", title=for_figure(output))
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    return figure
