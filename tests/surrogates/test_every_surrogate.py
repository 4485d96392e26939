"""What holds for every surrogate, the one in the manual included."""

import functools
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import central_differences, samples, wavy

import jaxsample as js
from jaxsample import catalog, loop
from jaxsample import surrogates as su
from jaxsample.protocols import Plan
from jaxsample.surrogates.model import Model

KEY, POINTS = jax.random.key(0), np.random.default_rng(9).random((60, 2))


def from_the_manual():
    page = (Path(__file__).parents[2] / "docs/how-to/extending.md").read_text("utf-8")
    scope = {"js": js, "jnp": jnp, "__name__": __name__}
    exec(re.search(r"^class InverseDistance.*?\n\n\n", page, re.S | re.M)[0], scope)
    return scope["InverseDistance"]()


# Short trainings, as a long one amplifies rounding.
SURROGATES = {name: su.get(name) for name in catalog.SURROGATES} | {
    "dgcn": su.DGCN(steps=40, warm_steps=10),
    "pnn": su.PNN(steps=150, warm_steps=50),
    "svgp": su.SVGP(inducing=16, batch_size=20, steps=40, warm_steps=10),
    "manual": from_the_manual(),
}
TRAINED = ["dgcn", "pnn", "svgp"]
every_surrogate = pytest.mark.parametrize("name", SURROGATES)


def dataset(seed, capacity=32, n=27):
    x, y = samples(n, 2, seed)
    data = js.Data.of(x, y + 0.05 * np.sin(40 * x[:, 0]), capacity=capacity)
    return data.replace(x=data.x.at[n:].set(0.3), y=data.y.at[n:].set(1e6))


@jax.jit
def fitted(surrogate, data):
    return surrogate.fit(KEY, surrogate.init(KEY, data), data)


@jax.jit
def predicted(surrogate, params, data, points=POINTS):
    posterior = surrogate.posterior(params, data)
    gradient = jax.vmap(jax.grad(functools.partial(surrogate.mean, posterior)))(points)
    return *jax.vmap(surrogate.predict, (None, 0))(posterior, points), gradient


@every_surrogate
def test_it_learns_and_its_gradients_and_variances_are_sound(name):
    surrogate, data = SURROGATES[name], dataset(0)
    params = fitted(surrogate, data)
    mean, variance, gradient = predicted(surrogate, params, data)
    assert np.corrcoef(mean, wavy(POINTS))[0, 1] > 0.85
    at_samples = predicted(surrogate, params, data, np.resize(data.x[:27], POINTS.shape))
    assert variance.min() >= 0 and at_samples[1].min() >= 0 and np.isfinite(at_samples[2]).all()
    expected = central_differences(lambda p: predicted(surrogate, params, data, p)[0], POINTS, 1e-5)
    np.testing.assert_allclose(gradient, expected, rtol=1e-4, atol=1e-4)


@every_surrogate
def test_neither_padding_nor_vmap_changes_anything(name):
    """One program checks both: its lanes have more padding than the loop's."""
    surrogate = SURROGATES[name]
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), dataset(0, 40), dataset(1, 40, 24))
    together = jax.jit(jax.vmap(lambda d: predicted(surrogate, fitted(surrogate, d), d)[:2]))(
        stacked
    )
    for lane, data in enumerate([dataset(0), dataset(1, n=24)]):
        alone = predicted(surrogate, fitted(surrogate, data), data)[:2]
        # An optimiser stops within its tolerance of the optimum, wherever rounding has led it.
        tolerance = 2e-2 if name == "auto" else 1e-5
        np.testing.assert_allclose(np.array(together)[:, lane], alone, atol=tolerance)


@every_surrogate
def test_shortcuts_equal_starting_afresh(name):
    surrogate, data = SURROGATES[name], dataset(0).blanked()
    params = fitted(surrogate, data.first(25))

    @jax.jit
    def updated():
        model = Model.of(surrogate, params, data.first(25), POINTS, cache=True)
        model = jax.lax.fori_loop(25, 27, lambda i, m: m.condition(data.first(i + 1), i), model)
        earlier = surrogate.earlier_means(params, model.posterior, data, jnp.array([26]))
        joint = surrogate.joint(params, model.posterior, jnp.asarray(POINTS))
        return model.forecast, jax.vmap(earlier)(POINTS)[:, 0], joint

    forecast, earlier, joint = updated()
    expected = predicted(surrogate, params, data)[:2]
    np.testing.assert_allclose([forecast.mean, forecast.variance], expected, atol=1e-6)
    np.testing.assert_allclose(earlier, predicted(surrogate, params, data.first(26))[0], atol=1e-6)
    if joint is not None:
        gain = 1 if forecast.gain is None else forecast.gain
        np.testing.assert_allclose(gain**2 * np.diag(joint.covariance), expected[1], atol=1e-6)


@every_surrogate
def test_float32(name):
    with jax.enable_x64(False):
        surrogate, data = SURROGATES[name], dataset(0)
        mean, variance, gradient = predicted(
            surrogate, fitted(surrogate, data), data, np.float32(POINTS)
        )
    assert mean.dtype == variance.dtype == gradient.dtype == np.float32
    assert np.corrcoef(mean, wavy(POINTS))[0, 1] > 0.85 and variance.min() >= 0


@pytest.mark.parametrize("name", TRAINED)
def test_a_diverging_fit_keeps_the_last_good_parameters(name):
    surrogate, data = SURROGATES[name], dataset(0)
    good = fitted(surrogate, data)
    refit = jax.jit(type(surrogate).fit)
    after = refit(surrogate.replace(learning_rate=1e200), KEY, good, data)
    assert surrogate.diverged(after) and not surrogate.diverged(good)
    np.testing.assert_array_equal(*(predicted(surrogate, p, data)[0] for p in (good, after)))
    assert not surrogate.diverged(refit(surrogate, KEY, after, data))


def test_divergence_is_a_status_and_spares_the_proposals():
    wild = SURROGATES["pnn"].replace(learning_rate=1e200)
    trace = js.run(KEY, "branin", "guess", wild, budget=24)
    assert trace.status == js.Status.FIT_DIVERGED
    assert np.isfinite(trace.x).all() and len(np.unique(trace.x, axis=0)) == 24


@pytest.mark.parametrize("name", TRAINED)
def test_the_ten_strategies_accept_it(name):
    for strategy in map(js.strategies.get, catalog.STRATEGY_GROUPS["guess10"]):
        loop.rehearse(strategy, SURROGATES[name], 2, Plan.of(2, "fast", None, None))
    with pytest.raises(js.InputError, match="'pce'"):
        loop.rehearse(js.strategies.SOptimal(), SURROGATES[name], 2, Plan.of(2, "fast", None, None))
