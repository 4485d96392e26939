"""Which of a run's stored copies counts. A run that was redone has several."""

import collections
import warnings
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from jaxsample.sweeps.factors import Run
from jaxsample.sweeps.results import revisions
from jaxsample.sweeps.results.store import Chunk

Present = Mapping[tuple[str, str], revisions.Revisions]  # by strategy and surrogate


class Copy(NamedTuple):
    chunk: Chunk
    lane: tuple[int, int]
    changes: tuple[str, ...]  # of its methods, since it was made
    recency: int  # the sum of their revisions
    earlier: "Copy | None" = None  # as good a one, which may have other metrics

    @property
    def merit(self) -> tuple[bool, int]:
        return not self.changes, self.recency

    @property
    def status(self) -> str:
        return str(self.chunk.status[self.lane])

    @property
    def reason(self) -> str:
        return self.chunk.reason(*self.lane)

    @property
    def metrics(self) -> dict[str, np.ndarray]:
        own = {name: curves[self.lane] for name, curves in self.chunk.metrics.items()}
        return own if self.earlier is None else self.earlier.metrics | own


def best_copies(chunks: Iterable[Chunk], present: Present) -> dict[Run, Copy]:
    """Of each run, the copy of the present revisions, or else of the highest, in any order.

    `present` has those of the methods that a sweep was given, which may be the user's own.
    Without it, the present revision of such a method is taken to be the highest one stored.
    """
    columns = [
        (chunk, column, pair, revisions.stored(chunk, pair[0], present.get(pair)))
        for chunk in chunks
        for column, pair in enumerate((name, chunk.surrogate) for name in chunk.strategies)
    ]
    now: dict[tuple[str, str], revisions.Revisions] = collections.defaultdict(dict)
    for _, _, pair, then in columns:
        now[pair] |= {name: max(n, now[pair].get(name, n)) for name, n in then.items()}
    for pair in now:
        now[pair] |= present.get(pair) or revisions.built_in()

    found: dict[Run, Copy] = {}
    for chunk, column, pair, then in columns:
        changes, (problem, levels) = revisions.changes(then, now[pair]), chunk.case
        for row, seed in enumerate(chunk.seeds):
            copy = Copy(chunk, (row, column), changes, sum(then.values()))
            rival = found.setdefault(run := Run(problem, pair[0], seed, levels), copy)
            if rival is not copy and copy.merit >= rival.merit:
                is_alike = (rival.merit, rival.status) == (copy.merit, copy.status)
                adds = is_alike and rival.metrics.keys() - chunk.metrics.keys()
                found[run] = copy._replace(earlier=rival if adds else None)
    return found


def warn_of_outdated(changes: Iterable[tuple[str, ...]], stacklevel: int) -> None:
    """`changes` are those of each run."""
    if counts := collections.Counter(change for own in changes for change in own):
        methods = "; ".join(
            f"{count} {'run' if count == 1 else 'runs'} of {change}"
            for change, count in sorted(counts.items())
        )
        warnings.warn(
            f"Some stored runs were made by another revision of a method, and may differ from new "
            f"ones: {methods}. To replace them, run their sweep again with --redo-outdated, or "
            "with redo_outdated=True.",
            stacklevel=stacklevel,
        )
