"""A sweep's report: the league table in three formats, and the learning curves."""

import io
from pathlib import Path

from jaxsample.files import write_all
from jaxsample.grid import league
from jaxsample.grid.curves import learning_curves
from jaxsample.grid.results import SweepResult


def write_report(result: SweepResult, folder: Path) -> list[Path]:
    files = {
        "league.csv": league.as_csv(result.league).encode(),
        "league.md": league.as_markdown(result.league).encode(),
        "league.tex": league.as_latex(result.league).encode(),
    }
    if figure := learning_curves(result):
        for kind in ("png", "pdf"):
            content = io.BytesIO()
            figure.savefig(content, format=kind, dpi=150)
            files[f"curves.{kind}"] = content.getvalue()
    return write_all(folder, files)
