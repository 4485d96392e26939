"""A study's page: what `pages/templates/study.html` and its scripts are given."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsample.emulator.analysis import held_out_curves
from jaxsample.emulator.emulator import Emulator
from jaxsample.emulator.summary import inputs_table, limits
from jaxsample.pages.render import render, rounded
from jaxsample.pages.summary import Table
from jaxsample.spaces.runs import Run, points_of
from jaxsample.study import summary
from jaxsample.study.report import suspect_runs
from jaxsample.study.report.evidence import Evidence
from jaxsample.study.report.findings import CAVEAT, QUESTIONS, Findings
from jaxsample.study.report.slices import by_influence
from jaxsample.study.report.sliders import Slices

_SIDE_BY_SIDE = 3  # outputs: of more, one is shown at a time
_IN_THEIR_ORDER = 6  # inputs: more are sorted by influence
_RUNS_DRAWN = 2000  # results, and as many other runs


def study_page(
    emulator: Emulator,
    runs: Sequence[Run],
    evidence: list[Evidence],
    findings: list[Findings],
    sensitivity: pd.DataFrame,
    distribution: Table | None,
) -> str:
    space, outputs, results = emulator._space, emulator._outputs, emulator._runs
    slices, ranked = Slices.of(emulator, evidence), by_influence(space, sensitivity)
    suspects = suspect_runs.suspects(evidence)
    drawn = _drawn(evidence, list(suspects))
    others = [(number, run) for number, run in enumerate(runs) if run.status != "ok"]
    starts = itertools.accumulate((len(each.columns) for each in evidence), initial=0)
    data = slices.data | {
        "ranked": ranked,
        "fidelity": space.fidelity_column,
        "cost_per_run": space.costs(points_of(results, space)).mean(),
        "outputs": [
            _output(each, drawn, sensitivity.loc[each.name]) | _values(emulator, each, start)
            for each, start in zip(evidence, starts, strict=False)
        ],
        "results": [_run(evidence[0].runs[row], results[row], row in suspects) for row in drawn],
        "others": [_run(number, run, False) for number, run in others[:_RUNS_DRAWN]],
    }
    surrogate = type(emulator._fitted.surrogate).__name__
    return render(
        "study.html",
        headline=f"{summary.tally(space, runs)}; surrogate {surrogate}",
        questions=QUESTIONS,
        findings=findings,
        caveat=CAVEAT,
        advice=suspect_runs.warnings(emulator, runs),
        overview=[["output", *QUESTIONS], *(_verdicts(each) for each in findings)],
        slots=len(evidence) if len(evidence) <= _SIDE_BY_SIDE else 1,
        unshown=len(outputs) - len(evidence),
        slices=slices,
        sliced=ranked if len(ranked) > _IN_THEIR_ORDER else sorted(ranked),
        space=space,
        undrawn=len(results) - len(drawn),
        failed=suspect_runs.failed_table(space, runs),
        suspicious=suspect_runs.suspects_table(space, results, evidence[0].runs, suspects),
        inputs=inputs_table(space),
        limits=limits(space),
        distribution=distribution,
        data=data,
    )


def _verdicts(findings: Findings) -> list[str]:
    return [findings.output, *(answer.verdict for answer in findings.answers)]


def _drawn(evidence: list[Evidence], suspects: list[int]) -> list[int]:
    """All of the results or, of very many, the doubtful, the worst predicted and a sample."""
    misses = np.max([each.misses / (each.rmse or 1) for each in evidence], axis=0)
    worst = np.argsort(-misses)[: _RUNS_DRAWN // 20].tolist()
    sample = np.random.default_rng(0).permutation(len(misses)).tolist()
    return sorted(list(dict.fromkeys([*suspects, *worst, *sample]))[:_RUNS_DRAWN])


def _run(number: int | None, run: Run, is_suspect: bool) -> dict[str, Any]:
    status = "suspicious" if is_suspect else run.status
    return {
        "number": number,
        "x": run.x,
        "status": status,
        "reason": suspect_runs.shortened(run.reason),
    }


def _output(evidence: Evidence, drawn: list[int], indices: pd.DataFrame) -> dict[str, Any]:
    learning, observed = evidence.learning, evidence.observed
    noise = max(learning.noise, learning.smoothed)
    return {
        "name": evidence.name,
        "is_log": evidence.is_log,
        "range": evidence.extent,
        "observed": observed[drawn],
        "judged": evidence.judged[drawn],
        "suspicious": np.flatnonzero(evidence.suspicious[drawn]),
        "held_out": evidence.band[:, drawn],
        "counts": learning.counts,
        "errors": rounded(learning.errors, 3),
        "noise": noise if noise > evidence.rmse / 4 else None,
        "first_order": indices["first_order"].to_numpy().round(4),
        "total": indices["total"].to_numpy().round(4),
    }


def _values(emulator: Emulator, evidence: Evidence, start: int) -> dict[str, Any]:
    """Where an output is in the script's results and, if it has a size, three of its runs."""
    outputs, place = emulator._outputs, evidence.columns.index(evidence.column)
    found = {"start": start, "place": place, "label": outputs.name_of(evidence.column)}
    if evidence.size is None:
        return found | {"positions": None}
    positions, curves = held_out_curves(emulator._fitted, outputs, evidence.name)
    return found | {
        "positions": np.array(evidence.columns) - outputs.spans[evidence.name].start,
        "curve_positions": positions,
        "curves": [curve._asdict() | {"run": evidence.runs[curve.run]} for curve in curves],
    }
