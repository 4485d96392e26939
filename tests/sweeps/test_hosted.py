"""Sweeps on functions that JAX cannot trace."""

import json
import math
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxsample as js
from jaxsample import sources
from jaxsample.numerics import hardware
from jaxsample.sweeps import settings

PROTOCOL = js.Protocol(refit_growth=0.5, candidates=64, test_points=64)
BOX = [(-1, 2.3)]
FIXTURE = Path(__file__).parents[1] / "fixtures/sweep_v4"


class Kernel(js.surrogates.Surrogate):
    """It compiles in a moment."""

    def init(self, key, data):
        return ()

    def fit(self, key, params, data):
        return ()

    def posterior(self, params, data):
        return data

    def predict(self, data, x):
        weights = data.mask / (1e-9 + (data.x[:, 0] - x[0]) ** 4)
        return weights @ data.y / weights.sum(), 1 / weights.sum()


SIZES = {"initial": 6, "budget": 20, "protocol": PROTOCOL, "progress": False}
SMALL = SIZES | {"surrogate": Kernel()}


def wave(x):
    return math.sin(3 * x[0]) + x[0]


def counted(function=wave, **options):
    calls = []

    def simulate(x):
        assert type(x) is np.ndarray and x.dtype == np.float64 and x.shape == (1,)
        calls.append(x[0])
        y, x[0] = function(x), 99  # its own copy
        return y

    return js.Problem("wave", simulate, BOX, traceable=False, **options), calls


def sampled(result):
    traces = [result.trace(run.problem, run.strategy, run.seed) for run in result.runs.itertuples()]
    return {x for trace in traces for x in trace.x[np.isfinite(trace.y), 0]}


@pytest.fixture(scope="module")
def twin():
    problem = js.Problem("wave", lambda x: jnp.sin(3 * x[0]) + x[0], BOX)
    return js.sweep(problem, "tead,random", seeds=3, **SMALL)


@pytest.mark.parametrize("device", [None, hardware.Hardware(False, 1, 16 * 2**30)])
def test_it_is_called_once_for_each_point_and_gives_the_runs_of_its_twin(twin, device, monkeypatch):
    if device:  # sixteen lanes, of which thirteen are padding
        monkeypatch.setattr(hardware, "current", lambda: device)
    problem, calls = counted()
    result = js.sweep(problem, "tead" if device else "tead,random", seeds=3, **SMALL)
    assert len(set(calls)) == len(calls) == 64 + len(sampled(result))
    assert sampled(result) < set(calls)
    for run in result.runs.itertuples():
        ours, its = (each.trace("wave", run.strategy, run.seed) for each in (result, twin))
        np.testing.assert_allclose(ours.x, its.x, atol=1e-9)
        np.testing.assert_array_equal(ours.y, list(map(wave, ours.x)))
        # All seeds have the test points of seed 0.
        np.testing.assert_allclose(ours.r2, its.r2, atol=0.02 if run.seed else 1e-8)


def test_another_function_compiles_nothing(twin, compilations):
    js.sweep(counted()[0], "tead", seeds=1, **SMALL)
    compilations.clear()
    js.sweep(counted(math.fsum)[0], "tead", seeds=1, **SMALL)
    assert not compilations


def test_run_calls_back_and_keeps_the_test_values(twin):
    problem, calls = counted()
    sizes = {"initial": 6, "budget": 9, "protocol": PROTOCOL, "surrogate": Kernel()}
    run = jax.jit(jax.vmap(lambda key: js.run(key, problem, "random", **sizes)))
    keys = jnp.stack([problem.key(0), problem.key(1)])
    traces = jax.device_get(run(keys))
    assert len(calls) == 64 + 2 * 9 and set(traces.x.ravel()) < set(calls)
    np.testing.assert_allclose(traces.x[1], twin.trace("wave", "random", 1).x[:9])
    np.testing.assert_allclose(traces.r2[0, :3], twin.trace("wave", "random", 0).r2[:3])
    jax.block_until_ready(run(keys))
    assert len(calls) == 64 + 4 * 9
    assert problem([0.1]) == wave([0.1]) == jax.jit(problem)(np.array([0.1]))


