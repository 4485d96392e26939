"""The league of all strategies."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure
from style import look, panels, read


def leads() -> Figure:
    table = read("league").sort_values("lead", ascending=False)
    figure, (axes,) = panels(1, 1, 4.4)
    places = np.arange(len(table))
    for column, width, colour, label in [
        ("lead_95_problems", 0.8, "0.6", "95% over problems: on others like them"),
        ("lead_95", 3, "#4477AA", "95% over seeds: on these problems"),
    ]:
        ends = table["lead"] - table[column], table["lead"] + table[column]
        axes.hlines(places, *ends, lw=width, color=colour, label=label)
    axes.plot(table["lead"], places, "|", color="black")
    axes.axvline(0, color="0.6", lw=0.7)
    axes.set_yticks(places, table["strategy"])
    axes.set(xlabel="lead over guess in R² area", ylim=(len(table) - 0.4, -0.6))
    axes.set_title("40 problems, 10 seeds, gp; paired by problem and seed")
    axes.grid(axis="y", alpha=0.2)
    axes.legend(loc="upper left")
    return figure


def critical_differences() -> Figure:
    """As in Demšar (2006): a bar joins the strategies that the test cannot tell apart."""
    table = read("league").dropna(subset="rank")
    ranks, gap = table["rank"].to_numpy(), table["critical_difference"].iloc[0]
    lasts = np.searchsorted(ranks, ranks + gap) - 1
    groups = [(i, last) for i, last in enumerate(lasts) if last > max(i, lasts[:i].max(initial=0))]
    figure, (axes,) = panels(1, 1, 3.8)
    for row, (first, last) in enumerate(groups):
        axes.hlines(0.5 * (row + 1), ranks[first] - 0.08, ranks[last] + 0.08, "black", lw=2.2)
    left, right = np.floor(ranks[0]) - 1, np.ceil(ranks[-1]) + 1
    for place, (name, rank) in enumerate(zip(table["strategy"], ranks, strict=True)):
        better = place < len(ranks) / 2
        depth = len(groups) / 2 + 1.2 + min(place, len(ranks) - 1 - place)
        edge, colour = left if better else right, look(name)["color"]
        axes.plot([rank, rank, edge], [0, depth, depth], color=colour, lw=0.8, zorder=1)
        axes.text(edge, depth, f" {name} ", ha="right" if better else "left", va="center")
    axes.xaxis.set(ticks_position="top", label_position="top")
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.spines["top"].set_visible(True)
    axes.set(yticks=[], xlim=(left, right), ylim=(axes.get_ylim()[1], 0))
    axes.set_xlabel(f"mean rank on 40 problems; the critical difference is {gap:.1f}")
    return figure


FIGURES: dict[str, Callable[[], Figure]] = {
    "league": leads,
    "league_ranks": critical_differences,
}
