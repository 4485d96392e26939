import jax
import numpy as np
import pytest
from helpers import central_differences, wavy

import jaxsample as js
from jaxsample import kernels
from jaxsample import surrogates as su
from jaxsample.surrogates.enhanced.blocks import WithDerivatives
from jaxsample.surrogates.structured import search

KEY, POINTS = jax.random.key(0), np.random.default_rng(9).random((60, 2))
LENGTHS = np.array([0.3, 0.5])
GAUSSIAN = su.GradientEnhanced(kernels.SquaredExponential(LENGTHS, 1.5))


def dataset(seed=0, n=7, capacity=16):
    x = np.random.default_rng(seed).random((n, 2))
    gradient = central_differences(wavy, x)
    gradient[1], gradient[3, 0] = np.nan, np.nan
    return js.Data.of(x, wavy(x), capacity=capacity, gradient=gradient)


def covariances(a, b):
    """Of (f, ∂₁f, ∂₂f) at a with the same at b, for the squared exponential."""
    slope = (a - b) / LENGTHS**2
    block = np.block([[np.ones((1, 1)), slope], [-slope[:, None], np.diag(LENGTHS**-2.0)]])
    block[1:, 1:] -= np.outer(slope, slope)
    return 1.5 * np.exp(-np.sum((a - b) ** 2 / LENGTHS**2) / 2) * block


def dense(x, observed, noises, points):
    """`observed` has a row (f, ∂₁f, ∂₂f) for each x."""
    told = ~np.isnan(observed.ravel())
    prior = np.block([[covariances(a, b) for b in x] for a in x]) + np.diag(np.tile(noises, len(x)))
    cross = np.block([[covariances(p, b)[:1] for b in x] for p in points])[:, told]
    gain = np.linalg.solve(prior[told][:, told], cross.T).T
    return gain @ observed.ravel()[told], 1.5 - np.sum(gain * cross, axis=1)


@jax.jit
def predicted(surrogate, params, data):
    posterior = surrogate.posterior(params, data)
    moments = jax.vmap(surrogate.predict, (None, 0))(posterior, POINTS)
    return moments, surrogate.leave_one_out(posterior), surrogate.joint(params, posterior, POINTS)


@pytest.mark.parametrize("most, used", [(4096, 7), (8, 5)])
def test_it_is_the_dense_process_with_the_derivatives_worked_by_hand(most, used):
    surrogate, data = GAUSSIAN.replace(most_derivatives=most), dataset()
    params = jax.device_get(jax.jit(surrogate.init)(KEY, data))
    # A warp that changes nothing, so that the oracle needs none.
    warp = params.warp.replace(width=1e7, scale=1e-7, shift=0.0, limits=np.array([-1.0, 1.0]))
    params = params.replace(warp=warp, constant=0.3)
    noises = np.exp(np.r_[params.unknowns.values.log_noise, params.unknowns.log_noises])
    x, observed = np.array(data.x[:7]), np.c_[data.y - 0.3, data.gradient][:7]
    observed[used:, 1:] = np.nan  # the second row has no gradient, and takes up no room

    (mean, variance), (errors, variances), joint = predicted(surrogate, params, data)
    expected = dense(x, observed, noises, POINTS)
    np.testing.assert_allclose([mean - 0.3, variance], expected, atol=1e-8)
    np.testing.assert_allclose(np.diag(joint.covariance), expected[1], atol=1e-8)
    for row in range(7):
        rest = np.arange(7) != row
        (other,), (doubt,) = dense(x[rest], observed[rest], noises, x[[row]])
        np.testing.assert_allclose(
            [errors[row], variances[row]], [observed[row, 0] - other, doubt + noises[0]], atol=1e-7
        )


@pytest.mark.parametrize("name", ["structured", "matern32"])
def test_the_blocks_are_the_kernels_derivatives_also_where_points_meet(name):
    data = dataset(n=4, capacity=4)
    kernel = kernels.Matern32(LENGTHS)
    if name == "structured":
        kernel = jax.jit(search.start)(KEY, data, 2).kernel.replace(bends=np.array([0.7, -1.0]))
    x, step = np.asarray(data.x), 1e-4
    gram = jax.jit(lambda kernel, columns: kernel.gram(columns))
    found = jax.jit(lambda k: WithDerivatives(k, x.T).gram(x.T))(kernel)

    moved = np.vstack([x, *(x + side * step * axis for axis in np.eye(2) for side in (1, -1))])
    stencil = np.array([[2 * step, 0, 0, 0, 0], [0, 1, -1, 0, 0], [0, 0, 0, 1, -1]]) / (2 * step)
    differences = np.kron(stencil, np.eye(4))
    expected = differences @ gram(kernel, moved.T) @ differences.T
    np.testing.assert_allclose(found, expected, rtol=2e-3, atol=1e-4)


def test_it_trains_under_vmap_in_float32_and_gains_from_gradients():
    surrogate = su.GradientEnhanced(kernels.Matern52(per_input=True))

    @jax.jit
    @jax.vmap
    def learn(data):
        posterior = surrogate.posterior(surrogate.fit(KEY, surrogate.init(KEY, data), data), data)
        return jax.vmap(surrogate.predict, (None, 0))(posterior, np.float32(POINTS))

    with jax.enable_x64(False):
        data = dataset(n=14)
        blind = data.replace(gradient=data.gradient * np.nan)
        means, variances = learn(jax.tree.map(lambda *leaves: np.stack(leaves), data, blind))
    with_gradients, without = np.linalg.norm(means - wavy(POINTS), axis=1)
    assert means.dtype == np.float32 and variances.min() >= 0
    assert with_gradients < without / 2


@pytest.mark.quick
def test_a_rough_kernel_is_refused():
    with pytest.raises(js.InputError, match="too rough"):
        su.GradientEnhanced(kernels.Matern52() + kernels.Matern12())
