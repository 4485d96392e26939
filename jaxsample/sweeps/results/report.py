"""A sweep's report: the league table in three formats, and the learning curves."""

import io
from pathlib import Path

import pandas as pd

from jaxsample.io.files import write_all
from jaxsample.sweeps.results import league
from jaxsample.sweeps.results.curves import Traces, learning_curves


def write_report(runs: pd.DataFrame, trace_of: Traces, folder: Path) -> list[Path]:
    table = league.league(runs)
    files = {
        "league.csv": league.as_csv(table).encode(),
        "league.md": league.as_markdown(table).encode(),
        "league.tex": league.as_latex(table).encode(),
    }
    if figure := learning_curves(runs, trace_of):
        for kind in ("png", "pdf"):
            content = io.BytesIO()
            figure.savefig(content, format=kind, dpi=150)
            files[f"curves.{kind}"] = content.getvalue()
    return write_all(folder, files)
