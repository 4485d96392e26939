"""Factors, families, noise, metrics and lanes, on one small problem."""

import json
import os
import random
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import jaxsample as js
from jaxsample import phases
from jaxsample.numerics.hardware import Hardware
from jaxsample.protocols import Plan
from jaxsample.sweeps import settings
from jaxsample.sweeps.engines import chunking, mappings

FIXTURES = Path(__file__).parents[1] / "fixtures"
SMALL = {"budget": 16, "progress": False}
HUMP = js.problems.get("hump_two")
PLAIN = js.surrogates.GP(jitter=1e-6)


class Tempered(js.strategies.Criterion):
    power: float = 1.0

    def score(self, candidate):
        return candidate.std * (1 + candidate.remainder) ** self.power


def truth_at(x):
    return np.asarray(jax.vmap(HUMP)(x))


def held_out(seed):
    unit = phases.draw(HUMP.key(seed), 1, Plan.of(1, "fast", 16, None))[1]
    return np.asarray(unit), truth_at(HUMP.from_unit(unit))


def test_a_grid_is_its_separate_sweeps_and_they_merge_into_it(tmp_path, computed):
    factors = {"surrogate": {"plain": PLAIN, "gp": "gp"}, "initial": [6, 10], "noise": [0, 0.1]}
    grid = js.sweep(HUMP, "guess,mmse", seeds=2, out=tmp_path / "all", **factors, **SMALL)
    assert grid.factors == ("surrogate", "initial", "noise") and len(grid.runs) == 32
    assert len(grid.league) == len(grid.summary("rmse_final")) == 16
    for initial in (6, 10):
        for noise in (0, 0.1):
            own = {"initial": initial, "noise": noise, "out": tmp_path / f"part{initial}{noise}"}
            alone = js.sweep(HUMP, "guess,mmse", seeds=2, **own, **SMALL)
            assert "initial" not in alone.runs and ("noise" in alone.runs) == bool(noise)
            found = grid.trace("hump_two", "mmse", 1, surrogate="gp", initial=initial, noise=noise)
            np.testing.assert_array_equal(found.r2, alone.trace("hump_two", "mmse", 1).r2)
    merged = js.SweepResult.load(sorted(tmp_path.glob("part*"), reverse=True))
    pd.testing.assert_frame_equal(
        merged.runs.sort_values(["initial", "noise"], kind="stable", ignore_index=True),
        grid.runs.query("surrogate == 'gp'").reset_index(drop=True),
    )
    with pytest.raises(js.InputError, match=r"8 runs.*'surrogate', 'initial', 'noise'"):
        grid.trace("hump_two", "guess", 0)

    computed.clear()
    again = js.sweep(HUMP, "mmse", seeds=2, initial=[6], out=tmp_path / "all", **SMALL)
    assert not computed and list(again.runs["initial"]) == [6, 6]
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "all/runs.csv"), grid.runs)
    with pytest.raises(js.InputError, match=r"surrogate\.plain\.jitter"):
        js.sweep(HUMP, "mmse", {"plain": "gp"}, out=tmp_path / "all", **SMALL)


@pytest.mark.filterwarnings("ignore:Some stored runs")
@pytest.mark.quick
def test_an_old_folder_gains_a_level_and_keeps_its_runs(tmp_path, computed):
    folder = shutil.copytree(FIXTURES / "sweep_v1", tmp_path / "old")
    result = js.sweep(HUMP, "guess", seeds=2, noise=[0, 0.1], out=folder, **SMALL)
    expected = pd.read_csv(FIXTURES / "sweep_v1/runs.csv")["r2_area"][:2]
    np.testing.assert_allclose(result.runs["r2_area"][:2], expected, rtol=1e-14)
    assert len(list(folder.glob("chunks/*"))) == 2 and len(js.SweepResult.load(folder).runs) == 6


