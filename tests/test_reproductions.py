"""The papers' pages say what the committed summaries say, and those bear the claims out."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.quick

ROOT = Path(__file__).parent.parent


def summary(name, *index):
    (path,) = ROOT.glob(f"experiments/papers/*/{name}.csv")
    return pd.read_csv(path, index_col=list(index))


def rows(page, heading):
    """The cells of the table whose first line starts so."""
    text = (ROOT / f"docs/papers/{page}.md").read_text("utf-8").replace("`", "")
    lines = re.search(rf"^\| {re.escape(heading)}.*\n(\|.*\n)+", text, re.M)[0].splitlines()
    header, _, *body = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return [dict(zip(header, cells, strict=True)) for cells in body]


def assert_shows(cells, values):
    """The numbers in some cells are these values, to as many decimals as they have."""
    shown = re.findall(r"-?\d+(?:\.\d+)?", " ".join(cells).replace("−", "-").replace(",", ""))
    values = [value for value in values if not np.isnan(value)]
    assert len(shown) == len(values), (cells, values)
    for text, value in zip(shown, values, strict=True):
        assert abs(float(text) - value) <= 0.5001 * 10 ** -len(text.partition(".")[2]), cells


def test_table_3():
    table, page = summary("guess_table", "strategy"), rows("guess", "strategy | best")
    assert [row["strategy"] for row in page] == list(table.index) and len(page) == 10
    for name, *cells in map(dict.values, page):
        columns = ["r2_best", "published_best", "r2_area", "published_area"]
        columns += ["rank", "published_area_rank"] + ["lead", "lead_95"] * (name != "guess")
        assert_shows(cells, table.loc[name, columns])
    assert table.eval("abs(r2_best - published_best) < 0.02").all()
    assert table.eval("abs(r2_area - published_area) < 0.02").all()

    areas = summary("guess_areas", "problem")
    np.testing.assert_allclose(areas.mean()[table.index], table["r2_area"], atol=1e-4)
    # The curves end at each run's best R², so their ends average to the table's.
    ends = summary("guess_curves").groupby(["strategy", "dim"]).last()
    totals = (ends["mean"] * ends["runs"]).groupby("strategy").sum()
    np.testing.assert_allclose(totals[table.index] / table["runs"], table["r2_best"], atol=2e-4)


def test_the_forms_of_masa():
    leads = summary("guess_masa", "strategy")[["lead", "lead_95"]]
    names = ["printed", "without the plane", "jackknifed", "masa"]
    for name, row in zip(names, rows("guess", "MASA"), strict=True):
        assert_shows([row["lead over GUESS"]], leads.loc[name])


def test_the_protocols():
    table = summary("guess_protocols", "variant", "problem")
    for name, *cells in map(dict.values, rows("guess", "problem | fast")):
        paper, candidates = (table.loc[v, name.split()[0]] for v in ("paper", "candidates"))
        leads = [*paper[["lead", "lead_95"]], *candidates[["lead", "lead_95"]]]
        assert_shows(cells, [paper["fast"], paper["area"], *leads])


def test_es_loo():
    table = summary("es_loo_table", "problem")
    ends = summary("es_loo_curves").groupby(["problem", "strategy"])["median"].last().unstack()
    np.testing.assert_allclose(ends.loc[table.index], table[ends.columns], rtol=1e-3)
    for row in rows("es-loo", "problem | es_loo"):
        own = table.loc[row.pop("problem")]
        assert_shows([row.pop("es_loo beats mmse")], own[["wins", "seeds"]])
        assert_shows(row.values(), own[list(row)])

    habits = summary("es_loo_habits", "problem", "strategy")
    for problem, strategy, *cells in map(dict.values, rows("es-loo", "problem | strategy")):
        assert_shows(cells, habits.loc[problem, strategy] * [1, 100, 1])


def test_lola_voronoi():
    table = pd.concat(
        summary(n, "problem", "strategy") for n in ("lola_table", "lola_shekel_table")
    )
    for row in rows("lola-voronoi", "problem"):
        problem, _, budget = (row.pop(key) for key in ("problem", "surrogate", "budget"))
        for strategy, cell in row.items():
            own = table.loc[problem, strategy]
            some = list(own[["count", "size"]]) if own["count"] < own["size"] else []
            expected = [own["budget"], own["mean"], own["std"], *some, own["published"]]
            assert_shows([budget, cell], expected)


def test_fischer_and_proppe():
    finals = summary("fischer_errors").groupby(["model", "strategy"])["5"].agg(["mean", "std"])
    for model, strategy, cell in map(dict.values, rows("fischer-proppe", "model")):
        assert_shows([cell], 1e6 * finals.loc[model, strategy])
    gpr, pce = (list(finals.loc[model, "mean"].sort_values().index) for model in ("gpr", "pce"))
    assert gpr == ["imse", "mmse", "random"] and pce == ["s_optimal", "farthest", "random"]


def test_wmvas():
    ends = summary("wmvas_curves").query("samples == 100")
    means = ends.pivot_table("mean", "strategy", ["problem", "metric"])
    for strategy, *cells in map(dict.values, rows("wmvas", "strategy")):
        assert_shows(cells, means.loc[strategy])
