"""The record of a study's runs: in memory here, and on disk in the subclasses."""

import contextlib
import threading
from collections.abc import Iterator, Sequence

import numpy as np

from jaxsample.errors import InputError
from jaxsample.space import Space
from jaxsample.study.runs import Run, output_names, points_of

Change = tuple[int, Run]  # a run and its place; the place after the last appends

# A result belongs to a pending point this near on the unit cube, since people round.
_SAME_RUN = 1e-3


class Ledger:
    """Every change is made under `locked`, which first catches up with other writers."""

    def __init__(self, space: Space, outputs: tuple[str, ...] | None) -> None:
        self.space, self.outputs = space, outputs
        self._runs: list[Run] = []
        self._threads = threading.RLock()
        self._claimed: set[tuple[float, ...]] = set()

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
            self._runs[place] = run
            if self.outputs is None and run.status == "ok" and run.y:
                self.outputs = output_names(len(run.y), self.space)

    def _commit(self, changes: Sequence[Change]) -> None:
        if changes:
            self._write(changes)
            self._apply(changes)

    def runs(self) -> list[Run]:
        with self._threads:
            return [run for run in self._runs if run.status != "cancelled"]

    def in_memory(self) -> "Ledger":
        """A copy whose changes are not stored."""
        copy = Ledger(self.space, self.outputs)
        copy._runs = self.runs()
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

        A result may also replace the run `supersede`, a failure that proved premature.
        """
        with self.locked():
            self._commit(self._changes(results, supersede))

    def _changes(self, results: Sequence[Run], supersede: Run | None = None) -> list[Change]:
        places = [
            i for i, run in enumerate(self._runs) if run.status == "pending" or run == supersede
        ]
        waiting = self.space.to_unit(points_of([self._runs[i] for i in places], self.space))
        told = self.space.to_unit(points_of(results, self.space))
        matched: dict[int, int] = {}
        for tolerance in (0, _SAME_RUN) if places else ():  # exact matches have the first pick
            for row in sorted(set(range(len(results))) - matched.keys()):
                gaps = np.abs(waiting - told[row]).max(axis=1)
                if gaps.min() <= tolerance:
                    matched[row], waiting[gaps.argmin()] = places[gaps.argmin()], np.inf

        changes, end = [], len(self._runs)
        for row, run in enumerate(results):
            if row not in matched and run.status == "cancelled":
                raise InputError(f"{list(run.x)} is not pending; `.pending` lists those that are.")
            changes.append((matched.get(row, end), run))
            end += row not in matched
        return changes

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

    def free_reserve(self) -> None:
        """Give up any disk space that `driving` set aside."""
