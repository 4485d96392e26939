"""A fidelity, gradients, arrays and a pool, together. Only the first two tests fit a model."""

import pickle
import sys
import warnings
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import central_differences

import jaxsample as js

MESH = {"levels": [4, 64], "cost": [0.1, 1]}
PLANE = {"a": (0, 1), "b": (0, 1)}
INPUTS = {"a": (0, 1), "mesh": MESH, "b": (0, 1)}
TIME = np.linspace(0, 1, 40)
OUTPUTS = {"drag": {}, "wake": {"size": 40, "log": True}}
BLIND = {"strategy": "farthest", "surrogate": "kriging"}
POINTS = np.random.default_rng(0).random((60, 2))


def flow(x, xp=np):
    """The drag and then the wake, at one point (a, mesh, b) or at many."""
    a, error, b = x[..., :1], 1 / x[..., 1:2], x[..., 2:]
    wake = xp.exp(xp.sin(3 * a + b) * TIME + (1 + error) * (a * b) * TIME**2)
    return xp.concatenate([xp.cos(2 * a) * b + error * a, wake], axis=-1)


def slopes(x):
    """(n, 41, 2), without the mesh."""
    return central_differences(flow, np.atleast_2d(x)).swapaxes(1, 2)[..., ::2]


def at(mesh, points=POINTS):
    return np.insert(points, 1, mesh, axis=1)


def recorded(study):
    runs = study.runs
    along = [
        np.hstack([np.vstack(runs[f"d{output}/d{name}"]) for output in study.outputs])
        for name in "ab"
    ]
    return np.stack(along, axis=-1)


def used(study):
    return np.array([run.slopes() for run in study._trusted(study._ledger.runs())])


def test_a_field_with_gradients_on_two_meshes_from_a_pool(tmp_path):
    study = js.Study(
        INPUTS, surrogate="kriging", outputs=OUTPUTS, candidates=POINTS, path=tmp_path / "s.jsonl"
    )
    with warnings.catch_warnings(action="error"):
        stop = study.run(lambda x: flow(x, jnp), cost=7, gradient="autodiff", progress=False)
        mean, std = study.predict(test := 0.1 + 0.8 * POINTS[::-1, ::-1])
    assert stop == "cost" and {*map(tuple, study.x[:, ::2])} <= {*map(tuple, POINTS)}
    np.testing.assert_allclose(recorded(study), slopes(study.x), atol=1e-5)
    truth = flow(at(64, test))
    np.testing.assert_allclose(np.c_[mean["drag"], mean["wake"]], truth, rtol=0.04, atol=0.03)
    fine = study.x[study.x[:, 1] == 64]
    np.testing.assert_allclose(
        study.gradient(fine)["wake"][..., ::2], slopes(fine)[:, 1:], atol=0.02
    )
    assert study.emulator().mean()["drag"] == pytest.approx(flow(at(64))[:, 0].mean(), abs=2e-3)

    study.emulator().save(tmp_path / "model.npz")
    for other in (js.Emulator.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(study))):
        np.testing.assert_array_equal(other.predict(test)[1]["wake"], std["wake"])
    assert js.Study.load(tmp_path / "s.jsonl")._ledger.runs() == study._ledger.runs()
    assert study.report().accuracy["r2"].min() > 0.99 and "wake" in study._repr_html_()


def test_a_drag_keeps_its_adjoint_beside_a_field_that_lacks_some_derivatives():
    study, x = js.Study(PLANE, surrogate="kriging", outputs=OUTPUTS), at(4)[:9]
    told = slopes(x)
    told[:4, 1:], told[4, 7] = np.nan, np.nan
    study.tell(x[:, ::2], flow(x), gradient=told)
    with pytest.warns(UserWarning, match=r"In 1 of the runs, gradients of \['wake'\] are not used"):
        found = study.gradient(x[:, ::2])
    np.testing.assert_allclose(found["drag"], told[:, 0], atol=1e-3)
    np.testing.assert_allclose(found["wake"][5:], told[5:, 1:], atol=0.01)


