import jax
import numpy as np
import pytest

import jaxsample as js
from jaxsample import kernels
from jaxsample import surrogates as su
from jaxsample.surrogates.field.basis import Snapshots

KEY, TIME = jax.random.key(0), np.linspace(0, 4, 50)


def swings(x):
    return np.exp(-x[:, :1] * TIME) * np.cos((2 + x[:, 1:]) * TIME)


@pytest.mark.quick
@pytest.mark.parametrize("count", [1, 3, 7])
def test_the_basis_is_the_svd_and_its_truncation_is_of_held_out_fields(count):
    y = swings(np.random.default_rng(0).random((8, 2)))
    padded, mask = np.vstack([np.full((2, 50), np.nan), y]), np.arange(10) >= 2
    basis = Snapshots.of(padded, mask, np.ones(1)).basis(count)
    _, sizes, modes = np.linalg.svd(y - y.mean(axis=0))
    np.testing.assert_allclose(np.abs(basis.modes @ modes[:count].T), np.eye(count), atol=1e-5)

    def residual(row):
        """Of the ridge regression on the others whose weights add up to 1."""
        offsets = np.delete(y, row, axis=0) - y[row]
        weights = np.linalg.solve(offsets @ offsets.T + sizes[count] ** 2 * np.eye(7), np.ones(7))
        return weights @ offsets / weights.sum()

    expected = np.mean([residual(row) ** 2 for row in range(8)], axis=0)
    np.testing.assert_allclose(basis.truncation, expected, rtol=1e-3, atol=1e-14)
    assert basis.truncation[0] == 0 and basis.truncation[1:].min() > 0  # all start at 1


def test_under_vmap_it_is_a_dense_process_on_each_mode():
    surrogate = su.Field(su.GP(kernels.SquaredExponential(), jitter=1e-6, restarts=1), modes=4)
    x, points = np.random.default_rng(1).random((2, 12, 2)), np.random.default_rng(2).random((9, 2))
    lanes = [js.Data.of(each, swings(each), capacity=16) for each in x]

    @jax.jit
    @jax.vmap
    def learn(data):
        params = surrogate.fit(KEY, surrogate.init(KEY, data), data)
        posterior = surrogate.posterior(params, data)
        return params, jax.vmap(surrogate.predict, (None, 0))(posterior, points)

    found = jax.device_get(learn(jax.tree.map(lambda *leaves: np.stack(leaves), *lanes)))
    for lane, own in enumerate(x):
        params, (mean, variance) = jax.tree.map(lambda leaf: leaf[lane], found)  # noqa: B023
        y, kernel = swings(own), params.lanes.hyper.kernel
        modes = np.linalg.svd(y - y.mean(axis=0))[2][:4]
        every = np.vstack([own, points])
        squares = np.sum((every[:, None] - every) ** 2, axis=2)
        expected = [np.tile(y.mean(axis=0), (9, 1)), np.tile(params.basis.truncation, (9, 1))]
        for mode, length, size in zip(modes, kernel.length_scale, kernel.variance, strict=True):
            prior = size * np.exp(-squares / length**2 / 2)
            gain = np.linalg.solve(prior[:12, :12] + 1e-6 * np.eye(12), prior[:12, 12:]).T
            values = (y - y.mean(axis=0)) @ mode
            expected[0] += np.outer(gain @ values, mode)
            doubts = size - np.sum(gain * prior[12:, :12], axis=1)
            expected[1] += np.outer(values.var() * doubts, mode**2)
        np.testing.assert_allclose([mean, variance], expected, atol=1e-6)
