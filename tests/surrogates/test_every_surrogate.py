"""What holds for every surrogate, the one in the manual included."""

import functools
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import central_differences, samples, wavy
from scipy.interpolate import NearestNDInterpolator

import jaxsample as js
from jaxsample import catalog, loop
from jaxsample import surrogates as su
from jaxsample.emulator import programs
from jaxsample.protocols import Plan
from jaxsample.strategies.model import Model
from jaxsample.surrogates.core.exact import ExactGP

KEY, POINTS = jax.random.key(0), np.random.default_rng(9).random((60, 2))


def from_the_manual():
    page = (Path(__file__).parents[2] / "docs/how-to/extending.md").read_text("utf-8")
    scope = {"js": js, "jnp": jnp, "__name__": __name__}
    exec(re.search(r"^class InverseDistance.*?\n\n\n", page, re.S | re.M)[0], scope)
    return scope["InverseDistance"]()


# Short trainings, as a long one amplifies rounding.
PARTS_OF_AUTO = ("structured", "fronts")  # slow to compile, and tested in files of their own
SURROGATES = {name: su.get(name) for name in catalog.SURROGATES if name not in PARTS_OF_AUTO} | {
    "dgcn": su.DGCN(steps=40, warm_steps=10, starts=1),
    "pnn": su.PNN(steps=300, warm_steps=50),
    "svgp": su.SVGP(inducing=16, batch_size=20, steps=40, warm_steps=10),
    "manual": from_the_manual(),
}
TRAINED = ["dgcn", "pnn", "svgp"]
# These share the fit of `gp` and `kriging`, which is slow to compile.
BORROWERS = {n for n, s in SURROGATES.items() if isinstance(s, su.GP)} - {"gp", "kriging"}
# Errors relative to the nearest sample's. A squared exponential swings to pass through the samples'
# ripple, and a short training on random batches depends on its draws: 0.4 to 0.7 for `svgp`.
LAXER = {"uncentred": 0.6, "svgp": 0.8, "pnn": 0.8}
every_surrogate = pytest.mark.parametrize("name", SURROGATES)


def dataset(seed, capacity=64, n=27):
    x, y = samples(n, 2, seed)
    data = js.Data.of(x, y + 0.05 * np.sin(40 * x[:, 0]), capacity=capacity)
    return data.replace(x=data.x.at[n:].set(0.3), y=data.y.at[n:].set(1e6))


def truth():
    """The function at `POINTS`, in the units of `dataset(0)`."""
    y = wavy(samples(27, 2)[0])
    return (wavy(POINTS) - y.mean()) / y.std()


def error_against_the_nearest_sample(mean, data):
    nearest = NearestNDInterpolator(np.asarray(data.x[:27]), np.asarray(data.y[:27]))(POINTS)
    return np.linalg.norm(mean - truth()) / np.linalg.norm(nearest - truth())


def refitted(surrogate, params, data):
    """By the program that a study uses, at a study's capacity."""
    return programs.refine(KEY, surrogate, params, data)


