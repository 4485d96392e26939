"""Every surrogate with every kind of observation, against dense algebra in NumPy.

The oracle takes a kernel's values from the kernel, which other tests check, and its derivatives by
differences. Hyperparameters are held: `test_every_surrogate.py` trains them.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import central_differences, wavy

import jaxsample as js
from jaxsample import catalog, kernels
from jaxsample import surrogates as su

KEY, RNG = jax.random.key(0), np.random.default_rng(0)
X, POINTS = RNG.random((8, 2)), RNG.random((5, 2))
Y, GRADIENT = wavy(X), central_differences(wavy, X)
GRADIENT[1], GRADIENT[3, 0] = np.nan, np.nan
NOISE = 1e-3
SLOPE, CONSTANTS, NUMBERS = -0.8, np.array([0.2, -0.1]), np.array([0, 1, 0, 0, 1, 0, 1, 0])

LAYER = jax.tree_util.Partial(lambda weights, x: jnp.tanh(weights @ x), RNG.normal(size=(3, 2)))
DEEP = su.GP(kernels.Mapped(LAYER, kernels.Matern52(per_input=True)), learn_noise=True)
SURROGATES = {name: su.get(name) for name in catalog.SURROGATES} | {
    "svgp": su.SVGP(inducing=8),
    "deep": DEEP,
    "warped": su.Kriging(warp=js.warps.Asinh(0.3, 0.7), learn_noise=True),
    "separable": su.GP(kernels.Separable(kernels.Matern52([0.4, 0.7]))),
    "rough": su.GP(kernels.Matern52() + kernels.Matern12()),
    "few derivatives": su.GP(kernels.SquaredExponential(0.3), most_derivatives=8),
    "ensemble": su.Ensemble(DEEP, 2),
}
WITHOUT_ORACLE = ["pce", "pnn", "svgp"]  # each has its own, for values, in its own file
WITHOUT_GRADIENTS = [*WITHOUT_ORACLE, "rough"]
every_kind = pytest.mark.parametrize("kind", ["values", "gradients"])


def data_of(kind, x=X):
    """With padding that holds NaN."""
    gradient = np.c_[GRADIENT, np.full((8, x.shape[1] - 2), np.nan)]
    data = js.Data.of(x, Y, NOISE, 16, gradient if kind == "gradients" else None)
    return data.replace(x=data.x.at[8:].set(np.nan), y=data.y.at[8:].set(np.nan))


def with_derivatives(kernel, x):
    """The covariance of the values at x, the derivatives there by input, and values at POINTS."""
    step = 1e-3 if isinstance(kernel, kernels.Radial) else 2e-5  # a vague plane costs digits
    moved = [x + side * step * axis for axis in np.eye(2) for side in (1, -1)]
    gram = np.array(jax.jit(lambda k, at: k.gram(at.T))(kernel, np.vstack([x, *moved, POINTS])))
    stencil = np.array([[2 * step, 0, 0, 0, 0], [0, 1, -1, 0, 0], [0, 0, 0, 1, -1]]) / (2 * step)
    operator = np.zeros((3 * len(x) + len(POINTS), len(gram)))
    operator[: 3 * len(x), : 5 * len(x)] = np.kron(stencil, np.eye(len(x)))
    operator[3 * len(x) :, 5 * len(x) :] = np.eye(len(POINTS))
    return operator @ gram @ operator.T


def conditioned(prior, mean, observed, noise, targets):
    told = np.flatnonzero(~np.isnan(observed))
    cross = prior[np.ix_(targets, told)]
    gain = np.linalg.solve(prior[np.ix_(told, told)] + np.diag(noise[told]), cross.T).T
    covariance = prior[np.ix_(targets, targets)] - gain @ cross.T
    return mean[targets] + gain @ (observed[told] - mean[told]), covariance


def asinh(warp):
    """The latent value of an output, the output of a latent value, and that map's slope."""
    if warp is None:
        return (lambda y: y), (lambda z: z), np.ones_like
    centre, width, shift, scale = map(float, (warp.centre, warp.width, warp.shift, warp.scale))
    return (
        lambda y: (np.arcsinh((y - centre) / width) - shift) / scale,
        lambda z: centre + width * np.sinh(shift + scale * z),
        lambda z: width * scale * np.cosh(shift + scale * z),
    )


