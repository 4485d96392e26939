"""One look for every figure, and one for each strategy."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxsample import catalog
from jaxsample.sweeps.results.figures import marked, styles

EXPERIMENTS = Path(__file__).parent.parent / "experiments"
WIDTH = 7.0  # inches: the text of a printed page

RC = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "image.cmap": "cividis",
    "savefig.dpi": 150,
}

# The colours of a sweep's report, which stay apart under colour blindness. Strategies that share
# one meet only in the league, where rows are named.
_STYLES = styles(list(catalog.STRATEGIES))
_LOOKS = {name: {"color": own["color"]} for name, own in _STYLES.items()}
_LOOKS["es_loo, q = 4"] = _LOOKS["es_loo"] | {"linestyle": ":"}


def look(strategy: str) -> dict[str, Any]:
    return _LOOKS[strategy]


def line_style(strategy: str) -> dict[str, Any]:
    """With the marker and the dashes that tell its line apart without colour."""
    return _STYLES[strategy.partition(",")[0]] | {"markersize": 3.5} | look(strategy)


def read(name: str) -> pd.DataFrame:
    return pd.read_csv(next(EXPERIMENTS.rglob(f"{name}.csv"), EXPERIMENTS / f"{name}.csv"))


def panels(rows: int, columns: int, height: float, **sharing: Any) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing).ravel()


def legend(figure: Figure, axes: Axes, columns: int = 5) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns)


def lines(axes: Axes, table: pd.DataFrame, value: str = "median", band: bool = False) -> None:
    """A curve for each strategy, and maybe its quartiles."""
    groups = table.sort_values("samples", kind="stable").groupby("strategy", sort=False)
    for place, (strategy, own) in enumerate(groups):
        style = line_style(strategy) | {"markevery": marked(len(own), place, len(groups))}
        axes.plot(own["samples"], own[value], label=strategy, **style)
        if band:
            colour = look(strategy)["color"]
            axes.fill_between(
                own["samples"], own["low"], own["high"], color=colour, alpha=0.1, lw=0
            )
    axes.grid(axis="y", alpha=0.3)


def standings(
    table: pd.DataFrame, score: str, height: float, title: str, label: str
) -> tuple[Figure, Axes]:
    """A row per strategy, the first on top: its score, and its lead over GUESS."""
    figure, (left, right) = panels(1, 2, height, sharey=True)
    for place, row in enumerate(table.to_dict("records")):
        colour = look(row["strategy"])["color"]
        left.plot(row[score], place, "o", color=colour)
        right.errorbar(row["lead"], place, xerr=row["lead_95"], fmt="o", ms=3.5, color=colour)
    right.axvline(0, color="0.6", lw=0.7)
    left.set_yticks(range(len(table)), table["strategy"])
    left.set(xlabel=label, title=title, ylim=(len(table) - 0.4, -0.6))
    right.set(xlabel="lead over guess in R² area", title="Paired, with 95% intervals")
    for axes in (left, right):
        axes.grid(axis="y", alpha=0.3)
    return figure, left


def design(
    axes: Axes, points: pd.DataFrame, colour: str, edge: str = "none", size: float = 12
) -> None:
    """Initial points as rings, and chosen ones filled."""
    first, later = points[points["initial"]], points[~points["initial"]]
    ring = "black" if edge == "none" else edge
    axes.scatter(
        first["x0"], first["x1"], size, facecolors="none", edgecolors=ring, lw=0.7, clip_on=False
    )
    axes.scatter(later["x0"], later["x1"], size, colour, edgecolors=edge, lw=0.4, clip_on=False)


def canvas(axes: Axes, values: Any, box: tuple[float, float] = (0, 1), **options: Any) -> Any:
    """Values on `js.designs.grid(side, 2)`, as filled contours."""
    side = round(len(values) ** 0.5)
    ticks = np.linspace(*box, side)
    axes.set(aspect=1, xticks=box, yticks=box)
    return axes.contourf(ticks, ticks, np.reshape(np.asarray(values), (side, side)).T, **options)
