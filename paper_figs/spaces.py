"""The figures of spaces other than a box."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure
from scipy import stats
from style import look, panels

import jaxsample as js

ORANGE, PALE = look("auto")["color"], "#DDE8F2"
RUNS = 24


def spaces() -> Figure:
    figure, (levels, laws, mixture, pool) = panels(1, 4, 2.05)
    alloys = ["steel", "brass", "tin"]
    study = js.Study({"alloy": {"levels": alloys}, "depth": {"low": 1, "high": 4, "step": 0.25}})
    x = study.ask(15)
    levels.plot(*np.meshgrid(range(3), np.arange(1, 4.1, 0.25)), "o", color=PALE, ms=6)
    designs = {levels: np.array([(alloys.index(alloy), depth) for alloy, depth in x])}
    levels.set(title="Levels and steps", xlim=(-0.5, 2.5), xlabel="alloy", ylabel="depth")
    levels.set_xticks(range(3), alloys)

    load, area = stats.norm(2, 1.5), stats.lognorm(0.4)
    grid = np.meshgrid(np.linspace(-3, 7, 80), np.linspace(0.1, 3, 80))
    density = load.pdf(grid[0]) * area.pdf(grid[1])
    laws.contourf(*grid, density / density.max(), [0.02, 0.2, 0.6, 1], cmap="Blues", vmax=2.5)
    designs[laws] = js.Study([load, area]).ask(RUNS)
    laws.set(title="Distributions", xlabel="load, normal", ylabel="area, log-normal")

    shares = dict.fromkeys("abc", (0, 1))
    designs[mixture] = js.Study(shares, constraints=["a + b + c == 1", "a <= 2*b"]).ask(RUNS)
    mixture.fill([0, 2 / 3, 0], [0, 1 / 3, 1], color=PALE)
    mixture.set(title="a + b + c = 1, a ≤ 2b", xlabel="a", ylabel="b", xlim=(-0.05, 1))

    rng = np.random.default_rng(0)
    turns = rng.uniform(0, 4, 400)
    rows = np.c_[np.cos(turns), np.sin(turns)] + rng.normal(0, 0.12, (400, 2))
    pool.plot(*rows.T, "o", color=PALE, ms=3)
    designs[pool] = js.Study([(-2, 2)] * 2, candidates=rows).ask(RUNS)
    pool.set(title="A pool of rows", xlabel="width", ylabel="depth")

    for axes, points in designs.items():
        axes.scatter(*points.T[:2], 11, ORANGE, edgecolors="black", lw=0.4, zorder=3)
    return figure


FIGURES: dict[str, Callable[[], Figure]] = {"spaces": spaces}