@pytest.mark.quick
def test_the_ways_to_tell_the_gradient_of_an_array():
    x = at(4)[:3]
    y, whole = flow(x), slopes(x)
    drag, wake = whole[:, 0], whole[:, 1:]
    for gradient in (
        whole,
        np.insert(whole, 1, 99, axis=2),
        {"wake": wake.reshape(3, 8, 5, 2), "drag": drag},
        {
            "drag": {"b": drag[:, 1], "a": drag[:, 0]},
            "wake": {"a": wake[..., 0], "b": wake[..., 1]},
        },
        [{"drag": d, "wake": w} for d, w in zip(drag, wake, strict=True)],
        list(zip(drag, wake, strict=True)),
        (drag, wake),
    ):
        (study := js.Study(INPUTS, outputs=OUTPUTS)).tell(x, y, gradient=gradient)
        np.testing.assert_array_equal(recorded(study), whole)
    (again := js.Study(INPUTS, outputs=OUTPUTS)).tell(study.runs, study.runs, gradient=study.runs)
    np.testing.assert_array_equal(recorded(again), whole)
    assert "ddrag/dmesh" not in again.runs

    study, y[0, 5] = js.Study(INPUTS, outputs=OUTPUTS), np.nan
    with pytest.warns(UserWarning, match=r"\['waek'\] is not read"):
        study.tell(x, y, gradient={"drag": drag, "waek": wake})
    np.testing.assert_array_equal(recorded(study)[:, 0], drag)  # also where the wake has failed
    assert np.isnan(recorded(study)[:, 1:]).all()
    with pytest.raises(js.InputError, match=r"'wake' has shape \(3, 2, 40\); give \(3, 40, 3\)"):
        study.tell(x, y, gradient={"wake": wake.swapaxes(1, 2)})
    with pytest.raises(js.InputError, match="either the fidelity or what is fixed"):
        js.Study({"g": 9.8, "a": (0, 1), "mesh": MESH}).tell([0.5, 4], 1, gradient=[1, 2])


@pytest.mark.parametrize(
    "simulator, gradient",
    [
        (lambda x: (flow(x), slopes(x)), False),
        (lambda x: ((flow(x)[0], flow(x)[1:]), (slopes(x)[0, 0], slopes(x)[0, 1:])), True),
        (lambda x: {"drag": flow(x)[0], "wake": flow(x)[1:], "gradient": slopes(x)}, True),
        (lambda x: (flow(x)[0], flow(x)[1:]), slopes),
        (lambda x: {"wake": flow(x, jnp)[1:], "drag": flow(x, jnp)[0]}, "autodiff"),
    ],
)
def test_the_ways_for_a_simulator_to_give_it(simulator, gradient):
    study = js.Study(INPUTS, surrogate="kriging", outputs=OUTPUTS)
    study.run(simulator, 2, gradient=gradient, progress=False)
    np.testing.assert_allclose(recorded(study), slopes(study.x), atol=1e-5)


def test_a_number_and_an_array_are_not_taken_for_a_result_and_its_gradient():
    study = js.Study(PLANE, outputs={"drag": {}, "wake": {"size": 2}}, **BLIND)
    study.run(lambda x: (1.0, x), 1, gradient=True, progress=False)
    np.testing.assert_array_equal(study.y["wake"], study.x)


def test_autodiff_leaves_levels_as_they_are_and_passes_over_one_that_is_not_jax(caplog):
    def area(x):
        a, cells, b = x
        return jnp.mean(a * b * jnp.arange(int(cells)))

    study = js.Study(INPUTS, surrogate="kriging", initial=2)
    study.run(area, 4, gradient="autodiff", progress=False)
    assert set(study.x[:, 1]) == {4, 64}
    expected = study.x[:, ::-2] * (study.x[:, 1:2] - 1) / 2
    np.testing.assert_allclose(study.runs[["dy/da", "dy/db"]], expected, rtol=1e-5)

    models = {"euler": lambda x: jnp.sum(x**2), "rans": lambda x: float(sum(x))}
    inputs = PLANE | {"model": {"levels": list(models), "cost": [0.1, 1]}}
    study = js.Study(inputs, surrogate="kriging", initial=2)
    study.run(lambda x: models[x[2]](x[:2]), 4, gradient="autodiff", progress=False)
    runs = study.runs
    np.testing.assert_allclose(runs["dy/da"], 2 * runs.a.where(runs.model == "euler"), rtol=1e-5)
    assert list(runs.status) == ["ok"] * 4 and "at {'model': 'rans'}" in caplog.text


@pytest.mark.quick
@pytest.mark.parametrize("outputs", [OUTPUTS, None])
def test_long_gradients_are_kept_beside_the_journal(outputs, tmp_path):
    x, repeats = at(4)[:2], 1 if outputs else 22
    y, told = np.tile(flow(x), repeats), np.tile(slopes(x), (repeats, 1))
    told[0, :, 1] = np.nan
    js.Study(INPUTS, outputs=outputs, path=(path := tmp_path / "s.jsonl")).tell(x, y, gradient=told)
    np.testing.assert_array_equal(recorded(js.Study.load(path)), told)
    assert path.stat().st_size < 3000


@pytest.mark.quick
def test_version_5_of_the_journal_opens():
    study = js.Study.load(Path(__file__).parents[1] / "fixtures/study_v5.jsonl")
    np.testing.assert_array_equal(recorded(study)[0], [[1, 2], [3, np.nan], [5, np.nan]])


