"""A user's own table of runs, as a study's record."""

import contextlib
import dataclasses
import itertools
import json
import logging
import time
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxsample.errors import InputError
from jaxsample.io.files import check_format, write_atomically
from jaxsample.io.tables.table import Table, Unreadable, read_bytes
from jaxsample.spaces import derivatives
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import LARGEST_OUTPUT, Run, folder_heading, points_of
from jaxsample.spaces.space import Points, Space
from jaxsample.spaces.tabulated import table_of_runs
from jaxsample.study.records import journal, matching
from jaxsample.study.records.file_ledger import FileLedger
from jaxsample.study.records.ledger import Change
from jaxsample.study.records.table_rows import read_runs, warn_of_rows_outside

FORMAT = "jaxsample-unsaved"
# Version 1 has no pending runs, 2 no named levels or folders, 3 no gradients, and 4 no incomplete
# runs or `asked`.
VERSION = 5

_PAUSES = (0.1, 0.2, 0.5, 1.0, 2.0)  # seconds between tries to read a table that is being saved
_ROUNDING = 1e-8  # relative: a spreadsheet keeps 15 digits, and exports about 10


class _Entry(NamedTuple):
    run: Run
    earlier: int = 0  # how many runs were at a pending run's point before it


class TableLedger(FileLedger):
    """The table is read again whenever it changes, and replaced atomically.

    It may be locked by a spreadsheet or half edited at any time. So a new point or a result first
    goes to a note, a file of its own, and counts as recorded from then on, until the table has it.
    """

    def __init__(
        self, path: Path, space: Space, outputs: tuple[str, ...], decimal: str | None = None
    ) -> None:
        super().__init__(path, space, outputs)
        self._shown, self._names, self._decimal = path, Outputs.of(outputs, space), decimal
        self._columns = [*space.names, *outputs]
        self._folder = folder_heading(self._columns)
        self._content: bytes | None = None
        self._outage: Unreadable | None = None  # why `_content` may be out of date
        self._notes: dict[Path, list[_Entry]] = {}
        self._said: set[str] = set()
        self._catch_up()

    @property
    def unsaved(self) -> int:
        """How many runs, as last read, wait in `workspace` for the table to take them."""
        return len(self._owed)

    def require_writable(self) -> None:
        if obstacle := self._table.obstacle():
            raise InputError(f"{self._shown} will not be written to: {obstacle}.")

    def _catch_up(self) -> None:
        notes = self._read_notes()  # before the table, which may be gaining them right now
        known, self._outage = self._content, None
        try:
            self._read_table()
        except Unreadable as error:
            if known is None:
                raise
            self._outage, notes = error, self._notes | notes
        if self._content is not known or notes != self._notes:
            self._notes = notes
            self._merge()

    def _read_table(self) -> None:
        content = self._read_content()
        while content != self._content:
            try:
                self._adopt(content, *self._parsed(content))
            except InputError:
                # It was half saved if it goes on changing.
                time.sleep(_PAUSES[0])
                rejected, content = content, self._read_content()
                if content == rejected:
                    raise

    def _read_content(self) -> bytes:
        pauses = list(_PAUSES if self._content is None else ())  # later, the last reading serves
        while True:
            try:
                content = read_bytes(self._shown)
                break
            except Unreadable as error:
                if isinstance(error.__cause__, FileNotFoundError):
                    content = b""
                    break
                if not (pauses and isinstance(error.__cause__, PermissionError)):
                    raise
                time.sleep(pauses.pop(0))
        if self._content and not content:  # Excel renames the old file before the new is in place
            raise Unreadable(f"{self._shown} has been moved or emptied; put it back.")
        return content

    def _parsed(self, content: bytes) -> tuple[Table, list[Run]]:
        table = table_of_runs(
            self._shown, content, self.space, self._names, self._decimal, self._said
        )
        self._said.update(table.remarks)
        return table, read_runs(table, self.space, self._names)

    def _adopt(self, content: bytes, table: Table, listed: list[Run]) -> None:
        self._content, self._table, self._listed = content, table, listed
        outside = np.sum(~self.space.within_bounds(points_of(listed, self.space)))
        if (topic := f"{outside} outside") not in self._said:
            self._said.add(topic)
            warn_of_rows_outside(table, self.space, listed)
        if (new := [name for name in self._names if name not in table]) and "new" not in self._said:
            self._said.add("new")
            logging.getLogger("jaxsample").warning(
                "%s has no column for %s, so its runs count as lacking that.", self._shown, new
            )

    def lacking(self) -> list[Run]:
        """A cell that says `failed` may be the user's own verdict, and stays."""
        return [run for run in self.runs() if run.status == "incomplete"]

    def _merge(self) -> None:
        """Count what the notes add. After a crash, they may hold runs that the table has too."""
        self._runs = list(self._listed)
        entries = [entry for note in self._notes.values() for entry in note]
        proposals = {}
        proposed = [entry for entry in entries if entry.run.status == "pending"]
        points = points_of([*self._listed, *(entry.run for entry in proposed)], self.space)
        for run, earlier in proposed:
            points[len(self._runs)] = run.x
            if _count_at(points[: len(self._runs)], run) <= earlier:
                proposals[len(self._runs)] = run
                self._runs.append(run)
        pending = [run for run in self._runs if run.status == "pending"]
        waiting = [run for run in self._runs if run.status in ("pending", "incomplete")]
        results = self._not_listed([run for run, _ in entries if run.status != "pending"], waiting)
        # The rounded one may be the pending row, which then stands for the result's point.
        placed = list(results)
        asked, listed = [Run(run.asked or run.x) for run in results], {run.x for run in waiting}
        for row, index in matching.pair(self.space, pending, asked).items():
            if (run := results[index]).asked:
                placed[index] = dataclasses.replace(run, asked=pending[row].x)
            elif run.x not in listed:
                placed[index] = dataclasses.replace(run, x=pending[row].x)
        self._owed = proposals
        # One note may complete the run of another.
        firsts = [[row] for row, run in enumerate(results) if run.status == "incomplete"]
        others = [row for row, run in enumerate(results) if run.status != "incomplete"]
        for rows in (*firsts, others):
            self._apply(changes := self._changes([placed[row] for row in rows]))
            for (place, _), row in zip(changes, rows, strict=True):
                given = results[row].asked or self._owed.get(place, results[row]).asked
                self._owed[place] = dataclasses.replace(results[row], asked=given)

    def _not_listed(self, results: Sequence[Run], pending: Sequence[Run]) -> list[Run]:
        """A row that still waits for a result tells a true repeat from one that is in the table."""
        spare, waiting, absent = list(self._listed), points_of(pending, self.space), []
        for run in results:
            if not _count_at(waiting, Run(run.asked or run.x)):
                usable = self._names.usable(run)
                alike = [each for each in spare if _same_outcome(each, usable)]
                if pairs := matching.pair(self.space, alike, [run], near=0):
                    spare.remove(alike[next(iter(pairs))])
                    continue
            absent.append(run)
        return absent

    def _read_notes(self) -> dict[Path, list[_Entry]]:
        notes = {}
        for note in sorted(self.workspace.glob("unsaved-*.json")):
            try:
                notes[note] = self._notes.get(note) or self._read_note(note)
            except FileNotFoundError:
                continue
        return notes

    def _read_note(self, note: Path) -> list[_Entry]:
        try:
            content, dim = json.loads(note.read_bytes()), self.space.dim
            check_format(note, content, FORMAT, VERSION)
            inputs, outputs = (content["columns"][part] for part in np.s_[:dim, dim:])
            if tuple(inputs) != self.space.names or not set(outputs) <= set(self._names):
                raise ValueError("other columns")
            entries, noted = [], self._names.only(outputs)
            for fields in content["runs"]:
                run = self._names.recast(journal.decode(fields, self.space, self._arrays), noted)
                entries.append(_Entry(self._names.screened(run), int(fields.get("earlier", 0))))
            return entries
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(
                f"{note} holds results that do not fit this space; copy them into "
                f"{self._shown} by hand, and delete it."
            ) from None

    def _write_note(self, entries: Sequence[_Entry]) -> None:
        if any(entry.run.status == "cancelled" for entry in entries):
            raise InputError(f"Rows are never removed from {self._shown}; delete them there.")
        runs = [
            journal.encode(run, self.space) | ({"earlier": n} if n else {}) for run, n in entries
        ]
        content = {"format": FORMAT, "version": VERSION, "columns": self._columns, "runs": runs}
        note = self.workspace / f"unsaved-{time.time_ns():x}-{uuid.uuid4().hex[:8]}.json"
        self.workspace.mkdir(exist_ok=True)
        write_atomically(note, json.dumps(content).encode())

    def settle(self, results: Sequence[Run], supersede: Run | None = None) -> None:
        self._write_note([_Entry(run) for run in results])
        self.flush()

    def complete(self, gains: Sequence[tuple[Run, Run]]) -> None:
        self.settle([new for _, new in gains])

    def _commit(self, changes: Sequence[Change]) -> None:
        """A row's place may change before the table takes it, so only the runs are noted."""
        runs = [run for _, run in changes]
        points, count = points_of([*self._runs, *runs], self.space), len(self._runs)
        if runs:
            self._write_note(
                [
                    _Entry(run, _count_at(points[:place], run))
                    for place, run in enumerate(runs, count)
                ]
            )
            self.flush()

    def flush(self) -> None:
        """Move what is only in notes into the table. If that cannot be done now, say so once."""
        try:
            with self.locked():
                self._catch_up()  # which an outer lock did before the newest note
                if self._notes:
                    self._empty_notes()
        except OSError as error:
            cause = error.strerror or str(error)
            self._say("outage", f"it cannot be replaced ({cause}). Is it open in a spreadsheet?")
        except InputError as error:
            self._say("outage" if isinstance(error, Unreadable) else str(error), str(error))

    def _say(self, topic: str, cause: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            logging.getLogger("jaxsample").warning(
                "Results and new points are kept in %s until %s can take them: %s They count "
                "meanwhile, and `run` or `suggest --append` moves them in.",
                *(self.workspace, self._shown, cause),
            )

    def _empty_notes(self) -> None:
        if self._outage:
            raise self._outage
        self.require_writable()
        for name in (name for name in self._names if name not in self._table):
            self._add_column(name)
            if name not in self._table:
                raise InputError(f"it has no room for {name!r}; add that column.")
        if self._folder not in self._table and any(run.folder for run in self._owed.values()):
            self._add_column(self._folder)
        table, filled, added, held = self._table, {}, [], []
        meant = points_of(self._listed, self.space)
        for place, run in sorted(self._owed.items()):
            if place >= len(table.rows):
                added.append(run)
                continue
            row = table.rows[place]
            # What the user wrote stays, but for the folder of an earlier try, and an input that
            # the solver was given rounded.
            rounded = np.not_equal(run.x, run.asked or run.x)
            outdated = {self._folder, *itertools.compress(self.space.names, rounded)}
            cells = {
                name: value
                for name, value in self._cells(run).items()
                if not (
                    table.cell_obstacle(row, name) if name in outdated else table.text(row, name)
                )
            }
            if obstacle := next(filter(None, (table.cell_obstacle(row, n) for n in cells)), None):
                self._say(obstacle, f"{obstacle}; clear that cell to make room for {cells}.")
                held.append(run)
            else:
                filled[row] = cells
                is_written = [name in cells for name in self.space.names]
                meant[place] = np.where(is_written, run.x, meant[place])
        if filled or added:
            content = table.updated(filled, list(map(self._cells, added)))
            self._replace_table(content, np.vstack([meant, points_of(added, self.space)]))
        for note, entries in self._notes.items():
            if not any(entry.run in held for entry in entries):
                with contextlib.suppress(OSError):  # on Windows, while someone reads it
                    note.unlink()
        self._notes = self._read_notes()
        self._merge()

    def make_room_for_gradients(self) -> None:
        super().make_room_for_gradients()
        with self.locked():
            for name in (name for name in self._names if name not in self._table):
                self._add_column(name)
            for heading, place in derivatives.usual_headings(self.space, self._names).items():
                if place not in self._derivatives().values():
                    self._add_column(heading)
                if place not in self._derivatives().values():
                    raise InputError(f"{self._shown} has no room for {heading!r}; add that column.")

    def _derivatives(self) -> dict[str, tuple[int, int]]:
        places = derivatives.headings(self.space.names, tuple(self._names))
        return {heading: place for heading, place in places.items() if heading in self._table}

    def _add_column(self, heading: str) -> None:
        """If the table's layout has room for it. The results matter more."""
        try:
            content = self._table.with_column(heading)
            table, listed = self._parsed(content)
        except InputError:
            return
        if heading in table and listed == self._listed:
            self._replace_table(content, points_of(listed, self.space))

    def _replace_table(self, content: bytes, meant: Points) -> None:
        """Unless it would not read back as meant, or someone has saved it meanwhile."""
        table, listed = self._parsed(content)
        found = points_of(listed, self.space)
        if meant.shape != found.shape or not np.allclose(meant, found, rtol=_ROUNDING):
            raise InputError("new rows would not be read back; keep only a header and runs in it.")
        if self._read_content() != self._content:
            raise Unreadable("another program is saving it.")
        write_atomically(self.path, content)
        self._adopt(content, table, listed)

    def _cells(self, run: Run) -> dict[str, Any]:
        cells: dict[str, Any] = dict(zip(self.space.names, self.space.plain(run.x), strict=True))
        reason = self._table.writable(" ".join(run.reason.split()))
        y = np.asarray(run.y or np.full(self._names.width, np.nan))
        for name, span in self._names.spans.items() if run.status != "pending" else ():
            if not np.all(np.abs(y[span]) <= LARGEST_OUTPUT):
                if run.status != "incomplete":
                    cells[name] = f"failed: {reason}"
            else:
                cells[name] = self._cell(name, y[span])
        for heading, (row, column) in self._derivatives().items() if run.gradient else ():
            slopes = run.slopes()[self._names.spans[self._names[row]], column]
            if not np.isnan(slopes).all():
                cells[heading] = self._cell(self._names[row], slopes)
        if run.folder:
            cells[self._folder] = self._table.writable(" ".join(run.folder.splitlines()))
        return {name: value for name, value in cells.items() if name in self._table}

    def _cell(self, output: str, values: np.ndarray) -> Any:
        is_array = output in self._names.sizes
        return self._table.writable(self._arrays.put(values)) if is_array else values.item()


def _count_at(points: Points, run: Run) -> int:
    return int(np.isclose(points, run.x, rtol=_ROUNDING, atol=0).all(axis=1).sum())


def _same_outcome(listed: Run, run: Run) -> bool:
    return listed.status == run.status and (not run.y or listed.extends(run, _ROUNDING))
