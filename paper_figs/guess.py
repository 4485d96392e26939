"""The figures of Lämmle et al. (2023)."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from style import canvas, legend, line_style, lines, look, panels, read, standings


def parts() -> Figure:
    table, samples = read("guess_parts"), read("guess_samples")
    figure, (top, bottom) = panels(2, 1, 4, sharex=True)
    x, spread = table["x"], 2 * table["scale"] * table["std"]
    top.plot(x, table["truth"], "k:", label="function")
    top.plot(x, table["mean"], color="#332288", label="GP, ± 2σ")
    top.fill_between(
        x, table["mean"] - spread, table["mean"] + spread, color="#332288", alpha=0.15, lw=0
    )
    top.scatter(
        "x",
        "y",
        16,
        data=samples[:10],
        facecolors="none",
        edgecolors="k",
        label="initial",
        zorder=3,
    )
    top.scatter(
        "x", "y", 16, data=samples[10:], color=look("guess")["color"], label="chosen", zorder=3
    )
    error = abs(table["truth"] - table["mean"]) / table["scale"]
    bottom.fill_between(x, error, color="0.85", lw=0, label="true error")
    bottom.plot(x, table["std"], color="#332288", lw=0.9, label="σ")
    bottom.plot(x, table["remainder"], color="#999933", lw=0.9, label="δ")
    bottom.plot(x, table["score"], label="(δ + 1) σ", **look("guess"))
    top.set(ylabel="y", title="GUESS on gram_lee, after 20 samples")
    bottom.set(xlabel="x", ylabel="standardised units")
    for axes in (top, bottom):
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def _learning(curves: pd.DataFrame, bins: pd.DataFrame, title: str) -> Figure:
    figure, (left, right) = panels(1, 2, 2.9)
    lines(left, curves)
    right.use_sticky_edges = False
    width = 0.85 / bins["strategy"].nunique()
    for place, (strategy, own) in enumerate(bins.groupby("strategy", sort=False)):
        centres = np.arange(len(own)) - 0.425 + (place + 0.5) * width
        colour = look(strategy)["color"]
        right.bar(centres, own["high"] - own["low"], 0.8 * width, own["low"], color=colour)
        marker = {"marker": line_style(strategy)["marker"], "ms": 3, "mec": "black", "mew": 0.4}
        right.plot(centres, own["median"], ls="none", color="white", **marker)
        right.set_xticks(range(len(own)), own["samples"])
    left.set(title=f"{title}: median", xlabel="samples", ylabel="best R² so far")
    right.set(title="Quartiles over problems and seeds", xlabel="samples")
    legend(figure, left)
    return figure


def by_dimension(dim: int) -> Figure:
    tables = (read(name).query(f"dim == {dim}") for name in ("guess_curves", "guess_bins"))
    return _learning(*tables, f"{dim}-D, gp")


def by_surrogate(name: str) -> Figure:
    curves = read(f"{name}_curves")
    title = f"4-D, {name} at revision {curves['revision'].iloc[0]}"
    return _learning(curves, read(f"{name}_bins"), title)


def learnt_scales() -> Figure:
    grid, samples = read("dgcn_grid"), read("dgcn_samples").query("model == 'dgcn'")
    figure, (chirp, peak, scales, landscape) = panels(2, 2, 4.8, width_ratios=(3, 2))
    line, known = grid.query("case == 'chirp 1'"), samples.query("case == 'chirp 1'")
    for model, colour in {"kriging": "#0077BB", "dgcn": "#EE7733"}.items():
        own = line.query("model == @model")
        chirp.plot(own["x0"], own["truth"] + own["error"], color=colour, label=model)
        scales.plot(own["x0"], own["scale"], color=colour, label=model)
    chirp.plot(own["x0"], own["truth"], "k:", lw=1, label="function")
    chirp.plot(known["x0"], known["y"], "ko", ms=2.5)
    scales.plot(own["x0"], 1 / (7.8 * np.exp(2.6 * own["x0"])), "k:", lw=1, label="wavelength / 2π")
    chirp.set(title=f"A chirp, from {len(known)} samples", ylabel="y")
    scales.set(title="The learnt scale", xlabel="x", ylabel="share of the range", yscale="log")
    scales.legend()

    square = grid.query("case == 'peak 2' and model == 'dgcn'")
    known = samples.query("case == 'peak 2'")
    figure.colorbar(canvas(peak, square["truth"], levels=14), label="y")
    peak.plot(known["x0"], known["x1"], "o", ms=2, color="white", mec="black", mew=0.3)
    peak.set_title(f"A peak on a wave, from {len(known)} samples")
    logs = canvas(landscape, np.log10(square["scale"]), levels=14, cmap="Oranges_r")
    figure.colorbar(logs, label="log₁₀ of the share")
    landscape.set_title("The scale that dgcn learns")
    return figure


def dimensions() -> Figure:
    groups = read("dimension_curves").groupby("problem")
    figure, grid = panels(2, 6, 4.0, sharey="row")
    names = [f"{name}{dim}" for name in ("rosenbrock", "ackley") for dim in (3, 4, 6, 8, 16, 32)]
    for axes, name in zip(grid, names, strict=True):
        lines(axes, own := groups.get_group(name), band=True)
        axes.axhline(0.9 if "ackley" in name else 0.8, color="0.4", ls=":", lw=0.8, label="target")
        axes.set_title(f"{name}\n{own['surrogate'].iloc[0]}", fontsize=7.5)
    for axes in grid[6:]:
        axes.set_xlabel("samples")
    for axes in grid[::6]:
        axes.set_ylabel("best R² so far")
    legend(figure, grid[0])
    return figure


def proposal_time() -> Figure:
    # In 8-D, DL-ASED only ever samples corners.
    table = read("proposal_time").query("strategy != 'dl_ased' or dim < 8")
    figure, (left, right) = panels(1, 2, 2.9, sharey=True)
    for strategy, own in table.groupby("strategy", sort=False):
        at_the_budget = own.sort_values("samples").groupby("dim")["seconds"].last()
        left.plot(at_the_budget, label=strategy, **line_style(strategy))
    lines(right, table.query("dim == 4"), "seconds")
    left.set(
        yscale="log", xlabel="inputs", ylabel="seconds per proposal", title="At the full budget"
    )
    right.set(xlabel="samples", title="In 4-D")
    left.grid(axis="y", alpha=0.3)
    legend(figure, left)
    return figure


def table() -> Figure:
    rows = read("guess_table")
    rows = rows.sort_values("r2_area", ascending=False)
    figure, axes = standings(rows, "r2_area", 2.7, "26 problems, gp", "R² area")
    axes.plot(rows["published_area"], range(len(rows)), "k|", ms=9, label="published")
    axes.legend(loc="center left", frameon=True, framealpha=1, bbox_to_anchor=(0.02, 0.77))
    return figure


FIGURES: dict[str, Callable[[], Figure]] = {
    "guess_table_3": table,
    "guess_1": parts,
    **{
        f"guess_{n}": partial(by_dimension, d)
        for n, d in {2: 2, 3: 3, 4: 4, "a5": 6, "a6": 8}.items()
    },
    "guess_a7": dimensions,
    "guess_a8": partial(by_surrogate, "dgcn"),
    "guess_a9": partial(by_surrogate, "pnn"),
    "guess_a10": proposal_time,
    "dgcn_scales": learnt_scales,
}
