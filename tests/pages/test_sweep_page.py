"""A sweep's page, from made-up runs whose errors are known, and from stored sweeps."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import jaxsample as js
from jaxsample import catalog
from jaxsample.sweeps.results import curves, league, store
from jaxsample.sweeps.results.looks import looks
from jaxsample.sweeps.results.page import sweep_page
from jaxsample.sweeps.results.standings import Standings

pytestmark = pytest.mark.filterwarnings("ignore:Some stored runs")

FIXTURES = Path(__file__).parents[1] / "fixtures"
ODD, ODDER = "<b>gap &amp; %{x}", "</script><!--<img src=x onerror=alert(1)>"
COUNTS, STD = np.arange(5, 21), 3.0


def made_up(rates, problems=("flat", ODDER), seeds=4, failing=(), **listed):
    """Each strategy's relative error falls at its rate, give or take."""
    rng, chunks, names = np.random.default_rng(0), [], list(rates)
    for problem in problems:
        luck = rng.uniform(0.9, 1.1, (seeds, len(names), 1))
        error = 0.5 * luck * np.exp(-np.outer(list(rates.values()), COUNTS - 5))
        fails = np.array([[(problem, name, s) in failing for name in names] for s in range(seeds)])
        error[fails] = np.nan
        arrays = {"x": np.zeros((seeds, len(names), 20, 2)), "y": np.zeros((seeds, len(names), 20))}
        arrays |= {"r2": 1 - error**2, "rmse": STD * error, "wrmse": error}
        arrays["status"] = np.where(fails, "fit_failed", "ok")
        header = problem, "gp", names, list(range(seeds)), {ODD: ODDER}, {}
        chunks.append(store.Chunk(*header, {name: {} for name in names}, **arrays, listed=listed))
    return js.SweepResult(chunks)


def page_of(result):
    return sweep_page(result.runs, result.league, result.trace, result.settings)


def data_of(html):
    return json.loads(re.search('type="application/json">(.*?)</script>', html)[1])


@pytest.fixture(scope="module")
def result():
    rates = {"lhs": 0.05, ODD: 2.0, "guess": 0.3, "tead": 0.3}
    return made_up(rates, failing=[("flat", "lhs", 1)])


def median_error(result, problem, strategy):
    errors = [result.trace(problem, strategy, seed).rmse / STD for seed in range(4)]
    return np.nanmedian(errors, axis=0)


def test_the_page_in_a_browser(result, visit, tmp_path):
    (tmp_path / "report.html").write_text(page_of(result), "utf-8")
    page = visit(tmp_path)

    def order():
        return page.texts(".league tbody th")

    assert order() == list(result.league["strategy"]) and order()[0] == ODD
    page.tab.click("th:has-text('R² area')")
    assert order() == list(result.league["strategy"])[::-1]
    page.tab.click("th:has-text('failed')")
    assert order()[0] == "lhs"
    page.tab.click("th:has-text('strategy')")
    assert order() == [ODD, "guess", "lhs", "tead"]

    lines = page.traces("#curves")[0]
    assert len({(line["line"]["dash"], line["marker"]["symbol"]) for line in lines}) == 4
    assert page.tab.evaluate("document.querySelector('.plot')._fullLayout.yaxis.type") == "log"
    # Far below where R² has rounded to 1.
    np.testing.assert_allclose(lines[-1]["y"], median_error(result, "flat", ODD), rtol=0.005)
    np.testing.assert_allclose(lines[0]["y"], median_error(result, "flat", "lhs"), rtol=0.005)
    assert ODD in page.hover("#curves .trace:last-child .point:nth-child(2)")
    assert page.texts("figcaption")[1].startswith(ODDER) and not page.tab.locator("img").count()
    assert page.texts("#failures td") == ["flat", "lhs", "fit_failed", "1"]

    page.tab.click("#none")
    assert page.traces("#curves") == [[], []]
    page.tab.get_by_label("guess").check()
    page.tab.select_option("#score", "r2")
    page.tab.select_option("#problem", "1")
    hidden, (band, line) = page.traces("#curves")
    assert hidden is None and band["fill"] == "toself"
    np.testing.assert_allclose(line["y"], 1 - median_error(result, ODDER, "guess") ** 2, atol=1e-3)
    assert page.fits_a_phone()


def test_the_page_and_the_figure_group_by_factors(visit, tmp_path):
    low = made_up({"a": 0.1, "b": 0.5}, problems="p", noise=ODD)
    high = made_up({"a": 0.2, "b": 0.01}, problems="p", noise="high")
    both = js.SweepResult(low._chunks + high._chunks)
    both.report(tmp_path)
    page = visit(tmp_path)
    assert page.texts("#league h3") == [f"noise {ODD}", "noise high"]
    assert page.texts(".league tbody th") == [*"baab"]
    expected = median_error(high, "p", "a")
    line = next(line for line in page.traces("#curves")[1] if line.get("name") == "a")
    np.testing.assert_allclose(line["y"], expected, rtol=0.005)
    axes = both.plot().axes[1]
    np.testing.assert_allclose(axes.lines[0].get_ydata(), expected)
    assert axes.get_title("left") == "p, noise high" and not np.any(axes.get_xticks() % 1)