def dense(params, gradient, with_noise=False):
    """One Gaussian process: its moments at POINTS, and its errors without each sample."""
    hyper, (forward, inverse, slope) = params.hyper, asinh(params.hyper.warp)
    learnt = np.array([hyper.noise_at(jnp.asarray(x)) for x in [*X, *POINTS]])
    latent, of_slopes = forward(Y), hyper.gradient_noise
    of_slopes = np.e**2 * learnt[:8, None] if of_slopes is None else np.asarray(of_slopes)
    observed = np.r_[latent, (gradient / slope(latent)[:, None]).T.ravel()]
    noise = np.r_[NOISE / slope(latent) ** 2 + learnt[:8], (of_slopes * np.ones((8, 2))).T.ravel()]
    prior = with_derivatives(hyper.kernel, X)
    mean = float(params.constant) * np.repeat([1, 0, 1], [8, 16, len(POINTS)])

    found, covariance = conditioned(prior, mean, observed, noise, 24 + np.arange(len(POINTS)))
    variance = slope(found) ** 2 * (np.diag(covariance) + with_noise * learnt[8:])
    others = (np.where(np.arange(24) % 8 == row, np.nan, observed) for row in range(8))
    held_out = [conditioned(prior, mean, rest, noise, [row])[0] for row, rest in enumerate(others)]
    return inverse(found), variance, Y - inverse(np.ravel(held_out))


@jax.jit
def predicted(surrogate, params, data, points=POINTS):
    posterior = surrogate.posterior(params, data)
    mean, variance = jax.vmap(surrogate.predict, (None, 0))(posterior, points)
    return mean, variance, surrogate.leave_one_out(posterior)[0][:8]


def untrained(surrogate, data):
    return jax.device_get(jax.jit(lambda s, data: s.init(KEY, data))(surrogate, data))


def agree(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=2e-3, atol=2e-3 * np.abs(theirs).max())


@every_kind
@pytest.mark.parametrize("name", [name for name in SURROGATES if name not in WITHOUT_ORACLE])
def test_it_is_the_dense_process(name, kind):
    surrogate, data = SURROGATES[name], data_of(kind)
    params, gradient = untrained(surrogate, data), GRADIENT.copy()
    assert surrogate.takes_gradients == (name not in WITHOUT_GRADIENTS)
    is_used = kind == "gradients" and surrogate.takes_gradients
    # The second row has no gradient, and takes up no room.
    gradient[0 if not is_used else 5 if name == "few derivatives" else 8 :] = np.nan

    if name == "ensemble":
        members = (jax.tree.map(lambda leaf, i=i: leaf[i], params) for i in range(2))
        means, variances, errors = np.array([dense(m, gradient) for m in members], object).T
        assert np.abs(means[0] - means[1]).max() > 0.01
        expected = means.mean(), variances.mean() + (means[0] - means[1]) ** 2 / 4, errors.mean()
    elif name == "fronts":  # members that are alike agree, and then only widen their bands
        models = jax.tree.map(lambda leaf: np.repeat(leaf[:1], 16, axis=0), params.models)
        mean, variance, _ = dense(jax.tree.map(lambda leaf: leaf[0], models), gradient)
        found = predicted(surrogate, params.replace(models=models), data)
        return agree(found[:2], (mean, 2.4**2 * variance))
    elif name == "auto":
        params, expected = surrogate.pruned(params), dense(params.first, gradient)
    else:
        params = params.replace(constant=np.float64(0.3))
        expected = dense(params, gradient, name == "dgcn")
    agree(predicted(surrogate, params, data), expected)


@pytest.mark.parametrize("name", WITHOUT_ORACLE)
def test_one_that_takes_no_gradients_is_not_misled_by_them(name):
    surrogate, data = SURROGATES[name], data_of("values")
    params = untrained(surrogate, data)
    assert not surrogate.takes_gradients
    found = predicted(surrogate, params, data_of("gradients"))
    jax.tree.map(np.testing.assert_array_equal, found, predicted(surrogate, params, data))


