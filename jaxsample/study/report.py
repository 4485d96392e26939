"""How good a study's surrogate is, and what it says about the inputs."""

import collections
import io
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from jaxsample.emulator.analysis import accuracy, sensitivity
from jaxsample.emulator.emulator import Emulator
from jaxsample.errors import InputError
from jaxsample.io import markup
from jaxsample.io.files import write_all
from jaxsample.spaces.runs import Run
from jaxsample.spaces.space import Space
from jaxsample.study import advice, outliers

_FAILURES_SHOWN = 10
_QUANTILES = (0.01, 0.05, 0.5, 0.95, 0.99)
_OF_LOGARITHMS = "The RMSE of a logarithm is a relative error: 0.01 is about 1%.\n"
_OF_COUPLED_INPUTS = (
    "The inputs depend on each other, through constraints or a pool. So a first-order index "
    "includes the effect of inputs that vary with this one, and a total index leaves out whatever "
    "the others determine.\n"
)


@dataclass(frozen=True, repr=False)
class Report:
    """`accuracy` has a row per output, and `sensitivity` one per output and input.

    Both are of the logarithm of a logarithmic output. If some inputs have distributions,
    `distribution` has a row per output, in its own units; otherwise it is None.
    """

    accuracy: pd.DataFrame
    sensitivity: pd.DataFrame
    distribution: pd.DataFrame | None
    _emulator: Emulator
    _runs: Sequence[Run]

    @classmethod
    def of(cls, emulator: Emulator, runs: Sequence[Run]) -> Self:
        if (count := sum(run.status == "ok" for run in runs)) < 2:
            raise InputError(f"There is {count} result; cross-validation needs at least two.")
        fitted, outputs = emulator._fitted, emulator.outputs
        spread = _distribution(emulator) if fitted.space.is_uncertain else None
        return cls(accuracy(fitted, outputs), sensitivity(fitted, outputs), spread, emulator, runs)

    def __repr__(self) -> str:
        """The text of the report, as Markdown."""
        space, outputs = self._emulator._space, self._emulator._outputs
        counts = collections.Counter(run.status for run in self._runs)
        reasons = collections.Counter(r.reason for r in self._runs if r.status == "failed")
        scores = [
            [outputs.label(output), f"{r2:.6f}", f"{rmse:.4g}", f"{coverage:.0%}"]
            for output, r2, rmse, coverage in self.accuracy.itertuples()
        ]
        indices = [
            [outputs.label(output), name, f"{a:.3f}", f"{b:.3f}"]
            for (output, name), a, b in self.sensitivity.itertuples()
        ]
        parts = [
            f"# Study report\n\n{counts['ok']} results, {counts['failed']} failed, "
            f"{counts['pending']} pending.\n",
            "## Cross-validated accuracy\n",
            markup.markdown_table([["output", "R²", "RMSE", "inside 95% interval"], *scores]),
            *[_OF_LOGARITHMS] * bool(outputs.logs),
            "## Sobol indices\n",
            markup.markdown_table([["output", "input", "first order", "total"], *indices]),
            *[_OF_COUPLED_INPUTS] * space.is_coupled,
        ]
        if self.distribution is not None:
            rows = [[n, *(f"{v:.4g}" for v in row)] for n, *row in self.distribution.itertuples()]
            table = markup.markdown_table([["output", *self.distribution.columns], *rows])
            parts += ["## The outputs' distributions\n", table]
        parts += ["## The space\n", _described(space)]
        if hints := advice.on_logarithms(outputs, self._runs).values():
            parts += ["## Advice\n", "".join(f"- {markup.for_markdown(s)}\n" for s in hints)]
        if suspects := [*outliers.find(space, outputs, self._runs).values()]:
            listed = "".join(f"- {markup.for_markdown(s)}\n" for s in suspects[:_FAILURES_SHOWN])
            parts += ["## Results that may be mistakes\n", listed]
        if reasons:
            rows = [[why or "not given", str(n)] for why, n in reasons.most_common(_FAILURES_SHOWN)]
            parts += ["## Failures\n", markup.markdown_table([["reason", "runs"], *rows])]
        return "\n".join(parts)

    def write(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write report.md with its figures, and the tables as CSV. Lists the files."""
        from jaxsample.study import figures

        fitted, outputs = self._emulator._fitted, self._emulator._outputs
        drawn = {
            "predicted": figures.predicted_against_actual(fitted, outputs),
            "slices": figures.slices(fitted, outputs, self.sensitivity),
            "design": figures.design(fitted.space, self._runs, self.sensitivity),
            "sensitivity": figures.sobol_bars(self.sensitivity),
        }
        page = repr(self) + "\n## Figures\n" + "".join(f"\n![{n}]({n}.png)\n" for n in drawn)
        files = {"report.md": page.encode()}
        for name in ("accuracy", "sensitivity", "distribution"):
            if (table := getattr(self, name)) is not None:
                files[f"{name}.csv"] = table.rename(markup.for_spreadsheet).to_csv().encode()
        for name, figure in drawn.items():
            figure.savefig(content := io.BytesIO(), format="png", dpi=130)
            files[f"{name}.png"] = content.getvalue()
        return write_all(Path(folder), files)


def _distribution(emulator: Emulator) -> pd.DataFrame:
    means = np.atleast_1d(emulator.mean())
    quantiles = np.reshape(emulator.quantile(_QUANTILES), (len(_QUANTILES), -1))
    columns = {"mean": means} | {f"{p:.0%}": q for p, q in zip(_QUANTILES, quantiles, strict=True)}
    return pd.DataFrame(columns, pd.Index(emulator.outputs, name="output"))


def _described(space: Space) -> str:
    rows = [[each.name, str(each)] for each in space.inputs]
    parts = [markup.markdown_table([["input", "values"], *rows])]
    if space.constraints:  # indented, as code, which needs no escapes
        parts += [
            "Constraints:\n",
            "".join(f"    {' '.join(c.split())}\n" for c in space.constraints),
        ]
    if space.pool is not None:
        parts.append(f"Runs are chosen from a pool of {len(space.pool):,} rows.\n")
    return "\n".join(parts)