def test_a_solver_writes_the_derivatives_of_a_curve_into_a_table(cli_here, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("space.toml").write_text(
        "outputs = { ramp = { size = 3 }, drag = {} }\n"
        "[inputs]\na = [0, 1]\nb = [0, 1]\nmesh = { levels = [4, 64], cost = [0.1, 1] }"
    )
    Path("case").mkdir()
    Path("case/solve.py").write_text(
        "a, b, times = {{a}}, {{b}}, (0, 0.5, 1.5, 2)\n"
        "print('drag =', a * b, '\\nddrag/da =', b)\n"
        "rows = [f'{t},{a * t + b * b},{t}' for t in times]\n"
        "print('time,ramp,dramp/da', *rows, sep='\\n', file=open('out.csv', 'w'))\n"
        "print(*[2 * b for t in times], sep='\\n', file=open('dramp_db.txt', 'w'))  # {{mesh}}\n"
    )
    options = ["--budget", 2, "--gradient", "--quiet", "--template", "case", "--grid", "ramp=0:2"]
    options += ["--result", "out.csv", "--result", "dramp_db.txt", "--result", "-"]
    done = cli_here("run", "space.toml", "runs.csv", *options, "--", sys.executable, "solve.py")
    assert "2 results and 0 failures" in done.stdout, done.stderr
    study = js.Study(PLANE | {"mesh": MESH}, outputs={"ramp": {"size": 3}, "drag": {}})
    study.tell_table("runs.csv")
    expected = [[[0, 2 * b], [1, 2 * b], [2, 2 * b], [b, np.nan]] for b in study.x[:, 1]]
    np.testing.assert_allclose(recorded(study), expected)

    Path(pd.read_csv("runs.csv")["dramp/db"][0]).unlink()
    with pytest.raises(js.InputError, match="cannot read"):
        study.tell_table("runs.csv")


@pytest.mark.quick
@pytest.mark.parametrize("factors, where", [((-1, 1), "4,"), ((-1, -1), "4 or 64,")])
def test_a_wrong_sign_is_found_on_the_meshes_that_have_it(factors, where):
    x = np.vstack([at(4)[:30], at(64)[:4]])
    told, is_wrong = slopes(x), np.repeat(factors, [30, 4]) < 0
    told[is_wrong, 1:, 0] *= -1
    study = js.Study(INPUTS, outputs=OUTPUTS)
    with pytest.warns(
        UserWarning, match=f"^The gradients of 'wake' along 'a', where 'mesh' is {where}"
    ):
        study.tell(x, flow(x), gradient=told)
    told[is_wrong, 1:, 0] = np.nan
    np.testing.assert_array_equal(used(study)[..., ::2], told)


@pytest.mark.quick
def test_many_outputs_are_checked_together():
    y, told = np.tile(flow(at(4)), 2), np.tile(slopes(at(4)), (2, 1))
    with warnings.catch_warnings(action="error"):
        js.Study(PLANE).tell(POINTS, y, gradient=told)
    with pytest.warns(UserWarning, match="'y0' to 'y81', taken together, along 'b'.*too large"):
        js.Study(PLANE).tell(POINTS, y, gradient=told * [1, 1000])


@pytest.mark.quick
def test_a_pool_offers_each_row_at_its_own_level_or_at_all(tmp_path):
    frame = pd.DataFrame(POINTS, columns=["a", "b"], index=range(100, 160))
    asked = js.Study(INPUTS, candidates=frame).ask(13, frame=True)
    pd.testing.assert_frame_equal(asked[["a", "b"]], frame.loc[asked.index])
    assert set(asked.index[asked.mesh == 64]) < set(asked.index[asked.mesh == 4])

    many = np.random.default_rng(1).random((9000, 2))
    rows = np.vstack([at(4, many), at(64, many[:9])])
    asked = js.Study(INPUTS, candidates=rows).ask(13)
    fine, coarse = ({*map(tuple, asked[asked[:, 1] == mesh, ::2])} for mesh in (64, 4))
    assert len(fine) == 5 and fine < coarse < {*map(tuple, many[:9])}

    (tmp_path / "pool.csv").write_text("a,b,mesh\n0.1,0.2,4\n0.3,0.4,\n0.5,0.6,64\n")
    asked = js.Study(INPUTS, candidates=tmp_path / "pool.csv").ask(4)
    assert sorted(asked[:, :2].tolist()) == [[0.1, 4], [0.3, 4], [0.3, 64], [0.5, 64]]


@pytest.mark.parametrize("levels", [[4], [64], [4, 64]])
def test_a_pool_that_lacks_a_level_is_run_to_its_end(levels):
    inputs = INPUTS | {"mesh": {"levels": [4, 16, 64], "cost": [0.1, 0.5, 1]}}
    rows = np.vstack([at(mesh)[:3] for mesh in levels])
    study = js.Study(inputs, surrogate="kriging", candidates=rows)
    assert study.run(lambda x: flow(x)[0], cost=99, target_r2=0.9, progress=False) == "exhausted"
    assert sorted(study.x.tolist()) == sorted(rows.tolist())
