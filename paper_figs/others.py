"""The figures of the other four papers."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import LogLocator
from style import canvas, design, legend, lines, look, panels, read

import jaxsample as js


def es_loo_errors() -> Figure:
    figure, grid = panels(2, 3, 4.4)
    for axes, (name, table) in zip(
        grid, read("es_loo_curves").groupby("problem", sort=False), strict=True
    ):
        lines(axes, table)
        axes.set(title=name, yscale="log", xlabel="samples")
        axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}")
        axes.tick_params(axis="y", which="minor", labelleft=False)
    for axes in grid[::3]:
        axes.set_ylabel("median RMSE")
    legend(figure, grid[0], 6)
    return figure


def es_loo_designs(problem: str, *strategies: str) -> Figure:
    table = read("es_loo_designs").query("problem == @problem")
    figure, row = panels(1, len(strategies), 2.0 if len(strategies) > 2 else 3.2)
    for axes, strategy in zip(row, strategies, strict=True):
        if problem == "spikes":
            for centre in (1 / 3, 2 / 3):
                axes.add_patch(Circle((centre, centre), 0.14, color="0.9", zorder=0))
        else:
            values = jax.vmap(js.problems.get(problem))(js.designs.grid(60, 2))
            canvas(axes, values, cmap="Greys", alpha=0.35, levels=10)
        colour = look(strategy.partition(",")[0])["color"]
        design(axes, table[table["strategy"] == strategy], colour)
        axes.set(title=strategy, aspect=1, xlim=(0, 1), ylim=(0, 1), xticks=(0, 1), yticks=(0, 1))
    return figure


def lola_designs() -> Figure:
    table = pd.concat([read("lola_designs"), read("lola_shekel_designs")])
    groups = table.groupby(["problem", "strategy"], sort=False)
    figure, grid = panels(2, 4, 4.0)
    for axes, ((name, strategy), points) in zip(grid, groups, strict=True):
        problem = js.problems.get(name)
        values = abs(jax.vmap(problem)(problem.from_unit(js.designs.grid(60, 2))))
        canvas(axes, values**0.5, tuple(problem.bounds[0]), cmap="Greys", alpha=0.35, levels=8)
        design(axes, points, look(strategy)["color"])
        axes.set_title(f"{name}\n{strategy}", fontsize=7.5)
    return figure


def fischer_map(strategy: str, label: str) -> Figure:
    maps, points = read("fischer_maps"), read("fischer_points").query(f"strategy == '{strategy}'")
    figure, pair = panels(1, 2, 2.9)
    for step, axes in enumerate(pair):
        figure.colorbar(
            canvas(axes, maps[f"{strategy} {step}"], levels=14), ax=axes, label=label, shrink=0.85
        )
        known, pick = points[: 10 + step], points.iloc[10 + step]
        axes.scatter(
            known["x0"], known["x1"], 16, "white", edgecolors="black", lw=0.6, clip_on=False
        )
        axes.scatter(
            pick["x0"],
            pick["x1"],
            70,
            look(strategy)["color"],
            marker="X",
            edgecolors="white",
            clip_on=False,
            zorder=3,
        )
        axes.set_title(f"{strategy}: the {('first', 'second')[step]} pick")
    return figure


def fischer_errors() -> Figure:
    groups = read("fischer_errors").groupby("model")
    figure, row = panels(1, len(groups), 3.0, sharey=True)
    for axes, (model, table) in zip(row, groups, strict=True):
        for place, (strategy, own) in enumerate(table.groupby("strategy", sort=False)):
            errors, x = own.iloc[:, 3:].to_numpy(), np.arange(6) + 0.2 * (place - 1)
            axes.plot(x, errors.T, ".", ms=2.5, alpha=0.4, **look(strategy))
            style = {"marker": "o", "ms": 4, "mec": "white", "zorder": 3, **look(strategy)}
            axes.plot(x, errors.mean(axis=0), label=strategy, **style)
        axes.set(title=model, yscale="log", xlabel="batches of two")
        axes.legend(loc="lower left")
    row[0].set_ylabel("relative MSE: each run, and the mean")
    return figure


def wmvas_designs() -> Figure:
    maps, groups = read("wmvas_maps"), read("wmvas_designs").groupby("strategy", sort=False)
    figure, row = panels(1, 4, 1.9)
    levels = np.linspace(maps.min().min(), maps.max().max(), 15)
    for axes, (strategy, points) in zip(row, groups, strict=True):
        contours = canvas(axes, maps[strategy], levels=levels, cmap="Greys", alpha=0.6)
        design(axes, points, look(strategy)["color"], edge="black")
        axes.set_title(strategy)
    figure.colorbar(contours, ax=row, label="prediction", shrink=0.8, format="%.1f")
    return figure


def wmvas_errors() -> Figure:
    figure, grid = panels(2, 2, 4.6, sharex=True, sharey=True)
    groups = read("wmvas_curves").groupby(["problem", "metric"])
    titles = {"gaussian_mixture": "100 mixtures", "one_mixture": "One mixture, 100 starts"}
    for axes, ((problem, metric), table) in zip(grid, groups, strict=True):
        lines(axes, table, "mean", band=True)
        axes.set(title=f"{titles[problem]}: mean {metric.upper()}, and quartiles", yscale="log")
    for axes in grid[2:]:
        axes.set_xlabel("samples")
    legend(figure, grid[0])
    return figure


FIGURES: dict[str, Callable[[], Figure]] = {
    "es_loo_3": partial(es_loo_designs, "franke", "es_loo, unrepelled", "es_loo"),
    "es_loo_7": partial(es_loo_designs, "spikes", "es_loo", "mmse", "eigf", "mice"),
    "es_loo_8_9": es_loo_errors,
    "es_loo_10": partial(
        es_loo_designs, "spikes", "eigf", "eigf, repelled", "mmse", "mmse, repelled"
    ),
    "lola_6_4": lola_designs,
    "fischer_1": partial(fischer_map, "mmse", "variance"),
    "fischer_2": partial(fischer_map, "imse", "fall in the mean variance"),
    "fischer_3": partial(fischer_map, "farthest", "distance"),
    "fischer_4": partial(fischer_map, "s_optimal", "S-value"),
    "fischer_5": fischer_errors,
    "wmvas_3": wmvas_designs,
    "wmvas_4": wmvas_errors,
}
