"""The record of a study's runs: in memory here, and on disk in the subclasses."""

import collections
import contextlib
import dataclasses
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from jaxsample.errors import InputError
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import Run
from jaxsample.spaces.space import Space
from jaxsample.study.records import matching

Change = tuple[int, Run]  # a run and its place; the place after the last appends

_DISCARDED = "discarded"  # the reason of a cancelled run that had ended
_PRINTED = 1e-5  # relative: the digits that a DataFrame prints


class Ledger:
    """Every change is made under `locked`, which first catches up with other writers."""

    def __init__(self, space: Space, outputs: tuple[str, ...] | None) -> None:
        self.space, self.outputs = space, Outputs.of(outputs, space) if outputs else None
        self.widest = space  # the bounds that a told result must be within
        self._runs: list[Run] = []
        self._threads = threading.RLock()
        self._claimed: set[tuple[float, ...]] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        """Locks and claims belong to one object, and are not copied."""
        return (
            Ledger,
            (self.space, self.outputs),
            {"_runs": list(self._runs), "widest": self.widest},
        )

    def __deepcopy__(self, memo: Any) -> "Ledger":
        return self.in_memory()

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        with self._threads:
            yield

    def _write(self, changes: Sequence[Change]) -> None:
        """Make the changes durable, wholly or not at all."""

    def _apply(self, changes: Sequence[Change]) -> None:
        for place, run in changes:
            # A line deleted from a journal leaves a gap, which must not shift later places.
            self._runs += [Run(run.x, "cancelled")] * (place + 1 - len(self._runs))
            self._runs[place] = self.outputs.screened(run) if self.outputs else run
            if self.outputs is None and run.status == "ok" and run.y:
                self.outputs = Outputs.of(len(run.y), self.space)

    def _commit(self, changes: Sequence[Change]) -> None:
        if changes:
            self._write(changes)
            self._apply(changes)

    def runs(self) -> list[Run]:
        with self._threads:
            return [run for run in self._runs if run.status != "cancelled"]

    def discarded(self) -> list[Run]:
        """The runs that were discarded, as they were before."""
        return [
            dataclasses.replace(run, status="ok" if run.y else "failed")
            for run in self._runs
            if (run.status, run.reason) == ("cancelled", _DISCARDED)
        ]

    def in_memory(self) -> "Ledger":
        """A copy whose changes are not stored."""
        with self._threads:
            self.runs()  # catches up
            copy = Ledger(self.space, self.outputs)
            copy._runs, copy.widest = list(self._runs), self.widest
            return copy

    def add_pending(self, new: Sequence[Run], known: Sequence[Run]) -> bool:
        """Append proposals, unless someone has added other points since `known` was read."""
        with self.locked():
            if {run.x for run in self.runs()} - {run.x for run in known}:
                return False
            self._commit(list(enumerate(new, len(self._runs))))
            return True

    def settle(self, results: Sequence[Run], supersede: Run | None = None) -> None:
        """Record each result in place of its pending point, or else as a further run.

        A result at the point of an incomplete run completes it. One may also replace the run
        `supersede`, a failure that proved premature.
        """
        with self.locked():
            self._commit(self._changes(results, supersede))

    def fail(self, failures: Sequence[Run]) -> None:
        """`settle`, but a failure that has no pending point also discards that point's results."""
        with self.locked():
            changes = self._changes(failures)
            unasked = [run for place, run in changes if place >= len(self._runs)]
            results = [run for run in self._runs if run.has_ended and run.y]
            pairs = matching.pair(self.space, unasked, results, near=0, coarse=matching.NEAR)
            points = {results[place].x for place in pairs.values()}
            self._commit(self._discards({run for run in results if run.x in points}) + changes)

    def discard(self, unwanted: Sequence[Run]) -> None:
        """Withdraw the runs at these points; where one has outputs, only those that share them."""
        with self.locked():
            runs, found = self.runs(), set()
            for told in unwanted:
                alike = [run for run in runs if told.y is None or run.extends(told, _PRINTED)]
                if not (pairs := matching.pair(self.space, [told], alike, coarse=0)):
                    outputs = "" if told.y is None else f" with the result {list(told.y)[:50]}"
                    point = self.space.plain(told.x)
                    raise InputError(f"There is no run at {point}{outputs}; `.runs` lists them.")
                found |= {run for run in alike if run.x == alike[pairs[0]].x}
            self._commit(self._discards(found))

    def _discards(self, runs: set[Run]) -> list[Change]:
        """A discarded result keeps its value, so that a table cannot bring it back."""

        def withdrawn(run: Run) -> Run:
            return Run(run.x, "cancelled", run.y, reason=_DISCARDED if run.has_ended else "")

        return [(place, withdrawn(run)) for place, run in enumerate(self._runs) if run in runs]

    def correct(self, corrections: Sequence[tuple[Run, Run]]) -> None:
        """Put the second run of each pair in the place of the first."""
        with self.locked():
            places = collections.defaultdict(list)
            for place, run in enumerate(self._runs):
                places[run].append(place)
            self._commit([(places[old].pop(), new) for old, new in corrections])

    def complete(self, gains: Sequence[tuple[Run, Run]]) -> None:
        """`correct`, with more outputs. Another writer may have done so already."""
        with self.locked():
            held = set(self._runs)
            self.correct([(old, new) for old, new in gains if old in held])

    def _changes(self, results: Sequence[Run], supersede: Run | None = None) -> list[Change]:
        places = [
            i for i, run in enumerate(self._runs) if run.status == "pending" or run == supersede
        ]
        completed = self._completed(results)
        rows = [row for row in range(len(results)) if row not in completed]
        asked = [Run(results[row].asked or results[row].x) for row in rows]
        pairs = matching.pair(self.space, asked, [self._runs[i] for i in places])
        matched = completed | {rows[row]: places[index] for row, index in pairs.items()}
        changes, end = [], len(self._runs)
        for row, run in enumerate(results):
            if row not in matched and run.status == "cancelled":
                point = self.space.plain(run.x)
                raise InputError(f"{point} is not pending; `.pending` lists those that are.")
            if row in completed:
                earlier = self._runs[completed[row]]
                run = dataclasses.replace(run.filled_from(earlier), x=earlier.x)
            changes.append((matched.get(row, end), dataclasses.replace(run, asked=None)))
            end += row not in matched
        return changes

    def _completed(self, results: Sequence[Run]) -> dict[int, int]:
        """The place of the incomplete run that each result is for. Of repeats, one that agrees."""
        waiting, found = collections.defaultdict(list), {}
        for place, run in enumerate(self._runs):
            if run.status == "incomplete":
                waiting[run.x].append(place)
        for row, run in enumerate(results):
            if alike := [
                place for place in waiting.get(run.x, ()) if run.extends(self._runs[place])
            ]:
                found[row] = alike[0]
                waiting[run.x].remove(alike[0])
        rows = [row for row, run in enumerate(results) if run.y and row not in found]
        places = [place for each in waiting.values() for place in each]
        told, known = [results[row] for row in rows], [self._runs[place] for place in places]
        pairs = matching.pair(self.space, told, known, near=0, coarse=matching.NEAR)
        return found | {rows[row]: places[index] for row, index in pairs.items()}

    def lacking(self) -> list[Run]:
        """The runs that have some outputs, and whose folders are worth reading for the others."""
        return [run for run in self.runs() if run.status != "ok" and run.y]

    def claim(self, x: tuple[float, ...]) -> bool:
        """Take on a pending point, unless a live driver already has."""
        with self._threads:
            if x in self._claimed:
                return False
            self._claimed.add(x)
            return True

    def release(self, x: tuple[float, ...]) -> None:
        with self._threads:
            self._claimed.discard(x)

    @contextlib.contextmanager
    def driving(self) -> Iterator[None]:
        """Be ready to record the results of runs that are about to start."""
        yield

    def make_room_for_gradients(self) -> None:
        """Raise now, if they could not be recorded."""

    def free_reserve(self) -> None:
        """Give up any disk space that `driving` set aside."""
