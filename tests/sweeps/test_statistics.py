import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxsample as js
from jaxsample.sweeps.results import comparison, formats, league, statistics

pytestmark = pytest.mark.quick


def table(scores, **levels):
    """From an array with the axes (problem, seed, strategy)."""
    rows = [(f"p{p}", s, "abcd"[k], value) for (p, s, k), value in np.ndenumerate(scores)]
    runs = pd.DataFrame(rows, columns=["problem", "seed", "strategy", "r2_area"])
    status = np.where(runs["r2_area"].isna(), "fit_failed", "ok")
    return runs.assign(r2_best=runs["r2_area"], status=status, **levels)


def compare(runs, baseline="a", metric="r2_area", by="strategy"):
    return comparison.compare(runs, baseline, metric, by, None)


def scores(seeds, problems=3, strategies=3, seed=0):
    """Problems differ far more than seeds do, and seeds more than strategies."""
    rng = np.random.default_rng(seed)
    noise = (
        rng.normal(size=(problems, seeds, strategies)) * (1 + np.arange(problems))[:, None, None]
    )
    shared = 100 * np.arange(problems)[:, None, None] + 5 * rng.normal(size=(problems, seeds, 1))
    return shared + noise + 0.4 * np.arange(strategies)


def test_a_comparison_is_scipys():
    drawn = scores(60)
    row = compare(table(drawn).sample(frac=1, random_state=0)).set_index("strategy").loc["b"]
    b, a = drawn[..., 1], drawn[..., 0]

    def mean_of_means(*strata, axis):
        return np.mean([each.mean(axis=axis) for each in strata], axis=0)

    ends = stats.bootstrap(
        [*(b - a)], mean_of_means, method="percentile", rng=1
    ).confidence_interval

    def studentised(gaps, axis):
        gaps = gaps.reshape(*gaps.shape[:-1], 3, 60)
        return gaps.mean(axis=-1).sum(axis=-1) / np.linalg.norm(stats.sem(gaps, axis=-1), axis=-1)

    gaps = [(b - a).ravel()]
    flipped = stats.permutation_test(gaps, studentised, permutation_type="samples", rng=1)
    assert row["difference"] == pytest.approx(np.mean(b - a)) and row["pairs"] == 180
    np.testing.assert_allclose(row[["low", "high"]].astype(float), ends, atol=0.05 * np.ptp(ends))
    assert row["p"] == pytest.approx(flipped.pvalue, abs=0.02)
    assert row["p_better"] == pytest.approx(
        stats.mannwhitneyu(b, a, axis=1).statistic.mean() / 3600
    )


@pytest.mark.parametrize("pairs", [7, 2000])
def test_few_pairs_and_many(pairs):
    differences = np.random.default_rng(0).normal(1.5 / np.sqrt(pairs), size=pairs)
    expected = stats.permutation_test([differences], np.mean, permutation_type="samples", rng=0)
    assert statistics.p_value([differences]) == pytest.approx(
        expected.pvalue, abs=0.02 * (pairs > 7)
    )
    student = stats.ttest_1samp(differences, 0).confidence_interval()
    np.testing.assert_allclose(
        statistics.interval([differences]), student, atol=np.ptp(student) / 10
    )


def test_leads_that_differ_between_problems_are_no_chance():
    gaps = [*(np.random.default_rng(0).normal(size=(2, 10)) + np.array([[12], [-8]]))]
    assert statistics.interval(gaps)[0] > 1 and statistics.p_value(gaps) < 0.001


def test_holm_by_hand():
    found = statistics.holm(np.array([0.04, np.nan, 0.01, 0.03, 0.6]))
    np.testing.assert_allclose(found, [0.09, np.nan, 0.04, 0.09, 0.6])


@pytest.mark.parametrize(("problems", "seeds"), [(1, 8), (4, 3)])
def test_equal_strategies_differ_significantly_one_time_in_twenty(problems, seeds):
    rng, trials, alarms = np.random.default_rng(0), 600, np.zeros(2, int)
    for _ in range(trials):
        ours, theirs = rng.gamma(3, size=(2, problems, seeds)) * rng.uniform(1, 2, (problems, 1))
        low, high = statistics.interval([*(ours - theirs)])
        alarms += [not low <= 0 <= high, statistics.p_value([*(ours - theirs)]) <= 0.05]
    assert all(stats.binomtest(count, trials, 0.05).pvalue > 0.01 for count in alarms), alarms


def test_levels_are_compared_apart_or_with_each_other():
    first = scores(5)
    second = first + np.array([1, 3, 1])
    second[0, 0, 2] = np.nan
    runs = pd.concat([table(first, batch=1), table(second, batch=4)])
    found = compare(runs)
    assert found[["batch", "strategy", "pairs"]].to_numpy().tolist()[-1] == [4, "c", 14]
    assert found["difference"][2] - found["difference"][0] == pytest.approx(2)
    assert found["p_holm"].min() == pytest.approx(4 * found["p"].min())
    np.testing.assert_allclose(compare(runs, 1, by="batch")["difference"], [1, 3, 1])

    errors = runs.assign(rmse_final=runs["r2_area"])
    np.testing.assert_allclose(
        compare(errors, metric="rmse_final")["p_better"], 1 - found["p_better"]
    )
    with pytest.raises(js.InputError, match="Unknown strategy 'z'"):
        compare(runs, "z")


def test_the_paired_lead_is_in_every_league():
    drawn = scores(6, problems=1, strategies=2) / 100 + [0, 0.1]
    standings = league.league(pd.concat([table(drawn, noise="low"), table(-drawn, noise="high")]))
    gaps = drawn[0, :, 0] - drawn[0, :, 1]
    assert list(standings["strategy"]) == [*"baab"]
    np.testing.assert_allclose(standings["lead"], [0, gaps.mean(), 0, gaps.mean()])
    assert standings["lead_se"][1] == pytest.approx(stats.sem(gaps))
    text, size, error = (
        formats.of_league(standings),
        f"{-gaps.mean():.3f}",
        f"{stats.sem(gaps):.3f}",
    )
    assert f"-{size} ± {error}" in text.markdown() and "± its standard error" in text.markdown()
    assert rf"$-${size} $\pm$ {error}" in text.latex() and r"\textit{noise high}" in text.latex()
    assert text.latex().isascii()


def test_interquartile_means_and_profiles():
    drawn = scores(15)
    drawn[0, :5, 2] = np.nan
    runs = table(drawn)
    middle = comparison.interquartile_means(runs, "r2_area").iloc[1]
    assert middle["iqm"] == pytest.approx(stats.trim_mean(drawn[..., 1].ravel(), 0.25))

    def pooled(*strata, axis):
        return stats.trim_mean(np.concatenate(strata, axis), 0.25, axis)

    ends = stats.bootstrap([*drawn[..., 1]], pooled, method="percentile", rng=1).confidence_interval
    np.testing.assert_allclose([middle["low"], middle["high"]], ends, atol=np.ptp(ends) / 10)
    shares = comparison.profiles(runs, "r2_area", [-99, 100, 999], None).query("strategy == 'c'")
    np.testing.assert_allclose(shares["share"], [40 / 45, np.mean(drawn[..., 2] >= 100), 0])
