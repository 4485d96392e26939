"""Each criterion against its printed formula, computed with NumPy, SciPy and scikit-learn."""

import jax
import numpy as np
import pytest
from scene import POINTS, Known, X, Y, exact_and_noisy, regress, relative, stepped
from scipy.spatial import ConvexHull, Delaunay
from scipy.spatial.distance import cdist
from sklearn.gaussian_process import kernels as sk

from jaxsample import strategies as st

pytestmark = pytest.mark.quick


def mepe_weight(noise):
    before = Known(15, X[-1:], noise)
    weight = 0.99 * min(0.5 * (Y[-1] - before.mean[0]) ** 2 / before.gamma[0], 1)
    assert 0 < weight < 0.99
    return weight


FORMULAS = {
    "mmse": (st.MMSE(), lambda k: k.std**2),
    "wmmse": (st.WMMSE(), lambda k: k.gamma * k.std**2),
    "wmmse_half": (st.WMMSE(0.5), lambda k: k.gamma**0.5 * k.std**2),
    "eigf": (st.EIGF(), lambda k: (k.mean - k.y) ** 2 + k.std**2),
    "vigf": (st.VIGF(), lambda k: 4 * k.std**2 * (k.mean - k.y) ** 2 + 2 * k.std**4),
    "farthest": (st.Farthest(), lambda k: k.distance),
    "mepe": (st.MEPE(), lambda k: (a := mepe_weight(k.noise)) * k.gamma + (1 - a) * k.std**2),
    "guess": (st.GUESS(), lambda k: (k.delta + 1) * k.std),
    "guess_squared": (st.GUESS(2.0), lambda k: (k.delta**2 + 1) * k.std),
    "ggess": (
        st.GGESS(),
        lambda k: (k.y - k.mean - np.sum(k.gradient * -k.step, 1)) ** 2 + k.std**2,
    ),
    "tead": (
        st.TEAD(),
        lambda k: relative(k.distance) + (1 - k.distance / np.sqrt(2)) * relative(k.delta),
    ),
}


@exact_and_noisy
@pytest.mark.parametrize("name", FORMULAS)
def test_scores_and_proposal(name, noise):
    strategy, formula = FORMULAS[name]
    scores, proposal, _ = stepped(strategy, noise=noise)
    expected = formula(Known(noise=noise))
    np.testing.assert_allclose(scores, expected, rtol=1e-5, atol=1e-8)
    if getattr(strategy, "refine", False):
        dense = formula(Known(points=np.random.default_rng(0).random((3000, 2)), noise=noise))
        refined = formula(Known(points=np.asarray(proposal)[None], noise=noise))[0]
        assert refined > expected.max()
        assert noise or refined > 0.98 * dense.max()  # noise leaves more peaks than climbers
    else:
        np.testing.assert_array_equal(proposal, POINTS[expected.argmax()])


@exact_and_noisy
def test_dl_ased(noise):
    scores, proposal, memory = stepped(st.DLASED(), noise=noise)
    now, before = Known(noise=noise), Known(15, noise=noise)
    triangulation = Delaunay(X)
    supports = triangulation.simplices[triangulation.find_simplex(POINTS)]
    g = [
        ConvexHull(X[rows]).volume
        * np.prod(np.linalg.norm(x - X[rows], axis=1) * abs(mu - Y[rows]))
        for x, mu, rows in zip(POINTS, now.mean, supports, strict=True)
    ]

    fitted = jax.tree.map(float, memory.params.hyper.kernel)
    kernel = fitted.variance * sk.Matern(fitted.length_scale, nu=1.5)
    centre = abs(before.errors).mean()

    def error_gp(errors, points):
        return centre + regress(X[: len(errors)], abs(errors) - centre, kernel).predict(points)

    local = now.errors[-1] ** 2 / error_gp(before.errors, X[-1:])[0] ** 2
    alpha = min(0.5 * local / (np.sum(now.errors**2) / np.sum(before.errors**2)), 1)
    assert 0 < alpha < 1
    expected = (1 - alpha) * relative(np.array(g)) + alpha * relative(error_gp(now.errors, POINTS))
    np.testing.assert_allclose(scores, expected, atol=1e-6)
    np.testing.assert_array_equal(proposal, POINTS[expected.argmax()])


def test_lhs_takes_the_farthest_planned_point():
    _, proposal, plan = stepped(st.LHS())
    assert plan.shape == (20 - 11, 2)
    np.testing.assert_array_equal(proposal, plan[cdist(plan, X).min(1).argmax()])
