import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk
from sklearn.metrics import r2_score

import jaxsample as js
from jaxsample import phases
from jaxsample.protocols import Plan

BRANIN = js.problems.get("branin")
KEY = jax.random.key(1)


class Untrained(js.surrogates.GP):
    def fit(self, key, params, data):
        return params


def protocol_of(growth):
    return js.Protocol(refit_growth=growth, candidates=100, test_points=300)


def untrained_run(strategy, protocol):
    return js.run(KEY, BRANIN, strategy, Untrained(), budget=22, initial=10, protocol=protocol)


@pytest.mark.parametrize("growth", [0, 0.3])
def test_curves_match_a_scikit_learn_model_at_every_count(growth):
    trace = untrained_run("guess", protocol := protocol_of(growth))
    low, high = BRANIN.bounds.T
    x, y = (np.asarray(trace.x) - low) / (high - low), np.asarray(trace.y)
    np.testing.assert_allclose(y, jax.vmap(BRANIN)(trace.x))
    np.testing.assert_array_equal(trace.counts, np.arange(10, 23))

    test_x = np.asarray(
        jax.jit(phases.draw, static_argnums=(1, 2))(KEY, 2, Plan.of(2, protocol, 22, 10))[1]
    )
    test_y = np.asarray(jax.vmap(BRANIN)(low + test_x * (high - low)))
    refits = [10, 13, 17, 22] if growth else range(10, 23)
    for count, r2, rmse, wrmse in zip(trace.counts, trace.r2, trace.rmse, trace.wrmse, strict=True):
        centre = y[: max(refit for refit in refits if refit <= count)].mean()
        model = GaussianProcessRegressor(sk.Matern(0.5, nu=1.5), optimizer=None)
        predicted = centre + model.fit(x[:count], y[:count] - centre).predict(test_x)
        assert r2 == pytest.approx(r2_score(test_y, predicted))
        assert rmse == pytest.approx(np.sqrt(np.mean((test_y - predicted) ** 2)))
        assert wrmse**2 == pytest.approx(np.average((test_y - predicted) ** 2, weights=test_y))


def test_vmap_over_a_setting_equals_a_loop():
    def sampled(exponent):
        return untrained_run(js.strategies.GUESS(exponent), protocol_of(0.3)).x

    exponents = [0.1, 3.0]
    together = jax.jit(jax.vmap(sampled))(jnp.array(exponents))
    np.testing.assert_allclose(together, [sampled(exponent) for exponent in exponents])
    assert not np.allclose(*together)


def test_float32_learns():
    with jax.enable_x64(False):
        trace = js.run(KEY, BRANIN, "mepe", "kriging", budget=50)
    assert trace.r2.dtype == np.float32
    assert trace.status == js.Status.OK
    assert trace.r2[-1] > 0.999


@pytest.mark.parametrize("protocol", ["fast", "paper"])
@pytest.mark.parametrize(
    ("dim", "initial", "budget"),
    [(1, 10, 40), (2, 20, 140), (3, 30, 180), (4, 40, 250), (6, 60, 250), (8, 80, 250)],
)
def test_plans_follow_table_2(protocol, dim, initial, budget):
    plan = Plan.of(dim, protocol, None, None)
    segments = [segment for stage in plan.stages() for segment in stage.segments]
    assert (segments[0][0], segments[-1]) == (initial, (budget, budget))
    assert all(a[1] == b[0] for a, b in itertools.pairwise(segments))
    assert all(stage.segments[-1][1] <= stage.capacity for stage in plan.stages())
    if protocol == "paper":
        assert len(segments) == budget - initial + 1
        assert (plan.candidates, plan.test_points) == (5000 * dim, 100_000)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"budget": 19}, "budget of 19 is below the initial design of 20"),
        ({"budget": 30.5}, "budget is 30.5"),
        ({"strategy": "guesss"}, "Did you mean 'guess'"),
        ({"strategy": js.strategies.GUESS}, r"GUESS\(\)"),
        ({"surrogate": "krigging"}, "Did you mean 'kriging'"),
        ({"protocol": "papr"}, "Did you mean 'paper'"),
        ({"strategy": lambda candidate: candidate.x}, "one number for each"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(js.InputError, match=message):
        js.run(KEY, BRANIN, **arguments)