@pytest.mark.parametrize("stop", [30, 80])  # among the test points, and within a run
def test_an_interrupted_sweep_pays_for_nothing_twice(tmp_path, stop):
    def interrupting(x):
        if len(calls) == stop:
            raise KeyboardInterrupt
        return wave(x)

    problem, calls = counted(interrupting)
    with pytest.raises(KeyboardInterrupt):
        js.sweep(problem, "tead", seeds=1, out=tmp_path, **SMALL)
    (journal,) = tmp_path.glob("answers/*/*.jsonl")
    with journal.open("a") as file:
        file.write('{"x": [0.2')  # as a kill leaves it
    js.sweep(problem, "tead", seeds=1, out=tmp_path, **SMALL)
    result = js.sweep(problem, "tead,random", seeds=2, out=tmp_path, **SMALL)
    assert len(calls) - 1 == len(set(calls)) == 64 + len(sampled(result))


def test_an_edited_function_is_refused_and_then_asked_afresh(tmp_path):
    settings = {"gain": 1}
    problem, calls = counted(lambda x: settings["gain"] * wave(x))
    first = js.sweep(problem, "random", seeds=1, out=tmp_path, **SMALL)
    settings["gain"] = 2
    with pytest.raises(js.InputError, match=r"(?s)--redo-outdated.*uses\.settings: edited"):
        js.sweep(problem, "random", seeds=1, out=tmp_path, **SMALL)
    assert len(calls) == 84
    with pytest.warns(UserWarning, match="edit to problem wave"):
        second = js.sweep(problem, "random", seeds=1, out=tmp_path, redo_outdated=True, **SMALL)
    assert len(calls) == 2 * 84
    assert second.runs["rmse_final"][0] == pytest.approx(2 * first.runs["rmse_final"][0])
    pd.testing.assert_frame_equal(js.SweepResult.load(tmp_path.glob("replaced/*")).runs, first.runs)
    pd.testing.assert_frame_equal(js.SweepResult.load(tmp_path).runs, second.runs)


@pytest.mark.parametrize(
    ("failure", "reason"),
    [
        (lambda: 1 / 0, r"ZeroDivisionError: division by zero \(test_hosted.py, line \d+\)"),
        (lambda: math.inf, "it returned inf"),
        (lambda: None, "it returned None"),
    ],
)
def test_a_failure_ends_its_own_run_alone_and_can_be_tried_again(tmp_path, twin, failure, reason):
    doomed = twin.trace("wave", "random", 1).x[9, 0]
    is_broken = [True]
    problem, calls = counted(
        lambda x: failure() if is_broken and abs(x[0] - doomed) < 1e-12 else wave(x), version=1
    )
    arguments = {"problems": problem, "strategies": "tead,random", "seeds": 2, "out": tmp_path}
    result = js.sweep(**arguments, **SMALL)
    assert list(result.runs["status"]) == ["ok", "ok", "ok", "nonfinite_response"]
    assert pd.read_csv(tmp_path / "runs.csv")["reason"].str.fullmatch(rf"at \[.*\]: {reason}")[3]
    assert list(np.isfinite(result.trace("wave", "random", 1).y)) == [True] * 9 + [False] * 11
    assert len(calls) == 64 + len(sampled(result)) + 1

    calls.clear(), is_broken.clear()
    assert js.sweep(**arguments, **SMALL).reasons and not calls
    assert not js.sweep(**arguments, redo_failed=True, **SMALL).reasons
    assert len(calls) == 11 and not js.SweepResult.load(tmp_path).reasons


