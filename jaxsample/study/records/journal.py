"""A study's own file: JSON lines, a header and then one line per change, only ever appended to."""

import itertools
import json
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import numpy as np

from jaxsample.errors import InputError
from jaxsample.io.files import sync, write_atomically
from jaxsample.spaces.arguments import refuse
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import MAX_OUTPUTS, MAX_RUNS, Run, State, points_of
from jaxsample.spaces.space import Space
from jaxsample.spaces.vector import frozen
from jaxsample.study.records import setup
from jaxsample.study.records.array_folder import ArrayFolder, LostArray
from jaxsample.study.records.file_ledger import FileLedger
from jaxsample.study.records.ledger import Change, Ledger

_WITH_Y = ("ok", "incomplete")
_MOST_SLOPES = 2500  # in a line: those of 50 outputs along 50 inputs


def encode(run: Run, space: Space, arrays: ArrayFolder | None = None) -> dict[str, Any]:
    """With `arrays`, the results are put there first, and only their names are given."""
    fields = {name: value for name, value in vars(run).items() if value}
    if space.named:
        fields["x"] = space.plain(run.x)
    for name in fields.keys() & {"y", "std", "gradient"}:
        row = run.slopes().ravel() if name == "gradient" else fields[name]
        fields[name] = arrays.put(row) if arrays else [None if math.isnan(v) else v for v in row]
    return fields


def decode(fields: dict[str, Any], space: Space, arrays: ArrayFolder) -> Run:
    """Raises ValueError, KeyError or TypeError if the fields are not a run's."""

    def row(stored: Any) -> Sequence[float] | None:
        if isinstance(stored, str):
            return frozen(arrays.get(stored))
        return frozen([math.nan if value is None else float(value) for value in stored]) or None

    y, std, gradient = (row(fields.get(name, ())) for name in ("y", "std", "gradient"))
    named, status = space.named, fields["status"]
    x = tuple(float(named[i].position(v) if i in named else v) for i, v in enumerate(fields["x"]))
    if len(x) != space.dim or status not in get_args(State) or (status in _WITH_Y and not y):
        raise ValueError("not a run")
    if gradient and len(gradient) != len(x) * len(y or ()):
        raise ValueError("not a gradient")
    reason, table, folder = (str(fields.get(name, "")) for name in ("reason", "table", "folder"))
    asked = tuple(map(float, fields.get("asked", ()))) or None
    run = Run(x, status, y, std, reason, table, folder, asked=asked)
    return run.with_slopes(np.reshape(gradient, (-1, len(x)))) if gradient else run


def append_line(path: Path, end: int, content: Any, unterminated: bool = False) -> int:
    """Durably write a JSON line at `end`, over any that a crash cut short. Gives the new end."""
    line = b"\n" * unterminated + json.dumps(content, allow_nan=False).encode() + b"\n"
    with path.open("r+b", buffering=0) as file:
        try:
            file.truncate(end)
            file.seek(end)
            written = 0
            while written < len(line):
                written += file.write(line[written:])
            sync(file.fileno())
        except BaseException:
            file.truncate(end)
            raise
    return end + len(line)


