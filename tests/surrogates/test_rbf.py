"""Radial basis functions against SciPy's."""

import jax
import numpy as np
import pytest
from helpers import samples
from scipy.interpolate import CubicSpline, RBFInterpolator

import jaxsample as js
from jaxsample import kernels
from jaxsample.emulator import specs
from jaxsample.surrogates import RBF

pytestmark = pytest.mark.quick

X, Y = samples(27, 2)
POINTS = np.random.default_rng(1).random((60, 2))
BASES = {
    "cubic": kernels.Cubic(),
    "thin_plate_spline": kernels.ThinPlate(),
    "multiquadric": kernels.Multiquadric(length_scale=0.2),
}


@jax.jit
def interpolated(kernel, x, y, points):
    rbf, data = RBF(kernel), js.Data.of(x, y, capacity=32)
    posterior = rbf.posterior(rbf.init(jax.random.key(0), data), data)
    return *jax.vmap(rbf.predict, (None, 0))(posterior, points), rbf.leave_one_out(posterior)[0]


@pytest.mark.parametrize("name", BASES)
def test_it_is_scipys_interpolant(name):
    def scipy(x, y):
        return RBFInterpolator(x, y, kernel=name, degree=1, epsilon=1 / (0.2 * np.sqrt(2)))

    mean, variance, errors = interpolated(BASES[name], X, Y, POINTS)
    np.testing.assert_allclose(mean, scipy(X, Y)(POINTS), atol=1e-4)
    others = [scipy(np.delete(X, i, 0), np.delete(Y, i))(X[[i]])[0] for i in range(len(X))]
    np.testing.assert_allclose(errors[:27], Y - others, atol=1e-4)

    through, none, _ = interpolated(BASES[name], X, Y, np.resize(X, POINTS.shape))
    np.testing.assert_allclose(through[:27], Y, atol=1e-6)
    assert none.max() < 1e-9 < 1e-7 < variance.min()

    plane = interpolated(BASES[name], X, 1 + X @ [2, -3], POINTS)[0]
    np.testing.assert_allclose(plane, 1 + POINTS @ [2, -3], atol=1e-4)


def test_with_one_input_the_cubic_is_the_natural_spline():
    x, points = np.linspace(0, 1, 9) ** 2, np.linspace(0, 1, 60)
    mean = interpolated(kernels.Cubic(), x[:, None], np.sin(6 * x), points[:, None])[0]
    expected = CubicSpline(x, np.sin(6 * x), bc_type="natural")(points)
    np.testing.assert_allclose(mean, expected, atol=1e-4)


def test_it_is_stored_and_refuses_bad_settings():
    for kernel in BASES.values():
        assert specs.from_json(specs.to_json(RBF(kernel)), "surrogate") == RBF(kernel)
    with pytest.raises(js.InputError, match="length_scale is -1"):
        kernels.Multiquadric(length_scale=-1.0)
    with pytest.raises(js.InputError, match="takes one number"):
        kernels.Multiquadric(length_scale=np.ones(2)).sized(2)
