"""How good a study's surrogate is, and what it says about the inputs."""

import collections
import io
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import pandas as pd

from jaxsample.emulator.analysis import accuracy, sensitivity
from jaxsample.emulator.emulator import Emulator
from jaxsample.errors import InputError
from jaxsample.io import markup
from jaxsample.io.files import write_all
from jaxsample.spaces.runs import Run
from jaxsample.spaces.space import Space
from jaxsample.study import outliers

_FAILURES_SHOWN = 10


@dataclass(frozen=True, repr=False)
class Report:
    """`accuracy` has a row per output, and `sensitivity` one per output and input."""

    accuracy: pd.DataFrame
    sensitivity: pd.DataFrame
    _emulator: Emulator
    _space: Space
    _runs: Sequence[Run]

    @classmethod
    def of(cls, emulator: Emulator, space: Space, runs: Sequence[Run]) -> Self:
        if (count := sum(run.status == "ok" for run in runs)) < 2:
            raise InputError(f"There is {count} result; cross-validation needs at least two.")
        return cls(accuracy(emulator), sensitivity(emulator, space), emulator, space, runs)

    def __repr__(self) -> str:
        """The text of the report, as Markdown."""
        counts = collections.Counter(run.status for run in self._runs)
        reasons = collections.Counter(r.reason for r in self._runs if r.status == "failed")
        scores = [
            [output, f"{r2:.6f}", f"{rmse:.4g}", f"{coverage:.0%}"]
            for output, r2, rmse, coverage in self.accuracy.itertuples()
        ]
        indices = [
            [*names, f"{a:.3f}", f"{b:.3f}"] for names, a, b in self.sensitivity.itertuples()
        ]
        parts = [
            f"# Study report\n\n{counts['ok']} results, {counts['failed']} failed, "
            f"{counts['pending']} pending.\n",
            "## Cross-validated accuracy\n",
            markup.markdown_table([["output", "R²", "RMSE", "inside 95% interval"], *scores]),
            "## Sobol indices\n",
            markup.markdown_table([["output", "input", "first order", "total"], *indices]),
        ]
        if suspects := [*outliers.find(self._space, self._emulator.outputs, self._runs).values()]:
            listed = "".join(f"- {markup.for_markdown(s)}\n" for s in suspects[:_FAILURES_SHOWN])
            parts += ["## Results that may be mistakes\n", listed]
        if reasons:
            rows = [[why or "not given", str(n)] for why, n in reasons.most_common(_FAILURES_SHOWN)]
            parts += ["## Failures\n", markup.markdown_table([["reason", "runs"], *rows])]
        return "\n".join(parts)

    def write(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write report.md with its figures, and the two tables as CSV. Lists the files."""
        from jaxsample.study import figures

        drawn = {
            "predicted": figures.predicted_against_actual(self._emulator),
            "slices": figures.slices(self._emulator, self._space, self.sensitivity),
            "design": figures.design(self._space, self._runs, self.sensitivity),
            "sensitivity": figures.sobol_bars(self.sensitivity),
        }
        page = repr(self) + "\n## Figures\n" + "".join(f"\n![{n}]({n}.png)\n" for n in drawn)
        files = {"report.md": page.encode()}
        for name, table in {"accuracy": self.accuracy, "sensitivity": self.sensitivity}.items():
            files[f"{name}.csv"] = table.rename(markup.for_spreadsheet).to_csv().encode()
        for name, figure in drawn.items():
            figure.savefig(content := io.BytesIO(), format="png", dpi=130)
            files[f"{name}.png"] = content.getvalue()
        return write_all(Path(folder), files)