def fitted(surrogate, data):
    return refitted(surrogate, programs.init(KEY, surrogate, data), data)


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
    if name == "manual":
        weights = 1 / (np.sum((POINTS[:, None] - np.asarray(data.x[:27])) ** 2, axis=2) + 1e-9)
        np.testing.assert_allclose(mean, weights @ data.y[:27] / weights.sum(axis=1))
    else:
        assert error_against_the_nearest_sample(mean, data) < LAXER.get(name, 0.5)
        typical = np.median(np.abs(mean - truth()) / np.sqrt(variance))  # ideally 0.67
        assert (0.1 if name == "auto" else 0.25) < typical < 4  # its bands are wide on purpose
    at_samples = predicted(surrogate, params, data, np.resize(data.x[:27], POINTS.shape))
    assert variance.min() >= 0 and at_samples[1].min() >= 0 and np.isfinite(at_samples[2]).all()
    expected = central_differences(lambda p: predicted(surrogate, params, data, p)[0], POINTS, 1e-5)
    np.testing.assert_allclose(gradient, expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", [n for n, s in SURROGATES.items() if isinstance(s, ExactGP)])
def test_an_exact_gp_is_its_prior_conditioned_on_the_samples(name):
    surrogate, data = SURROGATES[name], dataset(0)
    params, y = fitted(surrogate, data), np.asarray(data.y[:27])

    @jax.jit
    def prior(params, points):
        return surrogate.joint(params, surrogate.posterior(params, data.first(0)), points)

    joint = prior(params, np.vstack([data.x[:27], POINTS]))
    covariance, noise = np.asarray(joint.covariance), np.asarray(joint.noise)
    gain = np.linalg.solve(covariance[:27, :27] + np.diag(noise[:27]), covariance[:27, 27:]).T
    variance = np.diag(covariance[27:, 27:] - gain @ covariance[:27, 27:])
    expected = [
        params.constant + gain @ (y - params.constant),
        variance + getattr(surrogate, "with_noise", False) * noise[27:],
    ]
    np.testing.assert_allclose(predicted(surrogate, params, data)[:2], expected, atol=1e-5)


@every_surrogate
def test_neither_padding_nor_vmap_changes_anything(name):
    """One program checks both: its lanes have less padding than the loop's."""
    surrogate = SURROGATES[name]
    lanes = [dataset(0), dataset(1, n=24)]
    params = [fitted(surrogate, data) for data in lanes]

    @jax.jit
    @jax.vmap
    def together(params, data):
        if name not in BORROWERS:
            params = surrogate.fit(KEY, surrogate.init(KEY, data), data)
        return jax.vmap(surrogate.predict, (None, 0))(surrogate.posterior(params, data), POINTS)

    padded = zip(params, [dataset(0, 40), dataset(1, 40, 24)], strict=True)
    found = np.array(together(*jax.tree.map(lambda *leaves: np.stack(leaves), *padded)))
    for lane, data in enumerate(lanes):
        alone = predicted(surrogate, params[lane], data)[:2]
        # An optimiser stops within its tolerance of the optimum, wherever rounding has led it.
        tolerance = 2e-2 if name == "auto" else 1e-5
        np.testing.assert_allclose(found[:, lane], alone, atol=tolerance)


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
        noise = getattr(surrogate, "with_noise", False) * joint.noise
        variance = gain**2 * (np.diag(joint.covariance) + noise)
        np.testing.assert_allclose(variance, expected[1], atol=1e-6)


@every_surrogate
def test_float32(name):
    with jax.enable_x64(False):
        surrogate, data = SURROGATES[name], dataset(0)
        mean, variance, gradient = predicted(
            surrogate, fitted(surrogate, data), data, np.float32(POINTS)
        )
    assert mean.dtype == variance.dtype == gradient.dtype == np.float32
    assert variance.min() >= 0
    assert name == "manual" or error_against_the_nearest_sample(mean, data) < LAXER.get(name, 0.5)


@pytest.mark.parametrize("name", TRAINED)
def test_a_diverging_fit_keeps_the_last_good_parameters(name):
    surrogate, data = SURROGATES[name], dataset(0)
    good = fitted(surrogate, data)
    after = refitted(surrogate.replace(learning_rate=1e200), good, data)
    assert surrogate.diverged(after) and not surrogate.diverged(good)
    np.testing.assert_array_equal(*(predicted(surrogate, p, data)[0] for p in (good, after)))
    assert not surrogate.diverged(refitted(surrogate, after, data))


def test_divergence_is_a_status_and_spares_the_proposals():
    class Wild(type(SURROGATES["manual"])):
        def diverged(self, params):
            return jnp.array(True)

    trace = js.run(KEY, "branin", "guess", Wild(), budget=24, design="random")
    assert trace.status == js.Status.FIT_DIVERGED
    assert np.isfinite(trace.x).all() and len(np.unique(trace.x, axis=0)) == 24


@pytest.mark.parametrize("name", TRAINED)
def test_the_ten_strategies_accept_it(name, monkeypatch):
    kind = type(SURROGATES[name])
    for method in ("init", "posterior", "predict"):  # so that each is traced once
        monkeypatch.setattr(kind, method, jax.jit(getattr(kind, method)))
    for strategy in map(js.strategies.get, catalog.STRATEGY_GROUPS["guess10"]):
        loop.rehearse(strategy, SURROGATES[name], 2, Plan.of(2, "fast", None, None))
    with pytest.raises(js.InputError, match="'pce'"):
        loop.rehearse(js.strategies.SOptimal(), SURROGATES[name], 2, Plan.of(2, "fast", None, None))
