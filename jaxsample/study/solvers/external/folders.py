"""The numbered folders of a study's runs, and the tickets of those that are not yet recorded."""

import contextlib
import hashlib
import itertools
import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxsample.errors import InputError
from jaxsample.io import locks
from jaxsample.io.files import check_format, write_atomically
from jaxsample.study.solvers.external.placeholders import Values
from jaxsample.study.solvers.external.supervisor import RECORD

FORMAT = "jaxsample-run"
VERSION = 1

WORKSPACE = ".jaxsample"


@dataclass(frozen=True)
class Ticket:
    """It leads from a point to the folder where it is being run, until the result is recorded."""

    path: Path

    @property
    def stop(self) -> Path:
        """A file that tells the run to end, on whichever machine it is."""
        return self.path.with_suffix(".stop")

    @property
    def folder(self) -> Path | None:
        try:
            name = self.path.read_text("ascii")
        except (FileNotFoundError, UnicodeDecodeError):
            return None
        return self.path.parent.parent / name if name.isdecimal() else None

    def close(self) -> None:
        folder = self.folder
        for path in (self.path, self.stop, *([lock_of(folder)] if folder else [])):
            with contextlib.suppress(OSError):
                path.unlink()


class Folders:
    """`recipe` stands for all but the point that decides a run's result.

    `recorded` are the folders that the study's runs name. They may have been deleted since.
    """

    def __init__(self, root: Path, recipe: object, recorded: Collection[str]) -> None:
        self.root, self._recipe = root, repr(recipe)
        self._counter = root / WORKSPACE / "last"
        try:
            self._counter.parent.mkdir(parents=True, exist_ok=True)
            names = [path.name for path in root.iterdir()]
        except OSError as error:
            raise InputError(
                f"Cannot keep the runs in {root} ({error.strerror}); choose another folder."
            ) from None
        known = {Path(folder).name for folder in recorded if Path(folder).parent.name == root.name}
        self._last = max(map(_number, [*names, *known]), default=0)
        for ticket in map(Ticket, self._counter.parent.glob("*.ticket")):
            if (folder := ticket.folder) and folder.name in known:
                ticket.close()

    def ticket(self, values: Values) -> Ticket:
        # Of nine digits, so that it outlasts a spreadsheet's rounding of the row.
        point = [value if isinstance(value, str) else f"{value:.8e}" for value in values.values()]
        key = hashlib.sha256(repr((self._recipe, point)).encode()).hexdigest()[:24]
        return Ticket(self.root / WORKSPACE / f"{key}.ticket")

    def new(self, ticket: Ticket, values: Values, command: Sequence[str]) -> Path:
        """A folder that no run has had. Only one process can make it, so no lock is needed."""
        last = self._last
        with contextlib.suppress(OSError, ValueError):  # in case the latest have been deleted
            last = max(last, _number(self._counter.read_text("ascii")))
        for number in itertools.count(last + 1):
            with contextlib.suppress(FileExistsError):
                (folder := self.root / f"{number:04}").mkdir()
                break
        # Windows refuses while another run has it open. It is only where the search starts.
        with contextlib.suppress(PermissionError):
            write_atomically(self._counter, folder.name.encode())
        record = {"format": FORMAT, "version": VERSION, "inputs": values, "command": command}
        write_atomically(folder / RECORD, json.dumps(record, indent=2).encode() + b"\n")
        write_atomically(ticket.path, folder.name.encode())
        return folder


def _number(name: str) -> int:
    return int(name) if name.isdecimal() else 0


def lock_of(folder: Path) -> Path:
    return folder.parent / WORKSPACE / f"{folder.name}.lock"


def is_running(folder: Path) -> bool:
    return locks.is_held(lock_of(folder))


def failure_in(folder: Path) -> str | None:
    """Why the solver failed there, or "" if it did not; None if it has not come to an end."""
    try:
        record: Any = json.loads((folder / RECORD).read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    check_format(folder / RECORD, record, FORMAT, VERSION)
    return record.get("failure")
