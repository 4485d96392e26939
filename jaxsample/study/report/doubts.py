"""The runs that deserve a second look: those that failed, and those that may be wrong."""

import collections
from collections.abc import Sequence

import numpy as np

from jaxsample.io import markup
from jaxsample.pages.summary import Table
from jaxsample.spaces.runs import Run
from jaxsample.spaces.space import Space
from jaxsample.study.report.evidence import Evidence

_ROWS_SHOWN = 200
_LONGEST_REASON = 500


def suspects(evidence: Sequence[Evidence]) -> dict[int, list[str]]:
    """What is odd about some of the results, by their place among them."""
    found = collections.defaultdict(list)
    for each in evidence:
        band = each.band
        for row in np.flatnonzero(each.suspicious).tolist():
            said = f"{each.name} is {each.observed[row]:.6g}, "
            if each.wild[row]:
                found[row].append(said + "far from all the other results.")
            else:
                low, _, high = band[:, row]
                found[row].append(said + f"where the other runs predict {low:.6g} to {high:.6g}.")
    return dict(sorted(found.items()))


def suspects_table(
    space: Space, results: Sequence[Run], numbers: Sequence[int | None], found: dict[int, list[str]]
) -> Table:
    rows = [(numbers[row], results[row], " ".join(said)) for row, said in found.items()]
    return _table(space, "what is odd", rows)


def failed_table(space: Space, runs: Sequence[Run]) -> Table:
    failed = [(number, run) for number, run in enumerate(runs) if run.status == "failed"]
    return _table(space, "reason", [(n, run, run.reason or "not given") for n, run in failed])


def shortened(reason: str) -> str:
    text = markup.for_terminal(reason)
    return text if len(text) <= _LONGEST_REASON else text[:_LONGEST_REASON] + "…"


def _table(space: Space, heading: str, rows: Sequence[tuple[int | None, Run, str]]) -> Table:
    has_folders = any(run.folder for _, run, _ in rows)
    table = [["run", heading, *space.names, *["folder"] * has_folders]]
    for number, run, said in rows[:_ROWS_SHOWN]:
        point = [f"{v:.6g}" if isinstance(v, float) else str(v) for v in space.plain(run.x)]
        table.append([str(number), shortened(said), *point, *[run.folder] * has_folders])
    if len(rows) > _ROWS_SHOWN:
        table.append(["", f"and {len(rows) - _ROWS_SHOWN:,} more, which study.runs lists"])
    return table
