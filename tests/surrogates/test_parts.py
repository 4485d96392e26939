"""A user's own optimisers, features, kernels and warps, and the combinators."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import nnx
from helpers import samples, wavy
from scipy import optimize, stats
from scipy.stats import qmc

import jaxsample as js
from jaxsample import kernels
from jaxsample import surrogates as su
from jaxsample.emulator import programs
from jaxsample.emulator.datasets import COARSE, dataset, rounded
from jaxsample.emulator.training import Trainer
from jaxsample.kernels import Mapped, Matern52
from jaxsample.numerics.hyperparameters import Packing
from jaxsample.strategies.model import Model
from jaxsample.surrogates import aliases
from jaxsample.surrogates.core.objective import Objective
from jaxsample.sweeps import settings

KEY, TEST = jax.random.key(0), np.random.default_rng(9).random((300, 2))
X, Y = samples(27, 2)
DATA = js.Data.of(X, Y, capacity=32)


@jax.jit
def fitted(surrogate, data):
    params = surrogate.fit(KEY, surrogate.init(KEY, data), data)
    return params, *jax.vmap(surrogate.predict, (None, 0))(surrogate.posterior(params, data), TEST)


def error(surrogate, function, x):
    y = function(x)
    mean = fitted(surrogate, js.Data.of(x, stats.zscore(y)))[1]
    return np.std(y.mean() + y.std() * mean - function(TEST)) / np.std(function(TEST))


def matern_likelihood(length, variance, y=Y):
    r = 3**0.5 * np.linalg.norm(X[:, None] - X, axis=2) / length
    covariance = variance * (1 + r) * np.exp(-r) + 1e-10 * np.eye(len(X))
    return -(y @ np.linalg.solve(covariance, y) + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2


@pytest.mark.parametrize(
    "optimizer",
    [optax.lbfgs(), optax.adam(optax.cosine_decay_schedule(0.3, 200))],
    ids=["line search", "schedule"],
)
def test_an_optax_optimiser_finds_scipys_optimum(optimizer):
    best = optimize.minimize(lambda logs: -matern_likelihood(*np.exp(logs)), [0, 0])
    kernel = fitted(su.GP(optimizer=optimizer, steps=200, restarts=1), DATA)[0].hyper.kernel
    assert matern_likelihood(float(kernel.length_scale), float(kernel.variance)) > -best.fun - 0.02


def test_an_optimiser_keeps_to_the_bounds_in_float32():
    with jax.enable_x64(False):
        gp = su.GP(optimizer=optax.lbfgs(), length_scale_bounds=(0.01, 0.2), restarts=1)
        kernel = fitted(gp, js.Data.of(X, Y))[0].hyper.kernel
    best = optimize.minimize_scalar(lambda log: -matern_likelihood(0.2, np.exp(log)))
    np.testing.assert_allclose([kernel.length_scale, kernel.variance], [0.2, np.exp(best.x)], 0.05)


@pytest.mark.parametrize(
    "surrogate",
    [
        su.DGCN(4, steps=15, starts=0, calibrated=False, optimizer=optax.lbfgs()),
        su.SVGP(inducing=16, steps=30, optimizer=optax.lbfgs()),
        su.PNN(16, members=2, steps=600, resample=False, optimizer=optax.adamw(0.02)),
    ],
    ids=type,
)
def test_the_others_train_with_the_optimiser_that_they_are_given(surrogate):
    truth = (wavy(TEST) - wavy(X).mean()) / wavy(X).std()
    # Their own Adam would run away at this rate.
    params, mean, _ = fitted(surrogate.replace(learning_rate=1e200), DATA)
    assert not surrogate.diverged(params) and js.metrics.r2(truth, mean) > 0.8


@pytest.mark.quick
def test_a_host_may_take_the_steps():
    gp = su.Kriging(learn_noise=True)
    hyper = gp.init(KEY, DATA).hyper

    def minimiser(data):
        return Objective(gp, hyper, data).minimiser()

    start, step = Packing(hyper).pack(hyper), jax.jit(lambda at, data: minimiser(data).step(at))
    descent = jax.jit(lambda data: minimiser(data).init(start))(DATA)
    while not descent.memory.converged:
        descent = step(descent, DATA)
    fused = jax.jit(lambda data: minimiser(data).run(start, 100))(DATA)
    assert descent.steps == fused.steps and descent.best.loss < descent.first.loss - 0.1
    np.testing.assert_allclose(descent.best.found, fused.best.found, atol=1e-5)


def test_a_study_gets_the_fit_that_a_sweep_would_from_its_data():
    study = js.Study([(0, 1)] * 2, surrogate="kriging")
    study.tell(X, Y)
    model = study.emulator()._fitted
    [fit], surrogate = model.fits, model.surrogate
    runs = Trainer(model.space, surrogate, model.runs, 0, True).runs
    data = rounded(dataset(fit.transform, surrogate, runs, 0, fit.scaling), COARSE)
    with programs.precisely():
        expected = fitted(surrogate, data)[0]
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-5), fit.params, expected)


def step(x):
    return np.tanh(30 * (x[:, 0] - 0.6 * x[:, 1] - 0.2))


@pytest.mark.parametrize("library", ["equinox", "flax"])
def test_a_deep_kernel_learns_an_oblique_step(library):
    if library == "equinox":
        features = eqx.nn.MLP(2, 2, 8, 1, jnp.tanh, key=KEY)
    else:
        rngs = nnx.Rngs(0)
        features = nnx.Sequential(
            nnx.Linear(2, 8, rngs=rngs), jnp.tanh, nnx.Linear(8, 2, rngs=rngs)
        )
    x = qmc.LatinHypercube(2, rng=0).random(60)
    assert error(su.GP(Mapped(features, Matern52())), step, x) < error(su.Kriging(), step, x) / 2


def test_a_study_with_a_deep_ensemble_asks_and_is_saved(tmp_path):
    layer = jax.tree_util.Partial(lambda weights, x: jnp.tanh(weights @ x), np.eye(2))
    ensemble = su.Ensemble(su.GP(Mapped(layer, Matern52()), restarts=1), 3)
    study = js.Study([(0, 1)] * 2, surrogate=ensemble)
    study.tell(x := qmc.LatinHypercube(2, rng=0).random(60), step(x))
    assert len(np.unique(study.ask(3), axis=0)) == 3
    misses = study.predict(TEST)[0] - step(TEST)
    assert np.std(misses) / np.std(step(TEST)) < error(su.Kriging(), step, x)
    study.emulator().save(path := tmp_path / "deep.npz")
    with pytest.raises(js.InputError, match="pass surrogate="):
        js.Emulator.load(path)
    loaded = js.Emulator.load(path, surrogate=ensemble)
    np.testing.assert_array_equal(loaded.predict(TEST), study.predict(TEST))


class Periodic(kernels.Kernel):
    variance: float = 1.0
    period: float = kernels.fixed(default=0.5)
    tilt: float = kernels.signed(default=0.0)
    sharpness: float = kernels.bounded(2.0, 3.0, default=2.5)

    def __call__(self, a, b):
        phase = jnp.pi * (a[0] - b[0] + self.tilt * (a[1] - b[1])) / self.period
        return self.variance * jnp.exp(-self.sharpness * jnp.sin(phase) ** 2)


def test_fields_are_trained_as_they_are_declared():
    y = np.sin(4 * np.pi * (X[:, 0] - 0.1 * X[:, 1]))
    kernel = fitted(su.GP(Periodic(), learn_noise=True), js.Data.of(X, y))[0].hyper.kernel
    # A sine is smoother than the least sharpness allows.
    np.testing.assert_allclose([kernel.period, kernel.tilt, kernel.sharpness], [0.5, -0.1, 2], 1e-2)


class Power(js.warps.Warp):
    power: float = 1.0

    def __call__(self, y):
        return (y + 3) ** self.power

    def inverse(self, latent):
        return latent ** (1 / self.power) - 3


@pytest.mark.quick
def test_a_warps_slope_enters_the_likelihood():
    gp = su.GP(warp=Power(0.5))
    found = jax.jit(gp.log_likelihood)(gp.init(KEY, DATA), DATA)
    expected = matern_likelihood(0.5, 1, np.sqrt(Y + 3)) + np.log(0.5 / np.sqrt(Y + 3)).sum()
    assert found == pytest.approx(expected)


def test_a_learnt_warp_straightens_an_exponential():
    def skewed(x):
        return np.exp(4 * np.sin(3 * x[:, 0]) * x[:, 1])

    x = qmc.LatinHypercube(2, rng=0).random(60)
    assert error(su.Kriging(warp=js.warps.Asinh()), skewed, x) < error(su.Kriging(), skewed, x) / 2


def test_a_mixture_has_the_share_of_least_error_and_its_shortcuts_hold():
    mixture = su.Mixture(su.PCE(max_degree=3), su.Ensemble(su.GP(restarts=1), 2))

    @jax.jit
    def found():
        params = mixture.fit(KEY, mixture.init(KEY, DATA), DATA)
        parts = zip(mixture.parts, (params.first, params.second), strict=True)
        errors = [part.leave_one_out(part.posterior(own, DATA))[0] for part, own in parts]
        afresh = Model.of(mixture, params, DATA, TEST, False).forecast
        updated = Model.of(mixture, params, DATA.first(26), TEST, True).condition(DATA, 26).forecast
        return (
            params.share,
            errors,
            (afresh.mean, afresh.variance),
            (updated.mean, updated.variance),
        )

    share, (first, second), afresh, updated = jax.device_get(found())
    best = optimize.minimize_scalar(
        lambda s: np.sum((first + s * (second - first)) ** 2), bounds=(0, 1)
    )
    assert share > 0 and share == pytest.approx(best.x, abs=1e-4)
    np.testing.assert_allclose(updated, afresh, atol=1e-6)


@pytest.mark.quick
@pytest.mark.parametrize("name", ["thorough", "exacting"])
def test_either_name_of_the_hook_is_heard_and_may_call_its_base(name):
    def hook(self, params):
        return getattr(super(Mine, self), name)(params).replace(share="mine")

    Mine = type("Mine", (su.Auto,), {name: hook})
    found = aliases.thorough(Mine(), jax.eval_shape(su.Auto().init, KEY, DATA))
    assert found.share == "mine" and found.second.thorough is np.True_


@pytest.mark.quick
def test_a_setting_that_a_stored_sweep_lacks_was_at_its_default():
    stored = settings.describe(su.GP(), "surrogate")
    del stored["surrogate.warp"], stored["surrogate.steps"]
    assert not settings.differences(stored, settings.describe(su.GP(), "surrogate"))
    asked = settings.describe(su.GP(warp=js.warps.Asinh(), steps=3), "surrogate")
    assert set(settings.differences(stored, asked)) == {"surrogate.warp", "surrogate.steps"}


@pytest.mark.quick
def test_a_sweep_tells_optimisers_features_and_warps_apart():
    def deep(seed, activation=jnp.tanh):
        return su.GP(Mapped(eqx.nn.MLP(2, 2, 4, 1, activation, key=jax.random.key(seed))))

    def makers():
        rates = 0.1, 0.2, optax.cosine_decay_schedule(0.1, 50), optax.cosine_decay_schedule(0.1, 60)
        optimizers = [*map(optax.adam, rates), optax.sgd(0.1), optax.lbfgs(), None]
        deeps = deep(0), deep(1), deep(0, jax.nn.relu)
        return [*(su.GP(optimizer=o) for o in optimizers), *deeps, su.GP(warp=js.warps.Asinh())]

    first, again = ([settings.describe(s, "surrogate") for s in makers()] for _ in range(2))
    for i, stored in enumerate(first):
        assert [not settings.differences(stored, asked) for asked in again] == [
            i == j for j in range(len(again))
        ]


@pytest.mark.quick
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: su.GP(optimizer="adam"), "optimizer is 'adam'"),
        (lambda: su.PNN(optimizer=optax.adam), "such as optax.adam"),
        (lambda: su.GP(warp="log").init(KEY, DATA), "warp is 'log'"),
        (lambda: Mapped(Matern52(), jnp.tanh), "in that order"),
        (lambda: su.GP(Mapped(np.ones(3))).init(KEY, DATA), "give a function"),
        (lambda: su.GP(Mapped(lambda x: np.ones((4, 3)) @ x)).init(KEY, DATA), "with 2 inputs"),
        (lambda: su.Ensemble("gp"), "not a surrogate"),
        (lambda: su.Ensemble(su.GP(), 0), "members is 0"),
        (lambda: su.Auto(effort="high"), "Unknown effort"),
        (lambda: su.GradientEnhanced(Matern52() + kernels.Matern12()), "too rough"),
    ],
)
def test_bad_parts(make, message):
    with pytest.raises(js.InputError, match=message):
        make()