def test_failed_test_points_are_left_out_unless_all_fail(twin):
    problem, calls = counted(lambda x: math.nan if len(calls) == 5 else wave(x))
    broken = js.Problem("broken", lambda x: x.missing, BOX, traceable=False)
    with pytest.warns(UserWarning, match="1 of its 64 test points.*returned nan"):
        result = js.sweep([problem, broken], "random", seeds=1, **SMALL)
    assert result.runs["r2_area"][0] == pytest.approx(twin.runs["r2_area"][3], abs=0.01)
    assert "AttributeError" in result.reasons["broken", "random", 0]


@pytest.mark.quick
@pytest.mark.parametrize(
    "function",
    [
        wave,
        np.sin,
        lambda x: x.__setitem__(0, 1),
        lambda x: f"{x[0]:.3f}",
        lambda x: x[x > 0].sum(),
    ],
)
def test_numpy_code_is_told_to_pass_traceable_false(function):
    with pytest.raises(js.InputError, match="pass traceable=False"):
        js.sweep(js.Problem("mine", function, BOX), "guess")


@pytest.mark.quick
@pytest.mark.parametrize("value", [[1, 2], "3", 1j, {"y": 1}])
def test_what_is_not_one_number_is_a_mistake_and_not_a_failed_run(value):
    with pytest.raises(js.InputError, match="one real number"):
        js.Problem("mine", lambda x: value, BOX, False).answer(np.zeros(1))


@pytest.mark.quick
def test_the_number_of_test_points():
    def count(protocol="fast", asked=None, **options):
        problem = js.Problem("mine", wave, BOX, **options)
        return sources.plan_for(problem, protocol, None, None, 1, "lhs", asked).test_points

    assert [count(), count(traceable=False), count("paper", traceable=False)] == [8192, 512, 512]
    assert count(js.Protocol(test_points=2000), traceable=False) == 2000
    assert [count(test_points=50), count(asked=70, test_points=50)] == [50, 70]


@pytest.mark.quick
def test_version_4_opens_whole_and_its_answers_are_used(tmp_path):
    result = js.SweepResult.load(FIXTURE)
    pd.testing.assert_frame_equal(
        result.runs, pd.read_csv(FIXTURE / "runs.csv").fillna({"reason": ""})
    )
    assert "RuntimeError: the mesh folded" in result.reasons["wave", "random", 1]

    folder = shutil.copytree(FIXTURE, tmp_path / "sweep")
    shutil.rmtree(folder / "chunks"), (folder / "runs.csv").unlink()
    problem, calls = counted(version="fixture")
    again = js.sweep(problem, "random", seeds=2, out=folder, **SMALL)
    np.testing.assert_array_equal(*(r.trace("wave", "random", 0).y for r in (again, result)))
    assert len(calls) == np.isnan(result.trace("wave", "random", 1).y).sum()  # from the failure on

    (journal, _) = folder.glob("answers/*/*.jsonl")
    journal.write_text(json.dumps({"format": "jaxsample-answers", "version": 9}) + "\n")
    with pytest.raises(js.InputError, match="upgrade"):
        js.sweep(problem, "random", seeds=3, out=folder, **SMALL)


def test_the_runs_and_answers_of_0_4_0_are_kept_and_then_outlast_a_new_layout(
    tmp_path, monkeypatch
):
    calls = []

    def sweep(name, strategies):
        source = f"def f(x):\n {name}, m = x[0], calls.append(1)\n return (lambda: m or {name})()"
        exec(compile(source, "mine.py", "exec"), scope := {"calls": calls})
        calls.clear()
        problem = js.Problem("mine", scope["f"], BOX, traceable=False)
        js.sweep(problem, strategies, seeds=1, out=tmp_path, **SMALL)
        return len(calls)

    with monkeypatch.context() as patch:
        of_code = settings.of_code
        patch.setattr(
            settings,
            "of_code",
            lambda *given: {k: v for k, v in of_code(*given).items() if "canonical" not in k},
        )
        assert sweep("a", "random") == 64 + 20
    assert sweep("a", "random") == 0
    shutil.rmtree(tmp_path / "chunks"), (tmp_path / "runs.csv").unlink()
    assert sweep("a", "random") == 0
    assert sweep("z", "random,tead") == 14
