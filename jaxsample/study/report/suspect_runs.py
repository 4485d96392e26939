"""What deserves a second look: runs that failed, and results or gradients that may be wrong."""

import collections
from collections.abc import Sequence

import numpy as np

from jaxsample.emulator.emulator import Emulator
from jaxsample.emulator.summary import as_error
from jaxsample.io import markup
from jaxsample.pages.summary import Table
from jaxsample.spaces.runs import Run
from jaxsample.spaces.space import Space
from jaxsample.study import advice, contradictions
from jaxsample.study.report.evidence import Evidence

_ROWS_SHOWN = 200
_LONGEST_REASON = 500


def warnings(emulator: Emulator, runs: Sequence[Run]) -> list[str]:
    """Sentences on outputs that are declared amiss, and on gradients that are doubted or unused."""
    outputs = emulator._outputs
    contradicted = contradictions.find(emulator._space, outputs, runs).values()
    return [
        *advice.on_logarithms(outputs, runs).values(),
        *dict.fromkeys(contradicted),
        *contradictions.unused(emulator._fitted, outputs),
    ]


def suspects(evidence: Sequence[Evidence]) -> dict[int, list[str]]:
    """What is odd about some of the results, by their place among them."""
    found = collections.defaultdict(list)
    for each in evidence:
        for row in np.flatnonzero(each.suspicious).tolist():
            found[row].append(f"{each.name} {_oddity(each, row)}.")
    return dict(sorted(found.items()))


def _oddity(evidence: Evidence, row: int) -> str:
    if evidence.size and evidence.wild[row]:
        return "has a value far from those of all the other results"
    if evidence.size:
        miss = as_error(evidence.misses[row], evidence.is_log)
        return f"is off by {miss} from what the other runs predict, far beyond its band"
    observed, (low, _, high) = evidence.observed[row], evidence.band[:, row]
    if evidence.wild[row]:
        return f"is {observed:.6g}, far from all the other results"
    return f"is {observed:.6g}, where the other runs predict {low:.6g} to {high:.6g}"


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
