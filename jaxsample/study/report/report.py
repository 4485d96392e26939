"""How good a study's surrogate is, and what it says about the inputs."""

import functools
import io
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from jaxsample.emulator.analysis import accuracy, sensitivity, telling_values
from jaxsample.emulator.emulator import Emulator
from jaxsample.emulator.learning import repeats
from jaxsample.emulator.summary import inputs_table
from jaxsample.errors import InputError
from jaxsample.io import markup
from jaxsample.io.files import write_all
from jaxsample.pages.summary import Table
from jaxsample.spaces.runs import Run
from jaxsample.spaces.space import Space
from jaxsample.study import outliers, summary
from jaxsample.study.report import suspect_runs
from jaxsample.study.report.evidence import Evidence, chosen
from jaxsample.study.report.findings import CAVEAT, QUESTIONS, Findings
from jaxsample.study.report.page import study_page

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUSPECTS_SHOWN = 10
_OUTPUTS_IN_WORDS = 8
_OUTPUTS_DRAWN = 8  # of those that share a basis
_VALUES_DESCRIBED = 5  # of an output with a size, by their distributions
_QUANTILES = (0.01, 0.05, 0.5, 0.95, 0.99)
_OF_LOGARITHMS = "The RMSE of a logarithm is a relative error: 0.01 is about 1%.\n"
_OF_MANY_OUTPUTS = "These are the worst predicted outputs and the first; the CSV files have all.\n"
_OF_COUPLED_INPUTS = (
    "The inputs depend on each other, through constraints or a pool. So a first-order index "
    "includes the effect of inputs that vary with this one, and a total index leaves out whatever "
    "the others determine.\n"
)


