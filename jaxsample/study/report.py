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
from scipy import stats

from jaxsample import markup
from jaxsample.errors import InputError
from jaxsample.files import write_all
from jaxsample.space import Space
from jaxsample.study import outliers
from jaxsample.study.emulator import Emulator
from jaxsample.study.runs import Run
from jaxsample.study.targets import root_mean_square

Z_95 = float(stats.norm.ppf(0.975))

_SOBOL_SAMPLES = 2**13
_FAILURES_SHOWN = 10


def accuracy(emulator: Emulator) -> pd.DataFrame:
    """For each output: cross-validated R² and RMSE, and the share inside the 95% intervals."""
    actual, predicted, std = (np.reshape(v, (len(v), -1)) for v in emulator.cross_validate())
    errors = actual - predicted
    rmse, spread = root_mean_square(errors), root_mean_square(actual - actual.mean(axis=0))
    r2 = 1 - (rmse / np.where(np.ptp(actual, axis=0) > 0, spread, np.nan)) ** 2
    coverage = np.mean(np.abs(errors) <= Z_95 * std, axis=0)
    columns = {"r2": r2, "rmse": rmse, "coverage_95": coverage}
    return pd.DataFrame(columns, index=pd.Index(emulator.outputs, name="output"))


def sensitivity(emulator: Emulator, space: Space) -> pd.DataFrame:
    """Sobol indices of the mean, for independent inputs that are uniform on their own scales."""

    def mean(uniform: np.ndarray) -> np.ndarray:
        values = emulator.predict(space.spread(uniform.T))[0].reshape(uniform.shape[1], -1)
        return (values / sizes).T

    # The indices are ratios of squares, which outputs of extreme size would overflow.
    sizes = np.abs(emulator.cross_validate()[0]).max(axis=0).clip(np.finfo(float).tiny)

    with np.errstate(invalid="ignore"):
        found = stats.sobol_indices(
            func=mean, n=_SOBOL_SAMPLES, dists=[stats.uniform()] * space.dim, rng=0
        )
    columns = {"first_order": found.first_order, "total": found.total_order}
    index = pd.MultiIndex.from_product([emulator.outputs, space.names], names=["output", "input"])
    return pd.DataFrame({name: np.clip(np.ravel(v), 0, 1) for name, v in columns.items()}, index)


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
