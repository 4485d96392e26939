"""A sweep's report: its page, the league table in three formats, and the learning curves."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsample.io.files import write_all
from jaxsample.sweeps.results import league
from jaxsample.sweeps.results.curves import learning_curves
from jaxsample.sweeps.results.page import sweep_page
from jaxsample.sweeps.results.traces import Traces


def write_report(
    runs: pd.DataFrame, trace_of: Traces, settings: Mapping[str, Any], folder: Path
) -> list[Path]:
    table = league.league(runs)
    files = {
        "report.html": sweep_page(runs, table, trace_of, settings).encode(),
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
