"""The figures are drawn from the committed summaries."""

import importlib
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import Collection
from matplotlib.image import AxesImage, imread
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

FOLDER = Path(__file__).parent.parent / "paper_figs"
sys.path.append(str(FOLDER))
draw = importlib.import_module("draw")
UNMEASURED = {"spaces"}  # it draws its own points


def plotted(figure):
    """Every coordinate in the figure's axes."""
    found = []
    for artist in (child for axes in figure.axes for child in axes.get_children()):
        if isinstance(artist, Line2D):
            found.append(artist.get_xydata())
        elif isinstance(artist, Collection):
            found += [artist.get_offsets(), *(path.vertices for path in artist.get_paths())]
        elif isinstance(artist, Rectangle):
            found.append(artist.get_bbox().get_points())
        elif isinstance(artist, AxesImage):
            found.append(artist.get_array())
    return np.concatenate([np.ravel(np.asarray(part, float)) for part in found])


@pytest.mark.parametrize("name", [name for name in draw.FIGURES if name not in UNMEASURED])
def test_a_figure_depends_on_its_summaries(name, monkeypatch):
    def shrunk(path, read=pd.read_csv):
        table = read(path)
        return table.assign(**(0.9 * table.select_dtypes(float)))

    true = plotted(draw.FIGURES[name]())
    monkeypatch.setattr(pd, "read_csv", shrunk)
    assert not np.array_equal(plotted(draw.FIGURES[name]()), true, equal_nan=True)


def test_table_3_is_plotted_where_the_summary_says():
    table = pd.read_csv(FOLDER.parent / "experiments/papers/guess/guess_table.csv")
    axes = draw.FIGURES["guess_table_3"]().axes[0]
    names = [label.get_text() for label in axes.get_yticklabels()]
    dots = {names[int(y)]: x for line in axes.lines[:-1] for x, y in line.get_xydata()}
    assert dots == dict(zip(table["strategy"], table["r2_area"], strict=True))


def test_the_committed_figures_are_those_that_are_drawn(tmp_path, monkeypatch):
    assert set(draw.FIGURES) == {path.stem for path in FOLDER.glob("*.png")}
    monkeypatch.setattr(sys, "argv", ["draw.py", "guess_table_3", "--out", str(tmp_path)])
    draw.main()
    drawn, committed = (imread(folder / "guess_table_3.png") for folder in (tmp_path, FOLDER))
    assert drawn.shape == committed.shape and drawn.std() == pytest.approx(committed.std(), rel=0.1)
