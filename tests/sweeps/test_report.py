from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxsample as js
from jaxsample.sweeps.results import curves, formats, league

pytestmark = pytest.mark.quick

FIXTURE = Path(__file__).parents[1] / "fixtures/sweep_v1"


def runs(*rows):
    table = pd.DataFrame(rows, columns=["problem", "seed", "strategy", "r2_area"])
    status = np.where(table["r2_area"].isna(), "fit_failed", "ok")
    return table.assign(r2_best=1 - table["r2_area"], status=status)


def test_league_by_hand():
    table = league.league(
        runs(
            *[("p", 0, "a", 0.2), ("p", 0, "b", 0.6)],
            *[("p", 1, "a", 0.4), ("p", 1, "b", np.nan)],
            *[("q", 0, "a", 0.3), ("q", 0, "b", 0.8)],
            ("q", 1, "b", 0.7),  # no rival, so no rank
        )
    )
    b, a = table.to_dict("records")
    assert (b["strategy"], b["runs"], b["failed"]) == ("b", 4, 1)
    assert (b["r2_area"], b["r2_area_se"]) == pytest.approx((0.7, 0.1 / np.sqrt(3)))
    assert (b["r2_area_rank"], a["r2_area_rank"]) == pytest.approx((4 / 3, 5 / 3))
    assert (b["r2_best_rank"], a["r2_best_rank"]) == pytest.approx((2, 1))


def test_strategies_that_never_met_have_no_rank():
    table = league.league(runs(("p", 0, "a", 0.2), ("q", 0, "b", 0.6)))
    assert table["r2_area_rank"].isna().all()


def test_names_stay_text():
    table = league.league(runs(("p", 0, r"=1|<b>\input{x}_%", 0.5)))
    assert formats.as_csv(table).splitlines()[1].startswith("'=1")
    assert r"=1\|\<b\>\\input{x}\_%" in formats.of_league(table).markdown()
    assert r"\textbackslash{}input\{x\}\_\%" in formats.of_league(table).latex()


@pytest.mark.filterwarnings("ignore:Some stored runs")
def test_the_figure_shows_the_median_of_the_running_best():
    result = js.SweepResult.load(FIXTURE)
    line = curves.learning_curves(result.runs, result.trace).axes[0].lines[0]
    r2 = np.array([result.trace("hump_two", "guess", seed).r2 for seed in (0, 1)])
    np.testing.assert_array_equal(line.get_xdata(), np.arange(10, 17))
    np.testing.assert_allclose(line.get_ydata(), np.median(np.maximum.accumulate(r2, 1), 0))
