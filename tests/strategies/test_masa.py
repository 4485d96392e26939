"""MASA against a committee that scikit-learn fits by itself."""

import functools
import json

import numpy as np
import pytest
from scene import POINTS, RAW, X, exact_and_noisy, regress, relative, stepped
from scipy.spatial.distance import cdist
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

import jaxsample as js
from jaxsample import strategies as st
from jaxsample.emulator import specs
from jaxsample.sweeps import settings

pytestmark = [pytest.mark.quick, pytest.mark.filterwarnings("ignore::UserWarning:sklearn")]

# Rough, so that a Matérn kernel wants a length scale below 0.4, and tilted, for the plane to find.
ROUGH = RAW + 9 * np.sin(9 * X[:, 1]) + 16 * (X[:, 1] - X[:, 0])
Y = (ROUGH - ROUGH[:-1].mean()) / ROUGH[:-1].std()
DISTANCE = relative(cdist(POINTS, X).min(axis=1))
FREE, LONG = (0.01, 10), (0.4, 10)
KERNELS = {
    "smooth": 1.0 * sk.RBF(0.3, FREE),
    "free 3/2": 1.0 * sk.Matern(0.3, FREE, nu=1.5),
    "long 3/2": 1.0 * sk.Matern(0.5, LONG, nu=1.5),
    "long 5/2": 1.0 * sk.Matern(0.5, LONG, nu=2.5),
    "plane": 1.0 * sk.DotProduct(1.0, (1e-5**0.5, 1e5**0.5)) + sk.WhiteKernel(0.5),
    "rational": 1.0 * sk.RationalQuadratic(0.3, 1.0, FREE),
}


@functools.cache
def member(name):
    """Trained before the last sample, which it then takes in."""
    trained = GaussianProcessRegressor(KERNELS[name], n_restarts_optimizer=2, random_state=0)
    return regress(X, Y, trained.fit(X[:-1], Y[:-1]).kernel_).predict(POINTS)


@exact_and_noisy
def test_the_default_is_the_form_of_table_3(noise):
    means = np.array([member(name) for name in KERNELS if name != "free 3/2"])
    centre = 5 * regress(X, Y, noise=noise).predict(POINTS) - 4 * means.mean(axis=0)
    expected = relative(np.sum((means - centre) ** 2, axis=0)) + DISTANCE
    scores, proposal, _ = stepped(st.MASA(), noise=noise, raw=ROUGH)
    np.testing.assert_allclose(scores, expected, atol=0.01)
    np.testing.assert_array_equal(proposal, POINTS[expected.argmax()])


def test_the_printed_form_is_the_variance_of_free_members():
    def expected(matern):
        return relative(np.var([member("smooth"), member(matern)], axis=0)) + DISTANCE

    scores = stepped(st.MASA(st.MASA().committee[:2], printed=True), raw=ROUGH)[0]
    # Two members that nearly agree magnify where each optimiser happened to stop.
    np.testing.assert_allclose(scores, expected("free 3/2"), atol=0.04)
    assert abs(scores - expected("long 3/2")).max() > 0.08


def test_a_member_keeps_bounds_of_its_own():
    own = js.surrogates.GP(length_scale_bounds=(0.01, 0.1)), js.surrogates.Kriging()
    assert st.MASA(own)._members == own
    with pytest.raises(js.InputError, match="printed is 'yes'"):
        st.MASA(printed="yes")


def test_what_was_stored_before_the_option_means_the_default():
    stored = json.loads(json.dumps(specs.to_json(st.MASA())))
    del stored["printed"]
    assert all(member["length_scale_bounds"] == [1e-6, 10] for member in stored["committee"])
    assert settings.label(specs.from_json(stored, "strategy")) == "masa"
    assert settings.label(st.MASA(printed=True)) == "masa(printed=True)"
