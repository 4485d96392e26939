"""How each strategy's line is drawn. Its marker and its dashes tell it apart without colour."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.markers import MarkerStyle
from matplotlib.transforms import Affine2D

from jaxsample import catalog

# Paul Tol's muted scheme and black, which stay apart under colour blindness.
_COLOURS = (
    *("#CC6677", "#332288", "#DDCC77", "#117733", "#88CCEE"),
    *("#882255", "#44AA99", "#999933", "#AA4499", "#000000"),
)
_OWN_COLOURS = {"auto": "#EE7733", "grid": "#777777", "random": "#777777"}
# Matplotlib's names and Plotly's. Eleven markers, seven dashes and two fills make 154 looks.
_MARKERS = {
    "o": "circle",
    "s": "square",
    "^": "triangle-up",
    "D": "diamond",
    "v": "triangle-down",
    "P": "cross",
    "X": "x",
    "*": "star",
    "<": "triangle-left",
    ">": "triangle-right",
    "d": "diamond-tall",
}
# Lengths, on and off, in pixels.
_DASHES = ((), (7, 3), (2, 2), (8, 3, 2, 3), (13, 4), (4, 5), (10, 2, 2, 2, 2, 2))


@dataclass(frozen=True)
class Look:
    colour: str
    dash: tuple[int, ...]
    marker: str
    is_filled: bool

    def for_figure(self) -> dict[str, Any]:
        """Matplotlib's keywords. It measures dashes in widths of the line."""
        return {
            "color": self.colour,
            "linestyle": (0, tuple(length / 2 for length in self.dash)) if self.dash else "-",
            "marker": self.marker,
            "markerfacecolor": self.colour if self.is_filled else "white",
            "markersize": 5.5,
        }

    def for_page(self) -> dict[str, Any]:
        """With Plotly's name for the marker, and its outline in SVG for the legend."""
        style = MarkerStyle(self.marker)
        path = style.get_path().transformed(style.get_transform())
        corners = np.asarray(path.transformed(Affine2D().scale(8, -8)).to_polygons()[0])
        outline = "M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in corners) + "Z"
        return vars(self) | {"symbol": _MARKERS[self.marker], "outline": outline}


def looks(strategies: Iterable[str]) -> dict[str, Look]:
    """A look for each strategy. A built-in one has the same in every figure."""
    names = list(strategies)
    order = list(dict.fromkeys([*catalog.STRATEGIES, *names]))
    return {name: _look(name, order.index(name)) for name in names}


def _look(name: str, place: int) -> Look:
    turn, marker = divmod(place, len(_MARKERS))
    colour = _OWN_COLOURS.get(name, _COLOURS[place % len(_COLOURS)])
    return Look(colour, _DASHES[place % len(_DASHES)], list(_MARKERS)[marker], turn % 2 == 0)