class Journal(FileLedger):
    """Its lines have the outputs in the order in which they came, and its runs as they were given.

    So a writer that was opened before an output was added can go on.
    """

    def __init__(
        self, path: Path, space: Space, outputs: Outputs | None, settings: dict[str, Any] | None
    ) -> None:
        """Open the journal at `path`, or start one with these settings.

        The space and the outputs are recorded as its latest, unless there are no settings.
        """
        super().__init__(path, space, outputs)
        self._end, self._lines, self._unterminated = 0, 0, False
        if setup.is_new(self.path):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self._lock:
                if setup.is_new(self.path):
                    write_atomically(self.path, setup.first_lines(space, outputs, settings or {}))
        self._setup = stored = setup.Setup.read(path)
        stored.narrowed_to(space)
        self.widest, self.outputs = stored.widest, outputs or stored.outputs
        self._with_results: set[str] = set()  # outputs, from lines that have others than these
        lines = []
        if outputs and not stored.outputs and settings is not None:
            unnamed = Journal(path, space, None, None).outputs
            if unnamed and unnamed.width != outputs.width:  # they keep the names y0, y1, ...
                self._setup = stored = stored.with_outputs(unnamed)
                lines.append({"outputs": unnamed.as_json()})
        if outputs:
            stored.require_kept(outputs)
        self._catch_up()
        if (changes := stored.changes(space, outputs)) and settings is not None:
            refuse(space, points_of(self.runs(), space), "undefined", what=f"In {path}, run")
            with self.locked():
                if outputs:
                    stored.require_kept(outputs, self._with_results)
                if stored.outputs and outputs and outputs != stored.outputs:
                    stored.upgrade()
                for line in (*lines, changes):
                    self._append({"setup": line, "runs": []})
                self._setup = setup.Setup.read(path)

    def __reduce__(self) -> tuple[Any, ...]:
        """Unpickled, it is one more writer of the same file."""
        return _reopened, (self.path, self.in_memory())

    def _catch_up(self) -> None:
        with self.path.open("rb") as file:
            file.seek(self._end)
            for line in file:
                if self._unterminated and line == b"\n":
                    self._end, self._unterminated = self._end + 1, False
                    continue
                try:
                    changes = list(self._changes_in(line)) if self._lines and line.strip() else []
                except LostArray as error:
                    raise InputError(
                        f"{error} Line {self._lines + 1} of {self.path} needs it: put it back, or "
                        "delete that line in a text editor, and that run is made again."
                    ) from None
                except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
                    if not line.endswith(b"\n"):
                        return  # a write in progress, or one that never finished
                    raise InputError(
                        f"Line {self._lines + 1} of {self.path} is damaged; repair or delete it in "
                        "a text editor. The other lines are intact."
                    ) from None
                self._apply(changes)
                self._end, self._lines = self._end + len(line), self._lines + 1
                self._unterminated = not line.endswith(b"\n")

    def _changes_in(self, line: bytes) -> Iterator[Change]:
        if "outputs" in (content := json.loads(line)).get("setup", ()):
            self._setup = setup.Setup.read(self.path)
        for fields in content["runs"]:
            run = decode(fields, self.space, self._arrays)
            if self.outputs and (layout := self._setup.layouts.get(len(run.y or ()))):
                if layout != self.outputs:
                    self._with_results.update(itertools.compress(layout, layout.present(run)))
                run = self.outputs.recast(run, layout)
            if run.status in _WITH_Y and self.outputs and len(run.y or ()) != self.outputs.width:
                raise ValueError("another number of outputs")
            place = int(fields["place"])
            if not 0 <= place <= len(self._runs) + MAX_RUNS:
                raise ValueError("no such place")
            yield place, run

    def _write(self, changes: Sequence[Change]) -> None:
        own = self.outputs or Outputs(())
        layout = next((each for each in self._setup.layouts.values() if {*each} >= {*own}), own)

        def encoded(run: Run) -> dict[str, Any]:
            stored = layout.recast(run, own)
            if run.status == "failed":  # whatever outputs it was not asked for
                stored = replace(stored, status="failed", reason=run.reason)
            is_long = len(stored.y or ()) > MAX_OUTPUTS or len(stored.gradient or ()) > _MOST_SLOPES
            is_array = layout.sizes or is_long
            return encode(stored, self.space, self._arrays if is_array else None)

        runs = [{"place": at, **encoded(run)} for at, run in changes]
        if any(f["status"] == "incomplete" or isinstance(f.get("gradient"), str) for f in runs):
            self._setup.upgrade()
        self._append({"runs": runs})

    def _append(self, content: Any) -> None:
        self._end = append_line(self.path, self._end, content, self._unterminated)
        self._lines, self._unterminated = self._lines + 1, False


def _reopened(path: Path, copy: Ledger) -> Ledger:
    if path.is_file():
        return Journal(path, copy.space, copy.outputs, None)
    warnings.warn(
        f"{path} is not here. The study has its runs, but keeps new ones in memory only.",
        stacklevel=2,
    )
    return copy
