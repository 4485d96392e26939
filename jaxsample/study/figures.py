"""The figures of a study's report."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxsample.emulator.analysis import Z_95
from jaxsample.emulator.emulator import Emulator
from jaxsample.io.markup import for_figure
from jaxsample.spaces.runs import Run, points_of
from jaxsample.spaces.space import Input, Space

_BLUE, _PALE, _RED, _GREY = "#332288", "#88CCEE", "#CC6677", "#777777"
_MARKERS = {
    "ok": {"color": _BLUE, "marker": "o", "s": 12},
    "failed": {"color": _RED, "marker": "x", "s": 24},
    "pending": {"edgecolor": _GREY, "facecolor": "none", "marker": "o", "s": 24},
}
_SLICED_INPUTS = 8
_PAIRED_INPUTS = 4
_SLICE_POINTS = 128


def _panels(count: int, title: str, columns: int = 4) -> tuple[Figure, list[Axes]]:
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(max(3.3 * columns, 5.5), 0.5 + 3 * rows), layout="constrained")
    figure.suptitle(title)
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _most_influential(space: Space, sensitivity: pd.DataFrame, count: int) -> list[int]:
    influence = sensitivity["total"].to_numpy().reshape(-1, space.dim).max(axis=0)
    return sorted(np.argsort(-influence, kind="stable")[:count])


def _label(axes: Axes, axis: str, each: Input) -> None:
    axes.set(
        **{f"{axis}label": for_figure(each.name), f"{axis}scale": "log" if each.log else "linear"}
    )


def predicted_against_actual(emulator: Emulator) -> Figure:
    figure, panels = _panels(len(emulator.outputs), "Cross-validation, with 95% intervals")
    columns = (np.reshape(values, (len(values), -1)).T for values in emulator.cross_validate())
    for axes, name, actual, predicted, std in zip(panels, emulator.outputs, *columns, strict=True):
        axes.axline((actual[0], actual[0]), slope=1, color=_GREY, linewidth=0.8)
        axes.errorbar(actual, predicted, Z_95 * std, fmt="o", ms=3, color=_BLUE, ecolor=_PALE)
        axes.set(xlabel=f"actual {for_figure(name)}", ylabel="predicted from the other runs")
    return figure


def slices(emulator: Emulator, space: Space, sensitivity: pd.DataFrame) -> Figure:
    """Each output along each input, through the centre of the space."""
    shown = _most_influential(space, sensitivity, _SLICED_INPUTS)
    outputs, title = emulator.outputs, "Slices through the centre, with 95% bands"
    figure, panels = _panels(
        len(outputs) * len(shown), title, len(shown) if len(outputs) > 1 else 4
    )
    for place, column in enumerate(shown):
        unit = np.full((_SLICE_POINTS, space.dim), 0.5)
        unit[:, column] = np.linspace(0, 1, _SLICE_POINTS)
        x, each = np.unique(space.from_unit(unit), axis=0), space.inputs[column]
        means, stds = (values.reshape(len(x), -1).T for values in emulator.predict(x))
        for row, (name, mean, std) in enumerate(zip(outputs, means, stds, strict=True)):
            axes = panels[row * len(shown) + place]
            axes.fill_between(x[:, column], mean - Z_95 * std, mean + Z_95 * std, color=_PALE)
            axes.plot(x[:, column], mean, color=_BLUE, marker="." if each.integer else None)
            axes.set_ylabel(for_figure(name))
            _label(axes, "x", each)
            if place:
                axes.sharey(panels[row * len(shown)])
    for axes in panels:
        axes.autoscale_view()
    return figure


def design(space: Space, runs: Sequence[Run], sensitivity: pd.DataFrame) -> Figure:
    """Where the runs are: pairs of the most influential inputs, or one input against run number."""
    pairs = list(itertools.combinations(_most_influential(space, sensitivity, _PAIRED_INPUTS), 2))
    figure, panels = _panels(max(1, len(pairs)), "Where the runs are", columns=3)
    x = np.column_stack([points_of(runs, space), np.arange(1, len(runs) + 1)])
    inputs = [*space.inputs, Input("run", 1, len(runs))]
    statuses = np.array([run.status for run in runs])
    for axes, (across, up) in zip(panels, pairs or [(0, 1)], strict=True):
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
