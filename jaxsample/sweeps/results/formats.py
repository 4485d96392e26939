"""A sweep's tables as text: for the terminal, and as Markdown, LaTeX and CSV."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxsample.io import markup
from jaxsample.sweeps.factors import FACTORS
from jaxsample.sweeps.results.comparison import titled

_LEAGUE = {
    "r2_best": "best R²",
    "r2_area": "R² area",
    "lead": "paired lead",
    "r2_best_rank": "rank, best",
    "r2_area_rank": "rank, area",
}
_COUNTS = ["runs", "failed"]
_NAMES = ("problem", "strategy", *FACTORS)
# No package is needed; with graphicx, a table that is too wide for the line shrinks to fit it.
_LATEX = r"""\begingroup\small\setlength{\tabcolsep}{4pt}\renewcommand{\arraystretch}{1.15}%
\sbox0{\begin{tabular}{COLUMNS}
\hline
ROWS
\hline
\end{tabular}}%
\ifdim\wd0>\linewidth\ifdefined\resizebox\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi
\noindent\begin{minipage}{\wd0}\usebox0\par\smallskip\footnotesize NOTE\end{minipage}%
\endgroup
"""


@dataclass(frozen=True)
class Text:
    """Headings and then rows, whose first `grouping` cells are levels; and what they mean."""

    cells: list[list[str]]
    grouping: int
    note: str

    def markdown(self) -> str:
        return f"{markup.markdown_table(self.cells)}\n{markup.for_markdown(self.note)}\n"

    def latex(self) -> str:
        """Each group has a line for a title, which keeps the table narrow."""
        (headings, *rows), first = self.cells, self.grouping
        lines, width, last = [_line(headings[first:])], len(headings) - first, None
        for row in rows:
            if (levels := dict(zip(headings[:first], row, strict=False))) != last:
                title = rf"\multicolumn{{{width}}}{{l}}{{\textit{{{_latex(titled(levels))}}}}} \\"
                lines += [r"\hline", title] if first else [r"\hline"]
            lines.append(_line(row[first:]))
            last = levels
        before, _, after = _LATEX.replace("COLUMNS", "l" + "r" * (width - 1)).partition("ROWS")
        return before + "\n".join(lines) + after.replace("NOTE", _latex(self.note))


def _latex(text: str) -> str:
    text = markup.for_latex(text).replace("±", r"$\pm$").replace("R²", "$R^2$")
    return text.replace("−", "$-$")


def _line(row: list[str]) -> str:
    name, *numbers = row
    return " & ".join([_latex(name), *(_latex(_signed(cell)) for cell in numbers)]) + r" \\"


def _signed(cell: str) -> str:
    return " ".join("−" + w[1:] if w[:1] == "-" and w[1:] else w for w in cell.split())


def _names(table: pd.DataFrame) -> list[str]:
    return [name for name in table if name in _NAMES]


def _shown(row: dict[Any, Any], names: list[str]) -> list[str]:
    return [f"{row[n]:g}" if isinstance(row[n], float) else str(row[n]) for n in names]


def _number(value: float, style: str) -> str:
    return "-" if np.isnan(value) else format(value, style)


def of_league(table: pd.DataFrame) -> Text:
    names = _names(table)
    leaders = ~table.duplicated(names[:-1]) if names[:-1] else table.index == table.index[0]

    def cell(row: dict[Any, Any], score: str, is_leader: bool) -> str:
        mean, error, style = row[score], row[f"{score}_se"], ".2f" if "rank" in score else ".3f"
        if score == "lead" and is_leader and not np.isnan(mean):
            return "leader"
        return _number(mean, style) + ("" if np.isnan(error) else f" ± {error:{style}}")

    rows = [
        [*_shown(row, names), *(cell(row, s, is_leader) for s in _LEAGUE), *_shown(row, _COUNTS)]
        for row, is_leader in zip(table.to_dict("records"), leaders, strict=True)
    ]
    note = (
        "Each is a mean ± its standard error. The paired lead is the R² area minus the leader's, "
        "on the same problems and seeds."
    )
    return Text([[*names, *_LEAGUE.values(), *_COUNTS], *rows], len(names) - 1, note)


def of_comparison(table: pd.DataFrame, baseline: Any, metric: str) -> Text:
    names, sizes = _names(table), table[["difference", "low", "high"]].abs().to_numpy(float)
    largest = sizes.max(where=np.isfinite(sizes), initial=0) or 1
    style = f"+.{2 - int(np.log10(largest) // 1)}f" if 1e-4 <= largest < 100 else "+.2e"
    rows = [
        [
            *_shown(row, names),
            _number(row["difference"], style),
            "-" if np.isnan(row["low"]) else f"{row['low']:{style}} to {row['high']:{style}}",
            *(_number(row["p_better"], ".2f"), _number(row["p_holm"], ".2g"), str(row["pairs"])),
        ]
        for row in table.to_dict("records")
    ]
    note = (
        f"{metric} minus that of {baseline}, paired by problem and seed, with a stratified "
        "bootstrap interval. P(better) is the probability of improvement. p is that of a "
        "permutation test, with Holm's correction for the whole table."
    )
    headings = [*names, "difference", "95% interval", "P(better)", "p", "pairs"]
    return Text([headings, *rows], len(names) - 1, note)


def of_summary(table: pd.DataFrame) -> Text:
    """A run has no value if it failed, or missed the target."""
    rows = [[*(names := _names(table)), "mean", "runs with a value"]]
    for row in table.to_dict("records"):
        spread = f" ± {row['std']:.2g}" if row["count"] > 1 else ""
        mean = f"{row['mean']:.4g}{spread}" if row["count"] else "-"
        rows.append([*_shown(row, names), mean, f"{row['count']} of {row['size']}"])
    return Text(rows, len(names) - 1, "mean ± standard deviation")


def as_csv(table: pd.DataFrame) -> str:
    def safe(cell: Any) -> Any:
        return markup.for_spreadsheet(cell) if isinstance(cell, str) else cell

    texts = {name: table[name].map(safe) for name in _names(table)}
    return table.assign(**texts).rename(columns=safe).to_csv(index=False, lineterminator="\n")
