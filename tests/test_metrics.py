import numpy as np
import pytest
from scipy import integrate, stats
from sklearn.metrics import mean_squared_error, r2_score, root_mean_squared_error

from jaxsample import metrics

pytestmark = pytest.mark.quick


def test_r2_and_rmse_match_scikit_learn():
    truth, predicted = np.random.default_rng(0).normal(size=(2, 50))
    assert metrics.r2(truth, predicted) == pytest.approx(r2_score(truth, predicted))
    assert metrics.rmse(truth, predicted) == pytest.approx(
        root_mean_squared_error(truth, predicted)
    )


@pytest.mark.parametrize("length", [2, 3, 10, 31])
def test_r2_area_is_simpson_after_one_trapezoid(length):
    curve = np.linspace(-0.3, 0.8, length) + np.random.default_rng(length).normal(0, 0.1, length)
    best = np.maximum.accumulate(np.maximum(curve, 0))
    odd = (length - 1) % 2
    area = integrate.trapezoid(best[: odd + 1]) + integrate.simpson(best[odd:])
    assert metrics.r2_area(curve) == pytest.approx(area / (length - 1))
    assert metrics.r2_best(curve) == best[-1]


def test_a_single_count_and_a_failed_run():
    assert metrics.r2_area(np.array([0.4])) == 0.4
    assert np.isnan(metrics.r2_best(np.full(4, np.nan)))


def test_ranks_share_ties_and_put_failures_last():
    np.testing.assert_array_equal(
        metrics.ranks(np.array([0.5, np.nan, 0.9, 0.5])), [2.5, 4, 1, 2.5]
    )


def test_standard_error():
    values = np.random.default_rng(0).random(9)
    assert metrics.mean_and_error(values) == pytest.approx((values.mean(), stats.sem(values)))


def test_weighted_and_relative_errors_and_samples_to_a_target():
    truth, predicted = np.random.default_rng(0).normal(size=(2, 30))
    weighted = mean_squared_error(truth, predicted, sample_weight=abs(truth))
    assert metrics.weighted_rmse(truth, predicted) ** 2 == pytest.approx(weighted)
    relative = mean_squared_error(truth, predicted) / truth.var()
    assert metrics.relative_mse(truth, predicted) == pytest.approx(relative)
    curves = [[3, 0.5, 2, 0.1], [3, 2, 1, 1]]
    np.testing.assert_array_equal(metrics.samples_to_reach(1, curves, range(10, 14)), [11, np.nan])
