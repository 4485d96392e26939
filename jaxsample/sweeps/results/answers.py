"""Every answer of a function on the host, kept so that no point is paid for twice.

A process appends to a file of its own, a line of JSON for each call, so a kill loses only the call
under way. The folder is named by the function's fingerprint: an edited one starts afresh.
"""

import contextlib
import hashlib
import json
import math
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Self

import numpy as np

from jaxsample.io import files, locks
from jaxsample.problems.problem import Answer, Problem
from jaxsample.sweeps.results.store import ANSWERS

FORMAT = "jaxsample-answers"
VERSION = 1

_SECONDS_BETWEEN_SYNCS = 1.0

Where = tuple[float, ...]  # a point, in physical units
Known = dict[Where, Answer]


def folder_for(sweep: Path, problem: str, fingerprints: Sequence[str]) -> Path:
    """Named by the last fingerprint. Answers that 0.4.0 kept under the first are moved there."""
    digests = [hashlib.sha256(ascii((problem, each)).encode()).hexdigest() for each in fingerprints]
    former, present = (sweep.absolute() / ANSWERS / digests[place][:16] for place in (0, -1))
    if former != present:
        for path in former.glob("*.jsonl"):
            present.mkdir(exist_ok=True)
            with contextlib.suppress(FileNotFoundError):  # another shard has just moved it
                path.replace(present / path.name)
    return present


def where(x: np.ndarray) -> Where:
    return tuple(x.tolist())


class Answers:
    """Those of one problem. Without a `folder` they are only in memory."""

    def __init__(self, problem: Problem, folder: Path | None, known: Known | None = None) -> None:
        self.problem, self.folder, self.known = problem, folder, dict(known or {})
        self.fresh: Known = {}  # what this copy has paid for
        self.retried: set[Where] = set()  # failures that are to be tried again
        self._read: dict[str, int] = {}  # how far into each file
        self._file: Path | None = None
        self._synced = 0.0
        self._sweep = uuid.uuid4()  # so that a worker never takes one sweep's copy for another's

    def for_workers(self, share_the_folder: bool) -> Self:
        copy = type(self)(self.problem, self.folder if share_the_folder else None, self.known)
        copy.retried, copy._read = set(self.retried), dict(self._read)
        return copy

    def lacks(self, point: Where) -> bool:
        return point not in self.known or point in self.retried

    def ask(self, x: np.ndarray) -> float:
        if self.lacks(point := where(x)):
            self._keep(new := {point: self.problem.answer(x)})
            self.fresh |= new
        return self.known[point].y

    def hand_over(self) -> Known:
        fresh, self.fresh = self.fresh, {}
        return fresh

    def take_in(self, answers: Known) -> None:
        """Keep those of a worker, unless it has written them itself."""
        if answers:
            self.refresh()
            self._keep({point: each for point, each in answers.items() if self.lacks(point)})

    def reason_at(self, x: np.ndarray) -> str:
        """Why it failed at a point, which may have been rounded to float32."""
        for point, (_, reason) in self.known.items():
            if reason and np.array_equal(np.array(point, x.dtype), x):
                return f"at {list(point)}: {reason}"
        return ""

    def refresh(self) -> Known:
        """Read what other processes have added, and give all that is known."""
        for path in sorted(self.folder.glob("[!.]*.jsonl")) if self.folder else ():
            if path != self._file and path.stat().st_size > (start := self._read.get(path.name, 0)):
                with path.open("rb") as file:
                    file.seek(start)
                    whole_lines, newline, _ = file.read().rpartition(b"\n")
                self._read[path.name] = start + len(whole_lines + newline)
                self._learn(dict(_parsed(path, whole_lines.splitlines())))
        return self.known

    @contextlib.contextmanager
    def alone(self) -> Iterator[None]:
        """Wait for any other sweep in this folder, and make it wait."""
        with contextlib.ExitStack() as stack:
            if self.folder is not None:
                self.folder.mkdir(parents=True, exist_ok=True)
                with contextlib.suppress(OSError):  # at worst, some points are paid for twice
                    stack.enter_context(locks.lock_at(self.folder / ".lock"))
            yield

    def _learn(self, answers: Mapping[Where, Answer]) -> None:
        for point, answer in answers.items():
            if point not in self.known or self.known[point].reason:  # a value beats a failure
                self.known[point] = answer
        self.retried -= answers.keys()

    def _keep(self, answers: Known) -> None:
        self._learn(answers)
        if self.folder is None or not answers:
            return
        lines: list[dict] = [
            {"x": x, "reason": reason} if reason else {"x": x, "y": y}
            for x, (y, reason) in answers.items()
        ]
        if self._file is None:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._file = self.folder / f"{time.time_ns():x}-{uuid.uuid4().hex[:8]}.jsonl"
            lines.insert(0, {"format": FORMAT, "version": VERSION, "problem": self.problem.name})
        with self._file.open("ab") as file:
            file.write("".join(json.dumps(line) + "\n" for line in lines).encode())
            if time.monotonic() > self._synced + _SECONDS_BETWEEN_SYNCS:
                file.flush()
                files.sync(file.fileno())
                self._synced = time.monotonic()


def _parsed(path: Path, lines: list[bytes]) -> Iterator[tuple[Where, Answer]]:
    """A damaged line is passed over, and its point is asked again."""
    for line in lines:
        try:
            entry = json.loads(line)
            if "format" not in entry:
                reason = str(entry.get("reason", ""))
                y = math.nan if reason else float(entry["y"])
                yield tuple(map(float, entry["x"])), Answer(y, reason)
                continue
        except (ValueError, LookupError, TypeError, AttributeError):
            continue
        files.check_format(path, entry, FORMAT, VERSION)
