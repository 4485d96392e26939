"""The open loop, and what is said of a strategy that goes wrong."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.distance import pdist
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import jaxsample as js

HUMP = js.problems.get("hump_two")
KEY, SMALL = HUMP.key(1), {"budget": 16, "progress": False}
GRID = np.linspace(-0.5, 5, 150)[:, None]
SELDOM = js.Protocol(refit_growth=0.4)


class Held(js.surrogates.GP):
    def fit(self, key, params, data):
        return params


HELD = Held(js.kernels.Matern32(0.2))


def swept(strategy, *surrogate, **settings):
    return js.sweep(HUMP, strategy, *surrogate, seeds=[1], **settings | SMALL)


def stepped(state, steps):
    return jax.lax.scan(lambda state, _: js.step(state), state, length=steps)


@pytest.mark.parametrize("settings", [{"protocol": SELDOM}, {"batch": 4, "noise": 0.05}])
def test_steps_are_the_run(settings):
    trace = swept("mepe", **settings).trace("hump_two", "mepe", 1)
    start = js.init(KEY, HUMP, "mepe", budget=16, **settings)
    state, info = stepped(start, 8)  # two more than the budget has
    np.testing.assert_allclose(state.x, trace.x, atol=1e-9)
    np.testing.assert_allclose(info.y, [*trace.y[10:], np.nan, np.nan], atol=1e-8)
    np.testing.assert_allclose(info.r2[:6], trace.r2[1:], atol=1e-7)
    assert list(info.count[info.refitted]) == [14, 16] and state.done

    state = start
    for x, y in zip(trace.x[10:], trace.y[10:], strict=True):
        np.testing.assert_allclose(js.ask(state), x, atol=1e-9)
        state = js.tell(state, x, y)
    test_x, test_y = HUMP.test_set(1)
    errors = js.predict(state, test_x)[0] - test_y
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(trace.rmse[-1])
    with pytest.raises(js.InputError, match="budget of 16 is spent"):
        js.tell(state, x, y)


def test_under_vmap_each_lane_is_its_own_run_from_its_own_design():
    designs = np.random.default_rng(0).uniform(-0.5, 5, (2, 5, 1))

    def samples(design, exponent):
        state = js.init(KEY, HUMP, js.strategies.GUESS(exponent), HELD, budget=16, design=design)
        return stepped(state, 11)[0].x

    found = jax.jit(jax.vmap(samples))(designs, jnp.array([1.0, 3.0]))
    np.testing.assert_allclose(found[:, :5], designs)
    result = swept({"steep": js.strategies.GUESS(3.0)}, HELD, design=designs[1])
    np.testing.assert_allclose(found[1], result.trace("hump_two", "steep", 1).x, atol=1e-9)
    for design, message in ((designs, "shape"), (designs[0] + 9, "outside the bounds")):
        with pytest.raises(js.InputError, match=message):
            js.init(KEY, HUMP, design=design)


def like_held(x, y):
    model = GaussianProcessRegressor(kernels.Matern(0.2, nu=1.5), optimizer=None, normalize_y=True)
    return model.fit(x, y)


def test_predictions_and_scores_are_scikit_learns_and_have_gradients():
    state = js.init(KEY, HUMP, lambda c: c.std * c.distance, HELD, budget=16)
    x, y = np.asarray(state.x[:10]), np.asarray(state.y[:10])
    mean, std = like_held(HUMP.to_unit(x), y).predict(HUMP.to_unit(GRID), return_std=True)
    np.testing.assert_allclose(js.predict(state, GRID), [mean, std], atol=1e-4)
    expected = std / y.std() * np.abs(GRID - x.T).min(axis=1) / 5.5
    np.testing.assert_allclose(js.acquisition(state, GRID[:, 0]), expected, atol=1e-6)

    def both(x):
        return js.acquisition(state, x).sum() + js.predict(state, x)[1].sum()

    assert jax.grad(both)(1.3) == pytest.approx(
        float(both(1.3 + 1e-6) - both(1.3 - 1e-6)) / 2e-6, 1e-5
    )
    above, below = js.plot(state).axes
    truth, drawn = above.lines[:2]
    np.testing.assert_allclose(truth.get_ydata(), jax.vmap(HUMP)(truth.get_xdata()[:, None]))
    np.testing.assert_allclose(drawn.get_ydata(), js.predict(state, drawn.get_xdata())[0])
    scores, chosen = below.lines
    assert scores.get_xdata()[scores.get_ydata().argmax()] == pytest.approx(
        chosen.get_xdata()[0], abs=0.02
    )


def test_a_stored_run_is_replayed_and_a_strategy_of_candidates_scores_any_point(tmp_path):
    swept({"mine": "model_error"}, protocol=SELDOM, noise=0.02, out=tmp_path)
    trace = (result := js.SweepResult.load(tmp_path)).trace("hump_two", "mine", 1)
    with jax.enable_x64(False):
        state = result.replay(HUMP, {"mine": "model_error"}, 1, samples=12)
        points = np.r_[GRID, trace.x[12:13]]
        scores = js.acquisition(state, points)
        assert state.count == 12 and scores[-1] > 0.99 * scores.max() > 2 * np.median(scores)
        np.testing.assert_allclose(state.x[:12], trace.x[:12], atol=1e-12)
        np.testing.assert_allclose(js.ask(state), trace.x[12], atol=1e-9)
    with pytest.raises(js.InputError, match="'mine' is not built in"):
        result.replay("hump_two", "mine", 1)
    with pytest.raises(js.InputError, match="made otherwise"):
        result.replay("hump_two", {"mine": "guess"}, 1)


def test_any_python_is_a_strategy_on_the_same_candidates(caplog):
    def unsure(x, y, candidates):
        assert x.dtype == y.dtype == candidates.dtype == np.float64
        return like_held(x, y).predict(candidates, return_std=True)[1]

    def broken(x, y, candidates):
        raise KeyError("lost")

    rivals = [*map(js.strategies.OnHost, (unsure, broken)), lambda c: c.std]
    with pytest.warns(UserWarning, match="strategy broken scores NaN"):
        result = swept(rivals, HELD, batch=2)
    ours, theirs = (result.trace("hump_two", name, 1).x for name in ("lambda", "unsure"))
    np.testing.assert_array_equal(ours, theirs)
    assert list(result.runs["status"]) == ["ok", "nonfinite_score", "ok"]
    assert caplog.text.count("broken failed: KeyError: 'lost'") == 1


def test_odd_scores_are_warned_of_once_by_name_and_failures_have_reasons():
    def patchy(c):
        return jnp.sqrt(0.05 - c.x[0]) * c.std

    rivals = {
        "patchy": patchy,
        "flat": lambda c: 1.0,
        "void": lambda c: c.std * jnp.nan,
        "guess": "guess",
    }
    holed = js.Problem("holed", lambda x: jnp.log(x[0] - 0.5), [(0, 1)])
    with pytest.warns(UserWarning) as said:
        result = js.sweep([HUMP, holed], rivals, seeds=4, **SMALL)
    starts = ["patchy scores NaN", "flat gives all", "void scores NaN"]
    assert [" ".join(str(each.message).split()[2:5]) for each in said] == starts
    assert "no finite score or proposal with 10 samples" in result.reasons["hump_two", "void", 0]
    assert "returned nan at [0." in result.reasons["holed", "guess", 0]
    assert all(result.runs["reason"].astype(bool) == (result.runs["status"] != "ok"))

    def branching(c):
        return c.std if c.mean > 0 else 0

    for faulty, error in ((branching, TypeError), (lambda c: c.x, js.InputError)):
        with pytest.raises(error, match=f"strategy {faulty.__name__.strip('<>')}"):
            swept(faulty)


class Committee(js.surrogates.Surrogate):
    """Like a trained ensemble, it learns nothing from a sample until it is fitted again."""

    def init(self, key, data):
        return None

    def fit(self, key, params, data):
        return None

    def posterior(self, params, data):
        return None

    def predict(self, posterior, x):
        return x[0], 1 + jnp.exp(-(((x[0] - 0.4) / 0.3) ** 2))


@pytest.mark.parametrize("strategy", ["mmse", "guess"])
def test_a_batch_spreads_out_with_a_surrogate_that_ignores_pending_points(strategy):
    batch = swept(strategy, Committee(), batch=4).trace("hump_two", strategy, 1).x[10:14]
    assert pdist(HUMP.to_unit(batch)).min() > 0.1


class Soft(js.strategies.Strategy):
    sharpness: float = 20.0

    def propose(self, key, memory, context):
        return jax.nn.softmax(self.sharpness * context.candidates.std) @ context.points


def test_a_derivative_through_a_run_is_right_or_warned_of():
    def error(sharpness, surrogate=HELD, strategy=Soft):
        return js.run(KEY, HUMP, strategy(sharpness), surrogate, budget=12).rmse[-1]

    expected = float(error(20 + 1e-4) - error(20 - 1e-4)) / 2e-4
    assert jax.jacfwd(error)(20.0) == pytest.approx(expected, rel=1e-4) and abs(expected) > 1e-5
    for given, gap in (({"surrogate": "gp"}, "fit"), ({"strategy": js.strategies.GUESS}, "zero")):
        with pytest.warns(UserWarning, match=f"incomplete.*{gap}"):
            jax.eval_shape(jax.jacfwd(lambda number, given=given: error(number, **given)), 2.0)
