"""A sweep's report: its page, its tables in three formats, and its figures in two."""

import io
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsample.io.files import write_all
from jaxsample.sweeps.results import comparison, figures, formats, league
from jaxsample.sweeps.results.curves import learning_curves
from jaxsample.sweeps.results.page import sweep_page
from jaxsample.sweeps.results.traces import Traces


def write_report(
    runs: pd.DataFrame,
    trace_of: Traces,
    settings: Mapping[str, Any],
    metrics: Iterable[str],
    baseline: str | None,
    folder: Path,
) -> list[Path]:
    standings = league.league(runs)
    files = {"report.html": sweep_page(runs, standings, trace_of, settings).encode()}
    tables, drawn = {"league": (standings, formats.of_league(standings))}, {}
    if (runs["status"] == "ok").any():
        if comparison.factors_of(runs):
            drawn["curves"] = figures.curves(runs, trace_of, "error")
        else:
            drawn["curves"] = learning_curves(runs, trace_of)
        for name in metrics:
            drawn["curves_" + re.sub(r"\W", "_", name)] = figures.curves(runs, trace_of, name)
    if baseline is not None:
        compared = comparison.compare(runs, baseline, "r2_area", "strategy", None)
        tables["compare"] = compared, formats.of_comparison(compared, baseline, "R² area")
        if drawn:
            shares = comparison.profiles(runs, "r2_area", None, None)
            drawn["profiles"] = figures.profiles(shares, "R² area")

    for name, (table, text) in tables.items():
        versions = {"csv": formats.as_csv(table), "md": text.markdown(), "tex": text.latex()}
        files |= {f"{name}.{kind}": content.encode() for kind, content in versions.items()}
    for name, figure in drawn.items():
        for kind in ("png", "pdf"):
            figure.savefig(content := io.BytesIO(), format=kind, dpi=150)
            files[f"{name}.{kind}"] = content.getvalue()
    return write_all(folder, files)
