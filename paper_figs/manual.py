"""The manual's own figures."""

from collections.abc import Callable

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from style import canvas, design, look, panels, read

import jaxsample as js

BLUE, ORANGE = "#0077BB", look("auto")["color"]


def narrow_peak() -> Figure:
    maps, points = read("narrow_peak_maps"), read("narrow_peak_points")
    errors = read("narrow_peak_errors").query("seed == 0").set_index("design")
    figure, row = panels(1, 3, 2.6)
    shades = {"levels": np.linspace(-0.05, 1.1, 24), "cmap": "Blues", "extend": "both"}
    contours = canvas(row[0], maps["truth"], **shades)
    row[0].set(title="The simulator", xlabel="the truth, over two inputs")
    names = {"hypercube": "Latin hypercube", "study": "jaxsample study"}
    for axes, (kind, own) in zip(row[1:], points.groupby("design", sort=False), strict=True):
        canvas(axes, maps[kind], **shades)
        axes.scatter(own["x0"], own["x1"], 9, ORANGE, edgecolors="black", lw=0.4, clip_on=False)
        error = errors.loc[kind]
        axes.set_title(f"{names[kind]}: {len(own)} runs")
        axes.set_xlabel(
            f"its surrogate: RMS error {error['rmse']:.3f},\nworst error {error['worst_error']:.2f}"
        )
    for axes in row:
        axes.set(xticks=(), yticks=())
        axes.spines[:].set_visible(True)
    figure.colorbar(contours, ax=row, shrink=0.75, ticks=(0, 0.5, 1), label="output")
    return figure


def front() -> Figure:
    maps, points = read("front_maps"), read("front_points")
    figure, row = panels(1, 3, 2.5)
    shades = {"levels": np.linspace(0, 10, 21), "cmap": "Blues", "extend": "both"}
    densities = [canvas(axes, maps[name], **shades) for axes, name in zip(row, maps, strict=True)]
    row[1].scatter(points["x0"], points["x1"], 9, ORANGE, edgecolors="k", lw=0.4, clip_on=False)
    doubt = canvas(row[2], np.log10(maps["std"]), levels=np.linspace(-3, 1, 17), extend="both")
    titles = "The simulator", f"The surrogate, from {len(points)} runs", "Its standard deviation"
    for axes, title in zip(row, titles, strict=True):
        axes.set(title=title, xticks=(), yticks=(), xlabel="temperature")
    row[0].set_ylabel("pressure")
    figure.colorbar(densities[0], ax=row[:2], shrink=0.7, ticks=(0, 5, 10), label="density")
    bar = figure.colorbar(doubt, ax=row[2], shrink=0.7)
    bar.set_ticks(range(-3, 2), labels=[f"{10.0**power:g}" for power in range(-3, 2)])
    return figure


def one_step() -> Figure:
    curves, samples = read("one_step_curves"), read("one_step_samples")
    x, known, new = curves["x"], samples[:-1], samples.iloc[-1]
    figure, (fit, score, run, update) = panels(2, 2, 3.9, sharex=True)

    def surrogate(axes: Axes, prefix: str = "") -> None:
        mean, std = curves[f"{prefix}mean"], curves[f"{prefix}std"]
        axes.plot(x, curves["truth"], ":", color="0.3", lw=1, label="simulator (unknown)")
        axes.plot(x, mean, color=BLUE, label="surrogate")
        band = (mean - 2 * std, mean + 2 * std)
        axes.fill_between(x, *band, color=BLUE, alpha=0.15, lw=0, label="± 2 standard deviations")
        axes.plot(known["x"], known["y"], "o", ms=4, color="black", label="samples")
        axes.set_ylabel("output")

    surrogate(fit)
    fit.set_title("1. Fit the surrogate to the samples")
    score.plot(x, curves["score"], ".", ms=2, color="0.3")
    score.plot(new["x"], curves["score"].max(), "o", color=ORANGE)
    score.set(title="2. Score the candidates, and pick the best", ylabel="score")
    surrogate(run)
    run.set(title="3. Run the simulator there", xlabel="input")
    surrogate(update, "next_")
    update.set(title="4. Update the surrogate, and repeat", xlabel="input")
    for axes in (score, run):
        axes.axvline(new["x"], color=ORANGE, lw=0.8)
    for axes in (run, update):
        axes.plot(new["x"], new["y"], "o", color=ORANGE, label="new sample")
        axes.sharey(fit)
    figure.legend(*run.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def gallery() -> Figure:
    groups = read("every_strategy").groupby("strategy")
    problem = js.problems.get("peaks_wide")
    values = jax.vmap(problem)(problem.from_unit(js.designs.grid(60, 2)))
    box, levels = tuple(problem.bounds[0]), np.linspace(-9, 9, 10)
    figure, grid = panels(-(-(len(groups) + 1) // 6), 6, 6.6)
    canvas(grid[0], values, box, cmap="RdBu_r", levels=levels)
    grid[0].set_title("the function")
    for axes, (strategy, points) in zip(grid[1:], groups, strict=False):
        canvas(axes, abs(values), box, colors="0.88", levels=[0.5, 9])
        design(axes, points, BLUE, size=6)
        axes.set_title(strategy)
    for axes in grid:
        axes.set(xticks=(), yticks=())
        axes.spines[:].set(visible=True, color="0.7")
    for axes in grid[len(groups) + 1 :]:
        axes.remove()
    return figure


FIGURES: dict[str, Callable[[], Figure]] = {
    "narrow_peak": narrow_peak,
    "front": front,
    "one_step": one_step,
    "gallery": gallery,
}
