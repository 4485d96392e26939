"""A table of finished runs as a problem."""

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import wavy
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern
from sklearn.metrics import r2_score

import jaxsample as js
from jaxsample import sources
from jaxsample.sweeps import tables

X = np.random.default_rng(0).uniform([10, -1], [30, 1], (32, 2)).round(4)
FRAME = pd.DataFrame({"speed": X[:, 0], "yaw": X[:, 1], "drag": wavy(X / [20, 1]).round(5)})
PROTOCOL = js.Protocol(refit_growth=0.5, candidates=12)
WHOLE = {"initial": 6, "budget": 24, "protocol": PROTOCOL, "progress": False}


class Untrained(js.surrogates.GP):
    def fit(self, key, params, data):
        return params


class Centre(js.strategies.Strategy):
    def propose(self, key, memory, context):
        return jax.numpy.full(2, 0.5)


def test_each_row_is_sampled_once_and_those_held_out_give_the_score(tmp_path, computed):
    table = js.TableProblem("tunnel", FRAME)
    arguments = {"strategies": ["lhs", Centre()], "surrogate": Untrained(), "seeds": 2}
    result = js.sweep(table, out=tmp_path, **arguments, **WHOLE)
    assert set(result.runs["status"]) == {"ok"}
    held, (low, high) = table.split(), table.bounds.T
    free = sorted(np.c_[table.x, table.y][~held].tolist())
    assert len(free) == 24 and all(row in FRAME.to_numpy().tolist() for row in free)
    for run in result.runs.itertuples():
        trace = result.trace("tunnel", run.strategy, run.seed)
        assert sorted(np.c_[trace.x, trace.y].tolist()) == free

    unit, mean = (trace.x - low) / (high - low), trace.y.mean()
    model = GaussianProcessRegressor(Matern(0.5, nu=1.5), optimizer=None).fit(unit, trace.y - mean)
    predicted = mean + model.predict((table.x[held] - low) / (high - low))
    assert trace.r2[-1] == pytest.approx(r2_score(table.y[held], predicted))
    # From sample 14 on, every row that is left is a candidate.
    assert np.all(np.diff(np.linalg.norm(unit[13:] - 0.5, axis=1)) > 0)

    computed.clear()
    js.sweep(
        js.TableProblem("tunnel", X[::-1], FRAME["drag"][::-1]), out=tmp_path, **arguments, **WHOLE
    )
    edited = FRAME.assign(drag=FRAME["drag"] + 1e-9 * (FRAME.index == 3))
    with pytest.raises(js.InputError, match=r"problem\.tunnel\.values"):
        js.sweep(js.TableProblem("tunnel", edited), out=tmp_path, **arguments, **WHOLE)
    assert not computed


@pytest.mark.quick
def test_files_as_people_save_them_give_the_same_table(tmp_path):
    busy = FRAME.assign(status="ok", rho=1.2)
    busy.insert(0, "run", [*range(1, 9), *range(10, 34)])
    busy = busy[["run", "status", "speed", "rho", "yaw", "drag"]]
    busy.to_csv(tmp_path / "plain.csv")
    busy.to_csv(tmp_path / "german.csv", sep=";", decimal=",", index=False, encoding="cp1252")
    busy.to_csv(tmp_path / "wide.tsv", sep="\t", index=False, encoding="utf-16")
    busy.to_excel(tmp_path / "book.xlsx", startrow=2, index=False)
    np.savetxt(tmp_path / "spaced.dat", FRAME, header="speed yaw drag")
    head, body = FRAME.to_csv(index=False).split("\n", 1)
    (tmp_path / "titled.csv").write_text(f"Tunnel 3\n{head}\nm/s,deg,N\n{body}")
    expected = js.TableProblem("any", X, FRAME["drag"].to_numpy())
    for source in (*tmp_path.iterdir(), busy):
        table = tables.named(source)
        assert (table.inputs, table.output) == (["speed", "yaw"], "drag"), source
        np.testing.assert_array_equal(np.c_[table.x, table.y], np.c_[expected.x, expected.y])
    chosen = tables.named(f"{tmp_path}/plain.csv:Yaw~drag+speed")
    assert (chosen.name, chosen.inputs, chosen.output) == ("plain:Yaw", ["drag", "speed"], "Yaw")
    assert tables.named(f"{tmp_path}/plain.csv:Speed").inputs == ["yaw", "drag"]


@pytest.mark.quick
def test_failed_and_repeated_rows(tmp_path):
    (path := tmp_path / "runs.csv").write_text("a,y\n1,5\n2,failed\n3,\n4,1\n4,3\n5,0\n6,7\n")
    with pytest.warns(UserWarning) as said:
        table = js.TableProblem("runs", path)
    assert ["2 of its rows lack" in str(said[0].message), "repeat" in str(said[1].message)] == [
        1,
        1,
    ]
    assert (list(table.x[:, 0]), list(table.y)) == ([1, 4, 5, 6], [5, 2, 0, 7])


@pytest.mark.quick
def test_the_budget_fits_the_table():
    def plan(budget=None, **options):
        table = js.TableProblem("tunnel", FRAME, **options)
        found = sources.plan_for(table, "fast", budget, None, 1, "lhs")
        return found.initial, found.budget, found.candidates, found.test_points

    assert plan() == (6, 13, 24, 8)
    assert plan(28, test_points=4) == (20, 28, 28, 4)
    assert plan(held_out=FRAME.index < 12)[2:] == (20, 12)
    with pytest.raises(js.InputError, match=r"budget is 25.*24 rows"):
        plan(25)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("runs", "options", "message"),
    [
        (FRAME, {"output": "drg"}, "Did you mean 'drag'"),
        (FRAME, {"output": "yaw", "inputs": ["yaw"]}, "each column once"),
        (FRAME.assign(alloy="steel"), {"inputs": ["alloy"]}, "'alloy' holds more than real"),
        (FRAME.assign(rho=1), {"inputs": ["rho"], "output": "drag"}, "never varies"),
        (FRAME[:3], {}, "3 complete rows"),
        (FRAME[["drag"]], {}, "no inputs"),
        (FRAME, {"bounds": [(0, 1)] * 2}, "do not hold the rows"),
        (FRAME, {"test_points": 31}, "left to sample"),
        (FRAME, {"held_out": [1, 2]}, "True or False"),
        (X, {}, "needs their values"),
        (X, {"output": [1, 2]}, "shape"),
        ("nowhere.csv", {}, "Cannot read"),
    ],
)
def test_bad_tables(runs, options, message):
    with pytest.raises(js.InputError, match=message):
        js.TableProblem("tunnel", runs, **options)
