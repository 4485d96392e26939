"""What holds for every strategy, in studies and in sweeps, singly and in batches."""

import jax
import numpy as np
import pytest
from helpers import wavy
from scipy.spatial.distance import cdist, pdist

import jaxsample as js
from jaxsample import catalog, loop
from jaxsample.protocols import Plan

NAMES = [*catalog.STRATEGIES, "eigf+repulsion", "mmse+swarm"]
DESIGN = np.asarray(js.designs.latin_hypercube(jax.random.key(0), 12, 2))
BATCHED = {"seeds": 2, "initial": 9, "design": "grid", "budget": 25, "batch": 3, "progress": False}


def surrogate_for(name):
    return "pce" if name.endswith("_optimal") else "gp"


@pytest.mark.parametrize("name", NAMES)
def test_proposals_are_in_bounds_distinct_and_reproducible(name, tmp_path):
    def told(path=None):
        study = js.Study([(0, 1)] * 2, name, surrogate_for(name), path=path)
        study.tell(DESIGN, wavy(DESIGN))
        return study

    study = told()
    x = np.vstack([study.ask(4), study.ask(), study.ask(2)])
    np.testing.assert_array_equal(study.pending, x)
    study.tell(x, wavy(x))
    for _ in range(3):
        study.tell(single := study.ask(), wavy(single))
    assert len(study.x) == 22 and study.x.min() >= 0 and study.x.max() <= 1
    assert pdist(study.x).min() > 1e-6
    if name not in ("ei", "random"):  # these may well come close
        assert pdist(x).min() > 0.02 and cdist(x, DESIGN).min() > 1e-3

    told(tmp_path / "study.jsonl")
    np.testing.assert_array_equal(js.Study.load(tmp_path / "study.jsonl").ask(4), x[:4])


@pytest.mark.parametrize("name", [n for n in NAMES if n not in catalog.STRATEGY_GROUPS["guess10"]])
def test_it_accepts_a_surrogate_that_is_no_gp(name):
    plan = Plan.of(2, "fast", 25, 9, batch=3)
    loop.rehearse(js.strategies.get(name), js.surrogates.PCE(), 2, plan)


@pytest.fixture(scope="module")
def batched():
    """One strategy for each way of following a batch. The studies above have batches of all."""
    names = ["mepe", "grid", "cv_voronoi", "model_error", "imse"]
    return js.sweep("gaussian_mixture", names, "pce", **BATCHED)


def test_batches_in_a_sweep(batched):
    assert (batched.runs["status"] == "ok").all()
    family = js.problems.get("gaussian_mixture")
    truth = jax.jit(jax.vmap(lambda key, x: family.instance(key)(x), (None, 0)))
    for run in batched.runs.itertuples():
        trace = batched.trace(run.problem, run.strategy, run.seed)
        assert trace.x.min() >= 0 and trace.x.max() <= 1 and pdist(trace.x).min() > 1e-6
        np.testing.assert_allclose(trace.y, truth(family.key(run.seed), trace.x))
        np.testing.assert_array_equal(trace.r2[:15], np.repeat(trace.r2[:15:3], 3))
    grid = batched.trace("gaussian_mixture", "grid", 0).x
    assert sorted(map(tuple, 4 * grid)) == [(a, b) for a in range(5) for b in range(5)]


def test_a_batch_is_blind_to_its_own_results_and_equals_run(batched):
    family = js.problems.get("gaussian_mixture")
    expected = batched.trace("gaussian_mixture", "mepe", 1)

    @jax.jit
    def sampled(spoiled):
        def function(x):
            return family.instance(family.key(1))(x) + 9 * (abs(x - spoiled).sum() < 1e-9)

        problem = js.Problem("spoiled", function, family.bounds)
        return js.run(
            family.key(1), problem, "mepe", "pce", initial=9, design="grid", budget=25, batch=3
        )

    alone = sampled(np.full(2, -1.0))
    np.testing.assert_allclose(alone.x, expected.x, atol=1e-9)
    np.testing.assert_allclose(alone.wrmse, expected.wrmse, rtol=1e-6)
    changed = sampled(expected.x[12])
    np.testing.assert_allclose(changed.x[:15], expected.x[:15], atol=1e-9)
    assert not np.allclose(changed.x[15:], expected.x[15:])


@pytest.mark.parametrize(
    ("strategy", "dim", "message"),
    [
        ("s_optimal", 2, "polynomial basis, and GP has none; use the surrogate 'pce'"),
        ("d_optimal+swarm", 2, "'pce'"),
        ("wmvas_voronoi", 6, "at most 5 inputs, not 6"),
        ("grid", 13, "at most 12 inputs"),
        ("lola_voronoi", 21, "at most 20 inputs"),
        (js.strategies.IMSE(points_per_input=10), 5, r"10\^5 points is over the limit"),
        ("tead+swarm", 2, "only its candidates"),
        ("eigf+repulson", 2, "Did you mean 'repulsion'"),
    ],
)
def test_what_cannot_work_is_refused_at_once(strategy, dim, message, tmp_path):
    with pytest.raises(js.InputError, match=message):
        js.Study([(0, 1)] * dim, strategy, "gp", path=tmp_path / "study.jsonl")
    with pytest.raises(js.InputError, match=message):
        js.sweep(f"ackley{dim}", [strategy], out=tmp_path / "out")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"batch": 0}, "batch is 0"),
        ({"design": "sobel"}, "Did you mean 'sobol'"),
        ({"design": "grid", "initial": 10}, "may have 9 or 16 points"),
        ({"design": "lhs_corners", "initial": 4}, "more than the 4 corners"),
        ({"target_rmse": -1.0}, "target_rmse is -1"),
    ],
)
def test_bad_batches_designs_and_targets(arguments, message):
    with pytest.raises(js.InputError, match=message):
        js.sweep("branin", "guess", **arguments)
