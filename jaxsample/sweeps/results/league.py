"""The league table: Table 3 of Lämmle et al. (2023), for any sweep."""

import numpy as np
import pandas as pd

from jaxsample import metrics
from jaxsample.io import markup

_SCORES = ("r2_best", "r2_area")
_HEADINGS = {
    "r2_best": "best R²",
    "r2_area": "R² area",
    "r2_best_rank": "rank, best",
    "r2_area_rank": "rank, area",
}


def league(runs: pd.DataFrame) -> pd.DataFrame:
    """Mean scores over the sound runs, and mean ranks.

    Strategies are ranked on each (problem, seed) that all of them ran, failed runs last.
    """
    contests = runs.groupby(["problem", "seed"])["strategy"].transform("size")
    complete = runs[contests == runs["strategy"].nunique()]
    ranks = {}
    for score in _SCORES:
        table = complete.pivot(index=["problem", "seed"], columns="strategy", values=score)
        ranks[score] = dict(zip(table, metrics.ranks(table.to_numpy(float)).T, strict=True))

    rows = []
    for strategy, own in runs.groupby("strategy", sort=False):
        sound = own[own["status"] == "ok"]
        values = {score: sound[score].to_numpy() for score in _SCORES}
        values |= {f"{score}_rank": ranks[score].get(strategy, np.empty(0)) for score in _SCORES}
        row = {"strategy": strategy, "runs": len(own), "failed": len(own) - len(sound)}
        for name, column in values.items():
            row[name], row[f"{name}_se"] = metrics.mean_and_error(column)
        rows.append(row)
    return pd.DataFrame(rows).sort_values(
        "r2_area", ascending=False, kind="stable", ignore_index=True
    )


def cells(table: pd.DataFrame) -> list[list[str]]:
    """The table as text for people: headings, then a row per strategy."""

    def with_error(mean: float, error: float, digits: int) -> str:
        if np.isnan(mean):
            return "-"
        return f"{mean:.{digits}f}" + ("" if np.isnan(error) else f" ± {error:.{digits}f}")

    return [["strategy", *_HEADINGS.values(), "runs", "failed"]] + [
        [
            row["strategy"],
            *(with_error(row[n], row[f"{n}_se"], 2 if "rank" in n else 3) for n in _HEADINGS),
            str(row["runs"]),
            str(row["failed"]),
        ]
        for row in table.to_dict("records")
    ]


def summary_cells(summary: pd.DataFrame) -> list[list[str]]:
    """`SweepResult.summary` as text. A run has no value if it failed or missed the target."""
    rows = [["problem", "strategy", "mean", "runs with a value"]]
    for row in summary.to_dict("records"):
        spread = f" ± {row['std']:.2g}" if row["count"] > 1 else ""
        mean = f"{row['mean']:.4g}{spread}" if row["count"] else "-"
        rows.append([row["problem"], row["strategy"], mean, f"{row['count']} of {row['size']}"])
    return rows


def as_markdown(table: pd.DataFrame) -> str:
    return markup.markdown_table(cells(table))


def as_latex(table: pd.DataFrame) -> str:
    def line(row: list[str]) -> str:
        text = " & ".join(markup.for_latex(cell) for cell in row)
        return text.replace("±", r"$\pm$").replace("R²", "$R^2$") + r" \\"

    headings, *rows = cells(table)
    begin = r"\begin{tabular}{l" + "r" * (len(headings) - 1) + "}"
    body = [line(headings), r"\hline", *map(line, rows)]
    return "\n".join([begin, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


def as_csv(table: pd.DataFrame) -> str:
    """Any of a sweep's tables as CSV."""
    names = [name for name in ("problem", "strategy", "surrogate") if name in table]
    safe = table.assign(**{name: table[name].map(markup.for_spreadsheet) for name in names})
    return safe.to_csv(index=False, lineterminator="\n")
