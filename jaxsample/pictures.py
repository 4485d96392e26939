"""A picture of a run between two samples."""

import contextlib
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxsample import stepping
from jaxsample.errors import InputError
from jaxsample.io.figures import PaperFigure
from jaxsample.sources import Source
from jaxsample.stepping import State

_POINTS_ALONG = {1: 400, 2: 60}
_MODEL, _SCORE, _NEXT = "#332288", "#117733", "#EE7733"


def plot(state: State) -> Figure:
    """The truth, the surrogate with its 95% band, the acquisition function and the next point.

    It takes one input or two. The truth is left out where it would take calls of a simulator.
    """
    next_point = np.asarray(stepping.ask(state)) * (np.nan if state.done else 1)
    if (problem := state.source.problem).dim not in _POINTS_ALONG:
        raise InputError(
            f"{problem.name!r} has {problem.dim} inputs, and a picture takes 1 or 2; draw a slice "
            "from js.predict and js.acquisition."
        )
    axes = np.array([np.linspace(a, b, _POINTS_ALONG[problem.dim]) for a, b in problem.bounds])
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, problem.dim)
    values = dict(zip(("mean", "std"), stepping.predict(state, points), strict=True))
    with contextlib.suppress(InputError):  # a strategy without scores
        values["acquisition"] = stepping.acquisition(state, points)
    if type(state.source) is Source:
        with jax.enable_x64(state.responses.dtype == np.float64):
            values = {"truth": jax.jit(jax.vmap(problem.instance(state.key)))(points)} | values
    x, y = np.asarray(state.x), np.asarray(state.y)
    shown: Any = {name: np.ma.masked_invalid(np.asarray(each)) for name, each in values.items()}
    if problem.dim == 1:
        return _curves(axes[0], shown, x[:, 0], y, next_point[0])
    return _maps(axes, shown, x, next_point)


def _curves(
    along: np.ndarray, values: dict[str, np.ndarray], x: np.ndarray, y: np.ndarray, chosen: float
) -> Figure:
    figure = PaperFigure((6, 4), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    mean, reach = values["mean"], 1.96 * values["std"]
    if "truth" in values:
        above.plot(along, values["truth"], "k--", linewidth=1, label="truth")
    above.plot(along, mean, color=_MODEL, label="mean")
    above.fill_between(along, mean - reach, mean + reach, fc=_MODEL, alpha=0.15, label="95% band")
    above.plot(x, y, "ko", markersize=4, label="samples")
    if "acquisition" in values:
        below.plot(along, values["acquisition"], color=_SCORE)
    for panel in (above, below):
        panel.axvline(chosen, color=_NEXT, label="next point" if panel is above else None)
        panel.spines[["top", "right"]].set_visible(False)
    above.set_ylabel("y")
    below.set(xlabel="x", ylabel="acquisition")
    figure.legend(loc="outside upper center", ncols=5, frameon=False, columnspacing=1)
    return figure


def _maps(
    along: np.ndarray, values: dict[str, np.ndarray], x: np.ndarray, chosen: np.ndarray
) -> Figure:
    figure = PaperFigure((6.5, 5.5), layout="constrained")
    outputs = np.ma.concatenate([values[name] for name in ("truth", "mean") if name in values])
    for place, (name, each) in enumerate(values.items(), 1):
        panel: Axes = figure.add_subplot(2, 2, place, title=name)
        colours: dict[str, Any] = {"cmap": "Greens" if name == "acquisition" else "Purples"}
        if name in ("truth", "mean"):
            colours = {"cmap": "viridis", "vmin": outputs.min(), "vmax": outputs.max()}
        heights = each.reshape(len(along[1]), -1)
        figure.colorbar(panel.pcolormesh(*along, heights, rasterized=True, **colours))
        marks: dict[str, Any] = {"linestyle": "none", "markeredgecolor": "white", "clip_on": False}
        lines = panel.plot(*x.T, "ko", markersize=5, label="samples", **marks)
        lines += panel.plot(*chosen, "*", color=_NEXT, markersize=15, label="next point", **marks)
    figure.legend(handles=lines, loc="outside upper center", ncols=2, frameon=False)
    return figure
