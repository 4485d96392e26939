"""The figures of fidelities, gradients and curves."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from style import legend, panels, read

BLUE, PALE, ORANGE = "#0077BB", "#CFE3F3", "#EE7733"


def _band(axes: Axes, along: pd.Series, table: pd.DataFrame) -> None:
    low, high = (table["mean"] + side * 1.96 * table["std"] for side in (-1, 1))
    axes.fill_between(along, low, high, color=PALE, label="95% band")
    axes.plot(along, table["mean"], color=BLUE, label="surrogate")
    axes.plot(along, table["truth"], "--", color="black", lw=0.9, label="simulator")


def _beside_plain(name: str, title: str) -> tuple[Figure, Axes, pd.DataFrame]:
    figure, row = panels(1, 2, 2.5, sharey=True)
    for axes, study in zip(row, ("plain", name), strict=True):
        line, runs = (
            read(f"richer_{kind}").query(f"study == '{study}'") for kind in ("lines", "runs")
        )
        _band(axes, line["x"], line)
        fine = runs[~runs["is_coarse"]]
        axes.scatter(fine["x"], fine["y"], 22, "black", zorder=3, label="run", clip_on=False)
        count = {"fine": len(fine), "coarse": len(runs) - len(fine)}
        axes.set(
            title=title.format(**count) if study == name else f"{len(fine)} runs", xlabel="input"
        )
    row[0].set(ylabel="output", ylim=(-13, 20))
    return figure, row[1], runs


def fidelity() -> Figure:
    figure, axes, runs = _beside_plain(
        "fidelity", "The same cost: {fine} fine and {coarse} coarse runs"
    )
    coarse = runs[runs["is_coarse"]]
    axes.scatter(
        coarse["x"], coarse["y"], 14, ORANGE, marker="x", lw=0.9, label="coarse run", clip_on=False
    )
    legend(figure, axes)
    return figure


def gradients() -> Figure:
    figure, axes, runs = _beside_plain("gradients", "{fine} runs with their gradients")
    reach = 0.05 / np.hypot(1, runs["slope"] / 45)
    x, y = (
        np.array([at - step, at + step])
        for at, step in ((runs["x"], reach), (runs["y"], reach * runs["slope"]))
    )
    axes.plot(x, y, color=ORANGE, lw=2.2)[0].set_label("gradient")
    legend(figure, axes)
    return figure


def curves() -> Figure:
    figure, row = panels(1, 3, 2.2, sharey=True)
    for axes, (x, curve) in zip(row, read("richer_curves").groupby("x"), strict=True):
        _band(axes, curve["time"], curve)
        axes.set(title=f"input {x:g}", xlabel="time")
    row[0].set(ylabel="swing")
    legend(figure, row[0])
    return figure


FIGURES: dict[str, Callable[[], Figure]] = {f.__name__: f for f in (fidelity, gradients, curves)}