@pytest.mark.quick
def test_version_5_opens_whole():
    result = js.SweepResult.load(FIXTURES / "sweep_v5")
    pd.testing.assert_frame_equal(result.runs, pd.read_csv(FIXTURES / "sweep_v5/runs.csv"))
    assert result.factors == ("noise",) and result.settings["noise.loud"] == 0.2
    last = result.curves.query("samples == 12")
    np.testing.assert_array_equal(last["crps"], result.runs["crps_final"])


@pytest.mark.quick
def test_a_family_is_named_by_its_settings():
    def bold(candidate, power, kind="std"):
        return getattr(candidate, kind) * candidate.distance**power

    def names(*arguments, **values):
        return [settings.label(member) for member in js.vary(*arguments, **values)]

    assert names(Tempered, power=[0.25, 1]) == ["Tempered(power=0.25)", "Tempered(power=1)"]
    assert names("guess+repulsion", exponent=[2]) == ["guess(exponent=2)+repulsion"]
    assert names(bold, power=[1, 2], kind="variance")[1] == "bold(power=2, kind=variance)"
    assert names("gp", kernel={"rough": js.kernels.Matern12()}) == ["gp(kernel=rough)"]
    assert len(set(names(Tempered, power=[1.0000001, 1.0000002]))) == 2
    assert names(js.surrogates.GP(learn_noise=True), kernel=[js.kernels.Matern52()]) == [
        "gp(kernel=Matern52, learn_noise=True)"
    ]
    for method in (Tempered, bold):
        with pytest.raises(js.InputError, match="powr"):
            js.vary(method, powr=[1, 2])
    result = js.sweep(HUMP, [*js.vary(bold, power=[0, 2.0]), lambda c: c.std], seeds=1, **SMALL)
    flat, steep, variance = (result.trace("hump_two", s, 0).x for s in result.runs["strategy"])
    assert np.array_equal(flat, variance) and not np.array_equal(steep, variance)


def test_lanes_change_no_run_and_a_family_compiles_once(compilations, monkeypatch):
    monkeypatch.setattr(mappings, "make_room", lambda: None)
    family = js.vary(Tempered, power=[0.25 * step for step in range(5)])
    asked = {"seeds": [7, 1, 2], "noise": 0.02, "metrics": "crps"} | SMALL
    together = js.sweep(HUMP, [*family[:2], "mepe", *family[2:]], lanes=4, **asked)
    assert compilations.count("jit(sample)") <= 2  # the family's, and MEPE's unless it was kept
    in_turn = js.sweep(HUMP, [*family[:2], "mepe", *family[2:]], lanes=1, **asked)
    pd.testing.assert_frame_equal(together.curves, in_turn.curves, atol=1e-6)
    assert together.runs["r2_area"].nunique() > 6