@dataclass(frozen=True, repr=False)
class Report:
    """`accuracy` has a row per output, and `sensitivity` one per output and input.

    Both are of the logarithm of a logarithmic output. If some inputs have distributions,
    `distribution` has a row per output, or for a few values of one with a size, in its own units;
    otherwise it is None.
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
        fitted, outputs = emulator._fitted, emulator._outputs
        spread = _distribution(emulator) if fitted.space.is_uncertain else None
        return cls(accuracy(fitted, outputs), sensitivity(fitted, outputs), spread, emulator, runs)

    @functools.cached_property
    def _evidence(self) -> list[Evidence]:
        return Evidence.of_each(self._emulator, self._runs, self.accuracy)

    @functools.cached_property
    def _findings(self) -> list[Findings]:
        space, points = self._emulator._space, int(repeats(self._emulator._fitted).max()) + 1
        return [
            Findings.of(each, space, self.sensitivity.loc[each.name], points)
            for each in self._evidence
        ]

    def __repr__(self) -> str:
        """The text of the report, for a terminal."""
        return self._text(markup.for_terminal)

    def _repr_markdown_(self) -> str:
        return self._text(markup.for_markdown)

    def _text(self, escape: Callable[[str], str]) -> str:
        space, outputs = self._emulator._space, self._emulator._outputs

        def table(rows: Table) -> str:
            return markup.markdown_table(rows, escape)

        def items(sentences: Iterable[str]) -> str:
            return "".join(f"- {escape(sentence)}\n" for sentence in sentences)

        parts = [f"# Study report\n\n{summary.tally(space, self._runs)}.\n"]
        for findings in self._findings[:_OUTPUTS_IN_WORDS]:
            answers = zip(QUESTIONS, findings.answers, strict=True)
            said = items(" ".join([question, *answer]) for question, answer in answers)
            parts += [f"## In short: {escape(findings.output)}\n", said]
        shown = [each.name for each in self._evidence]
        scores = [
            [outputs.label(output), f"{r2:.6f}", f"{rmse:.4g}", f"{coverage:.0%}"]
            for output, r2, rmse, coverage in self.accuracy.loc[shown].itertuples()
        ]
        indices = [
            [outputs.label(output), name, f"{a:.3f}", f"{b:.3f}"]
            for (output, name), a, b in self.sensitivity.loc[shown].itertuples()
        ]
        parts += [
            f"## Cross-validated accuracy\n\n{CAVEAT}\n",
            table([["output", "R²", "RMSE", "inside 95% interval"], *scores]),
            *[_OF_MANY_OUTPUTS] * (len(shown) < len(outputs)),
            *[_OF_LOGARITHMS] * bool(outputs.logs),
            "## Sobol indices\n",
            table([["output", "input", "first order", "total"], *indices]),
            *[_OF_COUPLED_INPUTS] * space.is_coupled,
        ]
        if spread := self._distribution_table:
            parts += ["## The outputs' distributions\n", table(spread)]
        parts += ["## The space\n", table(inputs_table(space)), *_limits(space)]
        if hints := suspect_runs.warnings(self._emulator, self._runs):
            parts += ["## Advice\n", items(hints)]
        if suspects := [*outliers.find(space, outputs, self._runs).values()]:
            parts += ["## Results that may be mistakes\n", items(suspects[:_SUSPECTS_SHOWN])]
        if len(failures := summary.failures_table(self._runs)) > 1:
            parts += ["## Failures\n", table(failures)]
        return "\n".join(parts)

    @property
    def _distribution_table(self) -> Table | None:
        if self.distribution is None:
            return None
        rows = [[n, *(f"{v:.4g}" for v in row)] for n, *row in self.distribution.itertuples()]
        return [["output", *self.distribution.columns], *rows]

    def _page(self) -> str:
        judged = self._evidence, self._findings, self.sensitivity, self._distribution_table
        return study_page(self._emulator, self._runs, *judged)

    def _figures(self) -> dict[str, "Figure"]:
        from jaxsample.study.report import figures

        whole, evidence = self._emulator, self._evidence
        if whole._outputs.share_a_basis:
            names = chosen(whole._outputs, self.accuracy, _OUTPUTS_DRAWN)
            evidence = [each for each in evidence if each.name in names]
        part = whole._at([each.column for each in evidence])
        indices = self.sensitivity.loc[[each.name for each in evidence]]
        drawn = {
            "predicted": figures.predicted_against_actual(evidence, part.outputs),
            "slices": figures.slices(part._fitted, part._outputs, indices),
            "design": figures.design(whole._space, self._runs, indices),
            "sensitivity": figures.sobol_bars(indices),
        }
        if sized := [each for each in evidence if each.size]:
            drawn["curves"] = figures.curves(whole._fitted, whole._outputs, sized)
        return drawn

    def write(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write report.html, report.md with its figures, and the tables as CSV. Lists the files."""
        drawn = self._figures()
        links = "".join(f"\n![{name}]({name}.png)\n" for name in drawn)
        text = f"{self._repr_markdown_()}\n## Figures\n{links}"
        files = {"report.html": self._page().encode(), "report.md": text.encode()}
        for name in ("accuracy", "sensitivity", "distribution"):
            if (table := getattr(self, name)) is not None:
                files[f"{name}.csv"] = table.rename(markup.for_spreadsheet).to_csv().encode()
        for name, figure in drawn.items():
            figure.savefig(content := io.BytesIO(), format="png", dpi=130)
            files[f"{name}.png"] = content.getvalue()
        return write_all(Path(folder), files)


def _distribution(emulator: Emulator) -> pd.DataFrame:
    if emulator._outputs.sizes:
        spans, fitted = emulator._outputs.spans.values(), emulator._fitted
        picks = [telling_values(fitted, span, _VALUES_DESCRIBED) for span in spans]
        emulator = emulator._at(np.unique(np.concatenate(picks)).tolist())
    means = np.atleast_1d(emulator.mean())
    quantiles = np.reshape(emulator.quantile(_QUANTILES), (len(_QUANTILES), -1))
    columns = {"mean": means} | {f"{p:.0%}": q for p, q in zip(_QUANTILES, quantiles, strict=True)}
    return pd.DataFrame(columns, pd.Index(emulator.outputs, name="output"))


def _limits(space: Space) -> Iterator[str]:
    if space.constraints:  # indented, as code, which needs no escapes
        yield "Constraints:\n"
        yield "".join(f"    {markup.for_terminal(text)}\n" for text in space.constraints)
    if space.pool is not None:
        yield f"Runs are chosen from a pool of {len(space.pool):,} rows.\n"
