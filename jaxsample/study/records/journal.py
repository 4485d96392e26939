"""A study's own file: JSON lines, a header and then one line per change, only ever appended to."""

import json
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, get_args

from jaxsample.errors import InputError
from jaxsample.io.files import check_format, sync, write_atomically
from jaxsample.spaces.runs import MAX_RUNS, Run, State
from jaxsample.spaces.space import Space
from jaxsample.study.records.file_ledger import FileLedger
from jaxsample.study.records.ledger import Change, Ledger

FORMAT = "jaxsample-study"
VERSION = 1

_LONGEST_HEADER = 2**20


def encode(run: Run) -> dict[str, Any]:
    fields = {name: value for name, value in asdict(run).items() if value}
    if run.y:
        fields["y"] = [None if math.isnan(value) else value for value in run.y]
    return fields


def decode(fields: dict[str, Any], dim: int) -> Run:
    """Raises ValueError, KeyError or TypeError if the fields are not a run's."""
    x, y, std = (
        tuple(math.nan if value is None else float(value) for value in fields.get(name, ())) or None
        for name in ("x", "y", "std")
    )
    status = fields["status"]
    if x is None or len(x) != dim or status not in get_args(State) or (status == "ok" and not y):
        raise ValueError("not a run")
    texts = (str(fields.get(name, "")) for name in ("reason", "table", "folder"))
    return Run(x, status, y, std, *texts)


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


def read_header(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            header = json.loads(file.readline(_LONGEST_HEADER))
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}); give a study's file.") from None
    except (ValueError, RecursionError):
        header = None
    check_format(path, header, FORMAT, VERSION)
    return header


class Journal(FileLedger):
    def __init__(
        self, path: Path, space: Space, outputs: tuple[str, ...] | None, settings: dict[str, Any]
    ) -> None:
        """Open the journal at `path`, or start one with these settings."""
        super().__init__(path, space, outputs)
        self._end, self._lines, self._unterminated = 0, 0, False
        if self._is_new():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            header = {"format": FORMAT, "version": VERSION, "inputs": space.as_json()}
            header |= {"outputs": outputs, **settings}
            with self._lock:
                if self._is_new():
                    write_atomically(self.path, json.dumps(header).encode() + b"\n")
        self.header = read_header(self.path)
        stored = self.header.get("inputs")
        if json.dumps(stored) != json.dumps(space.as_json()):
            raise InputError(
                f"{path} holds a study with other inputs, {stored}; open it with Study.load, or "
                "choose another path and tell the new study the old runs."
            )
        named = self.header.get("outputs")
        if outputs and named and tuple(named) != outputs:
            raise InputError(f"{path} holds the outputs {named}, not {list(outputs)}; use those.")
        self.outputs = outputs or (named and tuple(named))
        self._catch_up()

    def __reduce__(self) -> tuple[Any, ...]:
        """Unpickled, it is one more writer of the same file."""
        return _reopened, (self.path, self.in_memory())

    def _is_new(self) -> bool:
        return not self.path.exists() or self.path.stat().st_size == 0

    def _catch_up(self) -> None:
        with self.path.open("rb") as file:
            file.seek(self._end)
            for line in file:
                if self._unterminated and line == b"\n":
                    self._end, self._unterminated = self._end + 1, False
                    continue
                try:
                    changes = list(self._changes_in(line)) if self._lines and line.strip() else []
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
        for fields in json.loads(line)["runs"]:
            run = decode(fields, self.space.dim)
            if run.status == "ok" and self.outputs and len(run.y or ()) != len(self.outputs):
                raise ValueError("another number of outputs")
            place = int(fields["place"])
            if not 0 <= place <= len(self._runs) + MAX_RUNS:
                raise ValueError("no such place")
            yield place, run

    def _write(self, changes: Sequence[Change]) -> None:
        entries = [{"place": place, **encode(run)} for place, run in changes]
        self._end = append_line(self.path, self._end, {"runs": entries}, self._unterminated)
        self._lines, self._unterminated = self._lines + 1, False


def _reopened(path: Path, copy: Ledger) -> Ledger:
    if path.is_file():
        return Journal(path, copy.space, copy.outputs, {})
    warnings.warn(
        f"{path} is not here. The study has its runs, but keeps new ones in memory only.",
        stacklevel=2,
    )
    return copy
