"""Taking a user's table into a study: again and again, as the table grows and is corrected."""

import collections
import dataclasses
import hashlib
import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxsample.errors import InputError
from jaxsample.io.tables.table import read_bytes
from jaxsample.spaces.runs import Run
from jaxsample.spaces.space import Space
from jaxsample.spaces.tabulated import table_of
from jaxsample.study.records import matching
from jaxsample.study.records.ledger import Ledger
from jaxsample.study.records.table_rows import read_runs, warn_of_rows_outside


def import_table(ledger: Ledger, path: Path, decimal: str | None) -> None:
    """Add a table's new rows to a ledger, and replace the runs whose rows have been corrected."""
    source = hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:8]
    with ledger.locked():
        if ledger.outputs is None:
            raise InputError(
                "The study has no output names to look for; give Study(outputs=[...])."
            )
        table = table_of(path, read_bytes(path), ledger.space, ledger.outputs, decimal)
        listed = read_runs(table, ledger.space, ledger.outputs)
        warn_of_rows_outside(table, ledger.space, listed)
        ended = [dataclasses.replace(run, table=source) for run in listed if run.has_ended]
        known = [run for run in ledger.runs() if run.has_ended]
        ledger.correct(_new_gradients(ended, known))
        known = [run for run in ledger.runs() if run.has_ended]
        ended = _as_recorded(ended, known, ledger.discarded())
        new = _not_among(ended, known + ledger.discarded())

        # Another table may hold true repeats. This one is known by its path or, as it may have
        # been renamed, by the results that it shares with the study.
        results = {run for run in ended if run.status == "ok"}
        versions = {source} | {run.table for run in known if run in results}
        vanished = _not_among([run for run in known if run.table in versions], ended)
        corrections = _corrections(ledger.space, new, vanished)
        ledger.correct([(vanished[old], new[row]) for row, old in corrections.items()])
        ledger.settle([run for row, run in enumerate(new) if row not in corrections])
        if corrections:
            logging.getLogger("jaxsample").warning(
                "%s has changed since it was read: %d of its rows replace earlier runs.",
                *(path, len(corrections)),
            )

        known, waiting = ledger.runs(), [run for run in listed if run.status == "pending"]
        # A row still shows its point as it was proposed, and a result may have it rounded.
        seen = {run.x for run in known}
        seen |= {waiting[row].x for row in matching.pair(ledger.space, known, waiting, 0).values()}
        ledger.add_pending([run for run in waiting if run.x not in seen], known)


def _as_recorded(rows: Sequence[Run], known: Sequence[Run], discarded: Sequence[Run]) -> list[Run]:
    """A row that has fewer outputs than a known run is that run; so is one that was discarded."""
    kept, gone = (collections.defaultdict[tuple[float, ...], list[Run]](list) for _ in range(2))
    for at, runs in ((kept, known), (gone, discarded)):
        for run in runs:
            at[run.x].append(run)

    def recorded(row: Run) -> Run:
        fuller = (run for run in kept[row.x] if row.status != "ok" and run.extends(row))
        return next(fuller, None) or next((run for run in gone[row.x] if row.extends(run)), row)

    return list(map(recorded, rows))


def _new_gradients(rows: Sequence[Run], known: Sequence[Run]) -> list[tuple[Run, Run]]:
    """The results whose rows have gained a gradient or had it corrected, and what they become."""
    told = {(row.x, row.y): row.gradient for row in rows if row.gradient}
    return [
        (run, dataclasses.replace(run, gradient=told[run.x, run.y]))
        for run in known
        if told.get((run.x, run.y), run.gradient) != run.gradient
    ]


def _corrections(space: Space, new: Sequence[Run], old: Sequence[Run]) -> dict[int, int]:
    """The old run of each new row that has its point, or its outputs and all but one input."""
    pairs = matching.pair(space, new, old, near=0, coarse=matching.NEAR)
    taken = set(pairs.values())
    outputs = [run.y for run in old]
    by_outputs = {y: place for place, y in enumerate(outputs) if y and place not in taken}
    for row, run in enumerate(new):
        if row in pairs or run.y is None or (place := by_outputs.pop(run.y, None)) is None:
            continue
        changed = sum(a != b for a, b in zip(run.x, old[place].x, strict=True))
        if changed == 1 < space.dim and outputs.count(run.y) == 1:  # not a plateau's value
            pairs[row] = place
    return pairs


def _not_among(runs: Sequence[Run], known: Sequence[Run]) -> list[Run]:
    """The runs beyond those known, counting repeats."""

    def identity(run: Run) -> tuple[Any, ...]:
        return run.x, run.y or run.status

    spare, absent = collections.Counter(map(identity, known)), []
    for run in runs:
        spare[identity(run)] -= 1
        if spare[identity(run)] < 0:
            absent.append(run)
    return absent