def test_a_page_of_one_seed_where_a_problem_failed_throughout(visit, tmp_path):
    failing = [("flat", "a", 0), ("flat", "b", 0), (ODDER, "b", 0)]
    html = page_of(made_up({"a": 0.1, "b": 0.2}, seeds=1, failing=failing))
    (tmp_path / "report.html").write_text(html, "utf-8")
    page = visit(tmp_path)
    assert [len(figure) for figure in page.traces("#curves")] == [0, 1]
    assert "every run failed" in page.texts("figcaption")[0]
    assert "nan" not in page.tab.inner_text("main").lower()
    for _ in range(2):  # a blank is last, whichever way round
        page.tab.click("th:has-text('final error')")
        assert page.texts(".league tbody th") == ["a", "b"]


@pytest.mark.quick
def test_the_intervals_are_students(result):
    standings = Standings.of(result.runs, result.league, result.trace)
    row, runs = list(result.league["strategy"]).index("lhs"), result.runs
    lhs = runs.query("strategy == 'lhs' and status == 'ok'")
    expected = {
        "r2_area": stats.ttest_1samp(lhs["r2_area"], 0).confidence_interval(),
        "error": np.exp(
            stats.ttest_1samp(np.log(lhs["rmse_final"] / STD), 0).confidence_interval()
        ),
    }
    for score, ends in expected.items():
        np.testing.assert_allclose(standings.scores[score][row, ::2], ends)

    runs = runs[runs["problem"] == ODDER]
    gap = Standings.of(runs, league.league(runs), result.trace).scores["gap"][-1, ::2]
    areas = (runs["r2_area"][runs["strategy"] == name] for name in ("lhs", ODD))
    np.testing.assert_allclose(gap, stats.ttest_rel(*areas).confidence_interval())


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"rates": {"a": 0.1, "b": 0.5}}, "b has the highest.*unlikely to be chance"),
        ({"rates": {"a": 0.3, "b": 0.3, "c": 0.1}}, "Its lead over [ab] may be chance"),
        ({"rates": {"a": 0.1, "b": 0.5}, "problems": "p", "seeds": 1}, "too few runs"),
        ({"rates": {"a": 0.1}, "problems": "p", "seeds": 1, "failing": [("p", "a", 0)]}, "Every"),
    ],
)
def test_the_verdict_claims_no_more_than_the_runs_show(settings, said):
    assert re.search(f'class="verdict">.*{said}', page_of(made_up(**settings)))


def test_the_reason_for_a_failure_is_shown_as_text(result):
    runs = result.runs.assign(reason=np.where(result.runs["status"] == "ok", "", "<i>no mesh"))
    assert "<td>&lt;i&gt;no mesh</td>" in sweep_page(runs, result.league, result.trace, {})


@pytest.mark.parametrize("version", [1, 2, 3])
def test_stored_sweeps_have_a_page(version):
    result = js.SweepResult.load(FIXTURES / f"sweep_v{version}")
    data = data_of(page_of(result))
    problem, runs = data["problems"][0], result.runs
    for curve in problem["curves"]:
        name = data["strategies"][curve["strategy"]]["name"]
        own = runs[(runs["strategy"] == name) & (runs["problem"] == problem["name"])]
        expected = np.median(np.sqrt(own["relative_mse_final"]))
        assert curve["error"]["median"][-1] == pytest.approx(expected, rel=0.005)
    assert len(problem["curves"]) == runs["strategy"].nunique()


@pytest.mark.quick
def test_lines_differ_without_colour():
    names = [*catalog.STRATEGIES, *map(str, range(100))]
    shapes = {(look.dash, look.marker, look.is_filled) for look in looks(names).values()}
    assert len(shapes) == len(names)
    assert looks(["lhs", "mine"])["lhs"] == looks(names)["lhs"]


@pytest.mark.quick
def test_the_still_figure_has_the_error_on_a_logarithmic_axis():
    result = made_up({"guess": 2.0, "tead": 0.3}, problems=["p"])
    axes = curves.learning_curves(result.runs, result.trace).axes[2]
    assert axes.get_yscale() == "log"
    np.testing.assert_allclose(axes.lines[0].get_ydata(), median_error(result, "p", "guess"))
    assert axes.lines[0].get_marker() != axes.lines[1].get_marker()


@pytest.mark.quick
def test_a_result_in_a_notebook(result):
    assert "4 strategies on 2 problems with 4 seeds" in repr(result) and "1 failed" in repr(result)
    html = result._repr_html_()
    assert "&lt;b&gt;gap" in html and "<b>" not in html
    assert f"{result.league['r2_area'][0]:.3f}" in html
    assert "no runs" in js.SweepResult([])._repr_html_()
