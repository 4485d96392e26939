"""A user's own table of runs, as a study's record."""

import json
import logging
import math
import re
import time
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxsample.errors import InputError
from jaxsample.files import check_format, write_atomically
from jaxsample.space import Space
from jaxsample.study import journal
from jaxsample.study.file_ledger import FileLedger
from jaxsample.study.ledger import Change
from jaxsample.study.runs import LARGEST_OUTPUT, Run
from jaxsample.study.table_rows import not_among, read_runs
from jaxsample.tables.table import Table, read_bytes

FORMAT = "jaxsample-unsaved"
VERSION = 1


class TableLedger(FileLedger):
    """The table is read again whenever it changes, and replaced atomically.

    It may be locked by a spreadsheet or half edited just when a result arrives. So a result first
    goes to a file of its own, and counts as recorded from then on, until the table has it.
    """

    def __init__(
        self, path: Path, space: Space, outputs: tuple[str, ...], decimal: str | None = None
    ) -> None:
        super().__init__(path, space, outputs)
        self._shown, self._names, self._decimal = path, outputs, decimal
        self._content: bytes | None = None
        self._catch_up()

    def require_writable(self) -> None:
        if obstacle := self._table.obstacle():
            raise InputError(f"{self._shown} will not be written to: {obstacle}.")

    def _catch_up(self) -> None:
        unsaved = self._read_unsaved()  # before the table, which may be gaining them right now
        content = read_bytes(self._shown) if self.path.exists() else b""
        if content != self._content:
            table = Table(self._shown, content, [*self.space.names, *self._names], self._decimal)
            self._listed = read_runs(table, self.space, self._names)
            self._table, self._content = table, content
        self._runs, self._notes = list(self._listed), list(unsaved)
        # A crash between writing the table and deleting a note leaves a result in both. A row that
        # still waits for it tells a true repeat from that.
        results = [run for runs in unsaved.values() for run in runs]
        waiting = {run.x for run in self._listed if run.status == "pending"}
        awaited = [run for run in results if run.x in waiting]
        others = not_among([run for run in results if run.x not in waiting], self._listed)
        self._owed = self._changes(awaited + others)
        self._apply(self._owed)

    def _read_unsaved(self) -> dict[Path, list[Run]]:
        unsaved = {}
        for note in sorted(self.workspace.glob("unsaved-*.json")):
            try:
                content = json.loads(note.read_bytes())
                check_format(note, content, FORMAT, VERSION)
                unsaved[note] = [journal.decode(run, self.space.dim) for run in content["runs"]]
                if content["columns"] != [*self.space.names, *self._names]:
                    raise ValueError("other columns")
            except FileNotFoundError:
                continue
            except InputError:
                raise
            except (ValueError, KeyError, TypeError):
                raise InputError(
                    f"{note} holds results that do not fit this space; copy them into "
                    f"{self._shown} by hand, and delete it."
                ) from None
        return unsaved

    def settle(self, results: Sequence[Run], supersede: Run | None = None) -> None:
        content: dict[str, Any] = {
            "format": FORMAT,
            "version": VERSION,
            "columns": [*self.space.names, *self._names],
        }
        content["runs"] = [journal.encode(run) for run in results]
        note = self.workspace / f"unsaved-{time.time_ns():x}-{uuid.uuid4().hex[:8]}.json"
        self.workspace.mkdir(exist_ok=True)
        write_atomically(note, json.dumps(content).encode())
        try:
            self.flush()
        except (OSError, InputError) as error:
            logging.getLogger("jaxsample").warning(
                "A result is kept in %s until the table can take it: %s", note, error
            )

    def flush(self) -> None:
        """Move the results that are only in notes into the table."""
        with self.locked():
            if self._notes:
                self._write([])

    def _write(self, changes: Sequence[Change]) -> None:
        self.require_writable()
        table, values = self._table, {}
        for place, run in [*self._owed, *changes]:
            if place < len(table.rows):
                row = table.rows[place]
                # What the user wrote stays as it is.
                cells = {n: v for n, v in self._cells(run).items() if not table.text(row, n)}
            else:
                row, cells = table.end + place - len(table.rows), self._cells(run)
            values[row] = cells
        write_atomically(self.path, table.updated(values))
        for note in self._notes:
            note.unlink(missing_ok=True)
        self._catch_up()

    def _cells(self, run: Run) -> dict[str, Any]:
        cells: dict[str, Any] = dict(zip(self.space.names, self.space.plain(run.x), strict=True))
        # ASCII, which fits on one line in any of the table's encodings.
        reason = re.sub(r"[^ -~]", "?", " ".join(run.reason.split()))
        for name, value in zip(self._names, run.y or (math.nan,) * len(self._names), strict=True):
            if run.status != "pending":
                cells[name] = value if abs(value) <= LARGEST_OUTPUT else f"failed: {reason}"
        return cells
