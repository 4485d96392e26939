import itertools
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.distance import pdist

import jaxsample as js
from jaxsample import catalog
from jaxsample.sweeps.engines import chunking

TEN = catalog.STRATEGY_GROUPS["guess10"]
SMALL = {"budget": 32, "progress": False}


@pytest.fixture(scope="module")
def grid():
    return js.sweep(["drop_wave"], ["guess10"], seeds=2, **SMALL)


def test_every_strategy_finishes_from_the_same_design(grid):
    assert list(grid.runs["strategy"].unique()) == list(TEN)
    assert (grid.runs["status"] == "ok").all()
    traces = [grid.trace("drop_wave", name, 1) for name in TEN]
    for trace in traces:
        np.testing.assert_array_equal(trace.x[:20], traces[0].x[:20])
        assert trace.r2[0] == pytest.approx(traces[0].r2[0])
        assert trace.x.min() >= -0.6 and trace.x.max() <= 0.9
        assert pdist(trace.x).min() > 1e-6
    assert not np.allclose(traces[0].x[:20], grid.trace("drop_wave", "guess", 0).x[:20])


def test_dl_ased_samples_the_corners_first(grid):
    corners = {tuple(x) for x in grid.trace("drop_wave", "dl_ased", 0).x[20:24].round(9)}
    assert corners == set(itertools.product([-0.6, 0.9], repeat=2))


def test_a_run_is_the_same_alone_and_in_a_grid(grid):
    problem = js.problems.get("drop_wave")
    alone = js.run(problem.key(1), problem, js.strategies.EIGF(), js.surrogates.GP(), budget=32)
    smaller = js.sweep("drop_wave", "mepe,eigf", seeds=[1], **SMALL)
    pairs = [(alone, "eigf")] + [(smaller.trace("drop_wave", n, 1), n) for n in ("mepe", "eigf")]
    for trace, name in pairs:
        np.testing.assert_allclose(trace.x, grid.trace("drop_wave", name, 1).x, atol=1e-12)
        np.testing.assert_allclose(trace.r2, grid.trace("drop_wave", name, 1).r2, atol=1e-8)


@pytest.mark.skipif(sys.platform != "linux", reason="the limit is Linux's")
def test_programs_are_dropped_only_when_mappings_run_short(tmp_path):
    script = """
import pathlib, jax, numpy as np
from jaxsample.sweeps.engines import mappings

def taken():
    return len(pathlib.Path("/proc/self/maps").read_text().splitlines())

double = jax.jit(lambda x: 2 * x)
for size in range(2, 42):
    double(np.ones(size))
before = taken()
mappings.make_room()
assert taken() > before - 20
mappings._LIMIT = pathlib.Path("limit")
mappings._LIMIT.write_text(str(before))
mappings.make_room()
assert taken() < before - 80
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_failures_are_recorded_and_spare_their_neighbours():
    def holed(x):  # too narrow for a test point, but MMSE goes to the edge
        return jnp.where(x[0] == 1, jnp.nan, x[0] ** 2)

    def clueless(candidate):
        return jnp.sqrt(-1 - candidate.variance)

    problems = [
        js.Problem("holed", holed, [(0, 1)]),
        js.Problem("half", lambda x: jnp.log(x[0] - 0.5), [(0, 1)]),
        js.Problem("flat", lambda x: 3.0, [(0, 1)]),
    ]
    with pytest.warns(UserWarning, match="clueless scores NaN"):
        result = js.sweep(problems, ["mmse", "tead", clueless], seeds=1, budget=16, progress=False)
    assert list(result.runs["status"]) == [
        *("nonfinite_response", "ok", "nonfinite_score"),
        *["nonfinite_response"] * 3,
        *["constant_response"] * 3,
    ]
    assert list(result.runs["r2_area"].notna()) == list(result.runs["status"] == "ok")
    assert result.trace("holed", "tead", 0).r2[-1] > 0.999
    failed = result.trace("holed", "mmse", 0)
    assert np.isnan(failed.y).sum() == 1 and np.isfinite(failed.x).all()
    assert dict(result.league[["strategy", "failed"]].values) == {
        "tead": 2,
        "mmse": 3,
        "clueless": 3,
    }


def test_a_surrogate_that_fails_or_lacks_an_ability():
    class Broken(js.surrogates.Surrogate):
        def init(self, key, data):
            return None

        def fit(self, key, params, data):
            return None

        def posterior(self, params, data):
            return data.y[0]

        def predict(self, posterior, x):
            return posterior * x[0] * jnp.nan, x[0]

    arguments = {"surrogate": Broken(), "seeds": 1, "budget": 12, "progress": False}
    assert list(js.sweep("hump_two", "tead", **arguments).runs["status"]) == ["fit_failed"]
    with pytest.raises(js.InputError, match="leave-one-out"):
        js.sweep("hump_two", "wmmse", **arguments)


def test_the_callers_precision_is_left_alone():
    with jax.enable_x64(False):
        result = js.sweep("hump_two", "wmmse", seeds=1, initial=9, budget=30, progress=False)
        assert not jax.config.jax_enable_x64
    assert result.trace("hump_two", "wmmse", 0).r2.dtype == np.float64


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"seeds": 0}, "seeds is 0"),
        ({"seeds": [1, -1]}, "seed is -1"),
        ({"strategies": []}, "No strategies"),
        ({"strategies": "guess1"}, "Did you mean 'guess10'"),
        ({"strategies": [lambda c: c.std, lambda c: c.distance]}, "keys of a dict"),
        ({"problems": "hump_two,branin", "budget": 15}, "below the initial design of 20"),
        ({"precision": "float16"}, "Unknown precision"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(tmp_path, arguments, message):
    with pytest.raises(js.InputError, match=message):
        js.sweep(**{"problems": "branin", "strategies": "guess"} | arguments, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.quick
def test_blocks_cover_each_missing_run_once_within_the_lane_limit(seed):
    rng = np.random.default_rng(seed)
    per_lane, width, seeds = (int(n) for n in rng.integers(1, [12, 5, 30]))
    runs = [(s, n) for s in "abcdefg" for n in range(seeds) if seed % 2 or rng.random() < 0.8]
    blocks = list(chunking.blocks(runs, per_lane, width, 1 + seed % 3))
    assert sorted(run for b in blocks for run in itertools.product(b.strategies, b.seeds)) == runs
    assert max(block.size for block in blocks) <= per_lane * width