def linear(params):
    """With no warps, and a link that is a plain multiple: the model of Kennedy and O'Hagan."""

    def plain(level, constant):
        hyper = level.gp.hyper
        hyper = hyper.replace(warp=hyper.warp.replace(width=np.array(1e7), scale=np.array(1e-7)))
        if level.slope is not None:
            link = hyper.kernel.link.replace(variances=np.full(2, -200.0))
            hyper = hyper.replace(kernel=hyper.kernel.replace(link=link))
            level = level.replace(slope=level.slope.replace(constant=np.array(SLOPE)))
        return level.replace(gp=level.gp.replace(hyper=hyper, constant=np.array(constant)))

    return tuple(map(plain, params, CONSTANTS))


@pytest.mark.parametrize(("kernel", "kind"), [(None, "values"), (DEEP.kernel, "gradients")])
def test_levels_are_one_dense_process(kernel, kind):
    surrogate, data = su.MultiFidelity(kernel), data_of(kind, np.c_[X, NUMBERS])
    params, wanted = linear(untrained(surrogate, data)), np.array([1, 0, 1, 1, 0])
    low, high = (level.gp.hyper for level in params)
    numbers = np.r_[np.tile(NUMBERS, 3), wanted]
    loading = np.where(numbers, SLOPE, 1)
    prior = np.outer(loading, loading) * with_derivatives(low.kernel, X)
    prior += np.outer(numbers, numbers) * with_derivatives(high.kernel.own, X)
    mean = (loading * CONSTANTS[0] + numbers * CONSTANTS[1]) * np.repeat([1, 0, 1], [8, 16, 5])
    observed = np.r_[Y, GRADIENT.T.ravel() if kind == "gradients" else np.full(16, np.nan)]
    noise = np.where(numbers[:24], high.noise, low.noise) * np.repeat([1, np.e**2], [8, 16])
    noise[:8] += NOISE
    expected, covariance = conditioned(prior, mean, observed, noise, 24 + np.arange(5))
    found = predicted(surrogate, params, data, np.c_[POINTS, wanted])
    agree(found[:2], (expected, np.diag(covariance)))


@pytest.mark.parametrize(
    ("name", "kind"),
    [(name, "values") for name in catalog.SURROGATES] + [("separable", "gradients")],
)
def test_any_surrogate_models_the_lowest_level_and_the_target_follows_it(name, kind):
    lowest, data = SURROGATES[name], data_of(kind, np.c_[X, np.zeros(8)])
    surrogate = su.MultiFidelity(None if name == "auto" else kernels.Matern52(0.2), lowest=lowest)
    params = linear(untrained(surrogate, data))
    if name == "auto":
        params = params[0].replace(other=params[0].other.replace(share=1.0)), params[1]
    mean, variance, _ = predicted(lowest, params[0].other, data_of(kind))
    points = np.c_[np.tile(POINTS, (2, 1)), np.repeat([0, 1], 5)]
    found = predicted(surrogate, params, data, points)
    own = float(params[1].gp.hyper.kernel.own.diagonal(jnp.zeros(2)))
    expected = np.r_[mean, CONSTANTS[1] + SLOPE * mean], np.r_[variance, SLOPE**2 * variance + own]
    agree(found[:2], expected)


@every_kind
def test_a_field_is_its_modes(kind):
    shape, offset = np.array([0.6, 0, -0.8]), np.array([1.0, 2, 3])
    gradient = shape[:, None] * GRADIENT[:, None] if kind == "gradients" else None
    data = js.Data.of(X, offset + np.outer(Y, shape), NOISE, 16, gradient)
    field = su.Field(su.GP(kernels.Matern52(), constant_mean=True), modes=1)

    @jax.jit
    def means(data):
        params = field.init(KEY, data)
        return jax.vmap(field.mean, (None, 0))(field.posterior(params, data), POINTS), params.lanes

    found, lanes = jax.device_get(means(data))
    # In the units of Y, the mode's process has the outputs' mean and variance.
    params = jax.tree.map(lambda leaf: leaf[0], lanes)
    hyper = params.hyper.replace(kernel=params.hyper.kernel.scaled(Y.var()))
    told = GRADIENT if kind == "gradients" else np.nan * GRADIENT
    expected = dense(params.replace(hyper=hyper, constant=Y.mean()), told)[0]
    agree([found], [offset + np.outer(expected, shape)])
