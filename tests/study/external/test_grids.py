"""Curves whose times differ from run to run."""

import json

import numpy as np
import pytest

from jaxsample.errors import InputError
from jaxsample.study.solvers.attempt import RunFailed
from jaxsample.study.solvers.external.grids import Grids
from jaxsample.study.solvers.external.notes import Notes
from jaxsample.study.solvers.external.results import Reader

pytestmark = pytest.mark.quick

LAYOUTS = {
    "bare.dat": lambda path, t, u: np.savetxt(path, np.c_[t, u]),
    "bare.npy": lambda path, t, u: np.save(path, np.c_[t, u]),
    "first.csv": lambda path, t, u: np.savetxt(path, np.c_[t, -u, u], "%g", ",", header="s,v,u"),
    "index.txt": lambda path, t, u: np.savetxt(path, np.c_[: len(t), t, u], header="Index Time u"),
    "lists.json": lambda path, t, u: path.write_text(json.dumps({"time": [*t], "u": [*u]})),
    "lists.txt": lambda path, t, u: path.write_text(f"t = {t.tolist()}\nu = {u.tolist()}"),
    "lists.npz": lambda path, t, u: np.savez(path, time=t, u=u),
}


@pytest.fixture
def read(tmp_path):
    def read(times, file="bare.dat", size=4, **grid):
        LAYOUTS[file](tmp_path / file, np.array(times, float), 3 * np.array(times, float) + 1)
        notes, sizes = Notes(tmp_path / "notes"), {"u": size}
        reader = Reader(["u"], [], [file], {}, sizes=sizes, grids=Grids.of(grid, sizes, notes))
        values = reader.read(tmp_path, tmp_path)["u"]
        notes.announce(set())
        return values.tolist()

    return read


@pytest.mark.parametrize("file", LAYOUTS)
def test_other_steps_are_interpolated_and_another_span_is_refused(read, file, caplog):
    assert read([0, 1, 2, 4], file) == read([0, 1, 2, 4], file) == [1, 4, 7, 13]
    assert not caplog.text
    assert read([0, 0.5, 3, 4], file) == pytest.approx([1, 4, 7, 13])
    assert "interpolated" in caplog.text
    with pytest.raises(RunFailed, match=r"0, 2 \.\.\. 8, but in the first run at 0, 1 \.\.\. 4"):
        read([0, 2, 4, 8], file)
    assert read([0, 2, 4, 8], file, u="rows") == [1, 7, 13, 25]


@pytest.mark.parametrize("size", [4, 12])
def test_rows_are_counted_without_their_times(read, size):
    with pytest.raises(RunFailed, match=f"u has 6 rows, and its size is {size}; give --grid"):
        read(range(6), size=size)


def test_a_grid_takes_any_number_of_rows_that_cover_it(read):
    assert read([0, 0.1, 0.1, 0.7, 2.5, 9], u=(0, 3)) == pytest.approx([1, 4, 7, 10])
    assert read([9, 5, 0], u=[1, 2, 4, 8]) == pytest.approx([4, 7, 13, 25])
    with pytest.raises(RunFailed, match="short of its grid"):
        read([0, 1, 2], u=(0, 3))


@pytest.mark.parametrize("grid", ["row", (1, 1), [0, 1, 2], [0, 2, 1, 3], (0, np.inf), None])
def test_bad_grids(read, grid):
    with pytest.raises(InputError, match="give its first and last position"):
        read(range(4), u=grid)
