"""A study in a few words. Nothing here fits or compiles."""

import collections
from collections.abc import Sequence

from jaxsample.emulator import summary as of_emulator
from jaxsample.emulator.fitted import Fitted
from jaxsample.pages.summary import Summary, Table, counted
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import Run, points_of
from jaxsample.spaces.space import Space

_REASONS_SHOWN = 10


def tally(space: Space, runs: Sequence[Run]) -> str:
    counts = collections.Counter(run.status for run in runs)
    results = counted(counts["ok"], "result")
    said = f"{results}, {counts['failed']:,} failed, {counts['pending']:,} pending"
    said += f", {counts['incomplete']:,} incomplete" * bool(counts["incomplete"])
    if space.fidelity is None:
        return said
    cost = space.costs(points_of([run for run in runs if run.has_ended], space)).sum()
    return f"{said}, at a cost of {cost:g}"


def headline(space: Space, outputs: Outputs, runs: Sequence[Run]) -> str:
    return f"{of_emulator.mapping(space, outputs)}; {tally(space, runs)}"


def failures_table(runs: Sequence[Run]) -> Table:
    """The commonest reasons."""
    reasons = collections.Counter(run.reason for run in runs if run.status == "failed")
    rows = [[why or "not given", str(count)] for why, count in reasons.most_common(_REASONS_SHOWN)]
    return [["reason", "runs"], *rows]


def summary(space: Space, outputs: Outputs, runs: Sequence[Run], fitted: Fitted | None) -> Summary:
    """`fitted` is the fit to the present results, if there is one already."""
    results = [run for run in runs if run.status == "ok"]
    validated = fitted if fitted is not None and fitted.is_validated else None
    tables = [
        of_emulator.inputs_table(space),
        of_emulator.outputs_table(outputs, results, validated),
        failures_table(runs),
    ]
    notes = of_emulator.limits(space)
    if validated is None and len(results) > 1:
        notes.append("report() says how accurate the surrogate is, and which inputs matter.")
    filled = [table for table in tables if len(table) > 1]
    return Summary("Study", headline(space, outputs, runs), filled, notes)