def test_lanes_are_sharded_over_devices():
    script = """
import json, jaxsample as js
family = js.vary("guess", exponent=[0.5, 1, 2])
result = js.sweep("hump_two", family, seeds=3, budget=12, lanes=3, noise=0.02, progress=False)
print(json.dumps(result.runs["r2_area"].tolist()))
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    sharded = subprocess.check_output([sys.executable, "-c", script], env=environment)
    family, sizes = js.vary("guess", exponent=[0.5, 1, 2]), SMALL | {"budget": 12}
    expected = js.sweep(HUMP, family, seeds=3, noise=0.02, **sizes).runs["r2_area"]
    np.testing.assert_allclose(json.loads(sharded), expected, atol=1e-6)


@pytest.mark.quick
def test_lockstep_is_chosen_only_where_it_repays_its_compiling():
    cpu, plan = Hardware(True, 1, 2**33), Plan.of(1, "fast", None, None)
    assert [chunking.width(plan, HUMP, runs, None, cpu) for runs in (10, 256)] == [1, 16]
    assert chunking.width(plan, HUMP, 256, None, Hardware(True, 1, 2**24)) < 16
    assert [chunking.width(plan, HUMP, 9, lanes, cpu) for lanes in (1, 4, 500)] == [1, 4, 9]
    with pytest.raises(js.InputError, match="lanes is 100000, and the memory holds"):
        chunking.width(plan, HUMP, 10**5, 10**5, cpu)


def test_noise_is_alike_for_all_strategies_and_scores_are_clean():
    result = js.sweep(HUMP, "guess,mmse", seeds=12, noise=0.2, **SMALL)

    def errors(strategy, seed):
        trace = result.trace("hump_two", strategy, seed)
        return (trace.y - truth_at(trace.x)) / held_out(0)[1].std() / 0.2

    np.testing.assert_allclose(errors("guess", 3), errors("mmse", 3), atol=1e-9)
    drawn = np.array([errors("guess", seed) for seed in range(12)])
    assert stats.kstest(drawn.ravel(), "norm").pvalue > 0.001
    assert len(np.unique(drawn.round(9))) == drawn.size

    trace = result.trace("hump_two", "guess", 3)
    np.testing.assert_allclose(trace.rmse / np.sqrt(1 - trace.r2), held_out(3)[1].std())
    alone = js.run(HUMP.key(3), HUMP, budget=16, noise=0.2)
    np.testing.assert_allclose(alone.r2, trace.r2, atol=1e-7)


class Held(js.surrogates.GP):
    """With the hyperparameters that it starts with."""

    def fit(self, key, params, data):
        return params


def skew(truth, mean, std):
    return stats.skew((truth - mean) / std)  # which JAX cannot trace


@pytest.mark.parametrize("batch", [1, 3])
def test_metrics_and_told_noise_are_scikit_learns_at_every_count(batch):
    protocol, metrics = js.Protocol(refit_growth=1), ["crps", "nlpd", "coverage", "max_error", skew]
    surrogate = Held(js.kernels.Matern32(0.2))
    asked = {"noise": 0.1, "metrics": metrics, "batch": batch}
    result = js.sweep(HUMP, "mmse", surrogate, 1, protocol, **asked, **SMALL)
    trace, (test_x, truth) = result.trace("hump_two", "mmse", 0), held_out(0)
    unit = (trace.x - HUMP.bounds[0, 0]) / np.ptp(HUMP.bounds)
    for row in result.curves.itertuples():
        seen = row.samples - (row.samples - 10) % batch
        scaled_on = trace.y[: seen if batch > 1 or seen == 16 else 10]
        shift, scale = scaled_on.mean(), scaled_on.std()
        alpha = (0.1 * truth.std() / scale) ** 2
        model = GaussianProcessRegressor(kernels.Matern(0.2, nu=1.5), alpha=alpha, optimizer=None)
        model.fit(unit[:seen], (trace.y[:seen] - shift) / scale)
        mean, std = model.predict(test_x, return_std=True)
        mean, std = shift + scale * mean, scale * std
        normal = stats.norm(mean, std)
        quantiles = (np.arange(400)[:, None] + 0.5) / 400  # twice the mean pinball loss
        misses = truth - (mean + std * stats.norm.ppf(quantiles))
        assert row.crps == pytest.approx(2 * np.mean(misses * (quantiles - (misses < 0))), rel=1e-3)
        assert row.nlpd == pytest.approx(-normal.logpdf(truth).mean(), rel=1e-6)
        assert row.coverage == pytest.approx(
            np.mean(abs(normal.cdf(truth) - 0.5) < 0.475), abs=1e-3
        )
        assert row.max_error == pytest.approx(np.abs(truth - mean).max(), rel=1e-6)
        assert row.skew == pytest.approx(skew(truth, mean, std), rel=1e-5)
        assert row.rmse == pytest.approx(np.sqrt(np.mean((truth - mean) ** 2)), rel=1e-6)


def test_a_metric_costs_nothing_until_it_is_asked_for(tmp_path, computed, monkeypatch):
    asked = {"seeds": 1, "out": tmp_path} | SMALL
    with monkeypatch.context() as patch:
        patch.delattr(phases, "measure")
        plain = js.sweep(HUMP, "guess", **asked)
    with pytest.raises(js.InputError, match="crps was not measured"):
        plain.summary("crps_final")
    for metrics, is_new in (
        ("crps", True),
        ({"width": lambda t, m, s: s.mean()}, True),
        ((), False),
    ):
        computed.clear()
        result = js.sweep(HUMP, "guess", metrics=metrics, **asked)
        assert bool(computed) == is_new
    assert list(result.curves)[-2:] == ["crps", "width"] and result.curves.notna().all(axis=None)
    with pytest.raises(js.InputError, match=r"metric\.width"):
        js.sweep(HUMP, "guess", metrics={"width": lambda t, m, s: s.max()}, **asked)


_GENERATOR, _WEIGHTS = np.random.default_rng(0), np.arange(3.0)


@pytest.mark.parametrize(
    ("function", "is_random"),
    [
        (lambda x: x[0] + np.random.normal(), True),
        (jax.jit(lambda x: x[0] + random.random()), True),
        (lambda x: x[0] + _GENERATOR.normal(size=300).astype(x.dtype) @ jnp.ones(300), True),
        (lambda x: x[0] + jax.random.normal(jax.random.key((1e6 * x[0]).astype(int))), True),
        (lambda x: x[0] * np.random.default_rng(1).normal(), False),
        (lambda x: jax.nn.relu(x * _WEIGHTS).sum(), False),
    ],
)
@pytest.mark.quick
def test_a_problem_that_draws_random_numbers_is_named(function, is_random):
    with warnings.catch_warnings(record=True, action="always") as said:
        js.problems.warn_if_random(js.Problem("mine", function, [(0, 1)]))
    assert ["'mine' draws random" in str(each.message) for each in said] == [True] * is_random


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"noise": [0, -1]}, "noise is -1"),
        ({"noise": "0.1"}, "noise is '0.1'"),
        ({"batch": []}, "batch is empty"),
        ({"initial": {3: 4}}, "A name for initial is 3"),
        ({"surrogate": js.vary("gp", kernel=[js.kernels.Matern52(n) for n in (1, 2)])}, "dict"),
        ({"metrics": ["crsp"]}, "Did you mean 'crps'"),
        ({"metrics": {"seed": "crps"}}, "cannot be called 'seed'"),
        ({"metrics": lambda truth, mean, std: truth - mean}, "return one number"),
        ({"metrics": lambda truth, mean: 0}, r"mine\(truth, mean, std\)"),
        ({"lanes": 0}, "lanes is 0"),
        ({"seeds": 10**12}, r"1,000,000,000,000 runs.*GiB"),
        ({"seeds": range(10**9), "noise": [0, 1]}, "2,000,000,000 runs"),
    ],
)
@pytest.mark.quick
def test_a_bad_grid_is_refused_before_anything_is_written(tmp_path, arguments, message):
    with pytest.raises(js.InputError, match=message):
        js.sweep(HUMP, "guess", **arguments, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_grid_from_the_command_line_in_shards(cli_here, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import jaxsample as js\n"
        "family = js.vary('guess', exponent=[0.5, 2])\n"
        "def width(truth, mean, std): return std.mean()\n"
    )
    command = "sweep --problems hump_two --strategies mmse,mine.py:family --seeds 3 --budget 16"
    command += " --initial 6,10 --noise 0,0.1 --metrics crps,mine.py:width --workers 1 --quiet"
    for shard in "12":
        assert not cli_here(*command.split(), "--shard", f"{shard}/2", "--out", shard).returncode
    done = cli_here("report", 1, 2, "--out", "all", "--compare", "mmse", "--metric", "width_final")
    assert "width_final minus that of mmse" in done.stdout, done.stderr
    runs, compared = (pd.read_csv(tmp_path / f"all/{name}.csv") for name in ("runs", "compare"))
    assert len(runs) == 36 and runs["width_final"].notna().all()
    assert list(compared["strategy"]) == ["guess(exponent=0.5)", "guess(exponent=2)"] * 4
    pdfs = sorted(tmp_path.glob("all/*.pdf"))
    assert [path.stem for path in pdfs] == ["curves", "curves_crps", "curves_width", "profiles"]
    assert not any(b"/Type3" in path.read_bytes() for path in pdfs)
    assert "--batch is '1,x'" in cli_here("sweep", "--batch", "1,x").stderr
