"""The archive of the ten published strategies' runs."""

import numpy as np
import pandas as pd
import pytest

import jaxsample as js
from jaxsample import catalog
from jaxsample.sweeps.results import archive

TEN = catalog.STRATEGY_GROUPS["guess10"]


@pytest.mark.quick
def test_the_archive_is_whole_small_and_of_the_present_revisions():
    result = js.baselines()
    assert len(result.runs) == 26 * 10 * 10 and archive.PATH.stat().st_size < 2**20
    assert not result.outdated, "run experiments/papers/guess/guess_archive.py"
    assert result.runs["r2_area"].between(0, 1).all()


def test_a_few_are_computed_again():
    fresh = js.sweep(["hump_two", "gram_lee"], "guess,wmmse", seeds=[0, 9], progress=False).curves
    both = fresh.merge(js.baselines().curves, on=["problem", "strategy", "seed", "samples"])
    assert len(both) == len(fresh)
    np.testing.assert_allclose(both["rmse_x"], both["rmse_y"], rtol=1e-4)
    np.testing.assert_allclose(1 - both["r2_x"], 1 - both["r2_y"], rtol=2e-4)
    np.testing.assert_allclose(both["wrmse_x"], both["wrmse_y"], rtol=2e-3)


def test_a_new_criterion_is_paired_with_them_by_seed(tmp_path, computed):
    twin = {"twin": "guess", "lhs": "lhs"}
    result = js.sweep("hump_two", twin, seeds=[4, 2], against="published", out=tmp_path)
    assert computed == {("guess", 4), ("guess", 2)}
    assert set(result.runs["strategy"]) == {"twin", *TEN} and len(result.runs) == 22
    differences = result.compare("twin").set_index("strategy")["difference"].abs()
    assert differences["guess"] < 1e-5 < differences["lhs"]
    pd.testing.assert_frame_equal(js.SweepResult.load(tmp_path).league, result.league)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"surrogate": ["gp", "kriging"]}, "surrogate: stored 'gp', asked 'kriging'"),
        ({"budget": 30}, "budget: stored 40, asked 30"),
        ({"noise": 0.1}, "noise: stored 0.0, asked 0.1"),
        ({"initial": 5}, "initial: stored 10, asked 5"),
        ({"protocol": "paper"}, "protocol.refit_growth"),
        ({"seeds": 11}, "seeds: stored 0 to 9, asked 10"),
        ({"problems": "franke"}, "'franke' is not one of guess26"),
        ({"strategies": {"guess": js.strategies.GUESS(2)}}, "strategy.guess.exponent"),
        ({"against": "publised"}, "Did you mean 'published'"),
    ],
)
@pytest.mark.quick
def test_other_settings_are_refused_by_name(change, message, computed):
    with pytest.raises(js.InputError, match=message):
        js.sweep(**{"problems": "hump_two", "strategies": "vigf", "against": "published"} | change)
    assert not computed


@pytest.mark.quick
def test_an_outdated_revision_is_refused_by_name(monkeypatch):
    monkeypatch.setattr(js.strategies.MEPE, "revision", 99, raising=False)
    with pytest.raises(js.InputError, match=r"outdated: strategy mepe \(revision 1, now 99\)"):
        js.sweep("hump_two", "vigf", against="published")
