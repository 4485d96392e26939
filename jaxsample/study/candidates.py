"""Which points a study may propose: valid, feasible, new, and unlikely to fail."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray
from scipy.spatial import KDTree

from jaxsample import designs
from jaxsample.emulator import programs
from jaxsample.errors import Exhausted
from jaxsample.io.programs.program import Program
from jaxsample.spaces.runs import Run, points_of
from jaxsample.spaces.space import Points, Space
from jaxsample.strategies.context import SAME_POINT
from jaxsample.study.records import matching

Feasible = Callable[[np.ndarray], object]

CANDIDATES = 2048
_MOST_TRIED = 2**17
_ENOUGH = 256  # more draws are not worth the calls of the feasibility function
_NEIGHBOURS = 5
_RISK_TAKEN = 0.15


class Region:
    """The part of a space that is still open, given the runs so far."""

    def __init__(self, space: Space, feasible: Feasible | None, runs: Sequence[Run]) -> None:
        self.space, self.feasible, self.runs = space, feasible, runs
        self._taken = KDTree(space.to_unit(points_of(runs, space)))
        ended = [run for run in runs if run.status != "pending"]
        self._ended = KDTree(space.to_unit(points_of(ended, space)))
        self._failed = np.array([run.status == "failed" for run in ended], bool)

    def gaps(self, x: Points) -> Float[np.ndarray, "n"]:
        """From each point to the nearest run, on the unit cube; less where points are rare."""
        return self._distances(x) * self.space.weight(x)

    def _distances(self, x: Points) -> Float[np.ndarray, "n"]:
        return self._taken.query(self.space.to_unit(x))[0]

    def risks(self, x: Points) -> Float[np.ndarray, "n"]:
        """The share of failures among the runs near each point, the nearest weighing most."""
        if self._failed.all() or not self._failed.any():
            return np.zeros(len(x))
        nearest = range(1, min(_NEIGHBOURS, len(self._failed)) + 1)
        distances, rows = self._ended.query(self.space.to_unit(x), list(nearest))
        weights = 1 / (distances + SAME_POINT) ** 2
        return np.sum(weights * self._failed[rows], axis=1) / weights.sum(axis=1)

    def is_open(self, x: Points) -> Bool[np.ndarray, "n"]:
        accepted = self._distances(x) > SAME_POINT
        if self.feasible is not None:
            accepted[accepted] = [bool(self.feasible(point)) for point in x[accepted]]
        return accepted

    def was_rounded(self, x: Points) -> Bool[np.ndarray, "n"]:
        """Whether each point has been run already, at rounded values."""
        points = [Run(tuple(point)) for point in x.tolist()]
        pairs = matching.pair(self.space, self.runs, points, near=0)
        return np.isin(np.arange(len(x)), list(pairs.values()))

    def taken(self) -> Points:
        return points_of(self.runs, self.space)

    def is_safe(self, x: Points) -> Bool[np.ndarray, "n"]:
        return self.risks(x) <= _RISK_TAKEN

    def admits(self, x: Points) -> Bool[np.ndarray, "n"]:
        """For points that are not candidates. A pool has no others."""
        admitted = self.space.allows(x) & (self.space.pool is None)
        admitted[admitted] = self.is_open(x[admitted]) & self.is_safe(x[admitted])
        return admitted

    def candidates(self, rng: np.random.Generator, needed: int, wanted: int = 0) -> Points:
        """At least `needed` distinct open points, the risky ones only if need be.

        They follow the space's distribution. There are up to `CANDIDATES`, or `wanted` if more.
        """
        found = fresh = np.empty((0, self.space.dim))
        for draw in self._draws(rng):
            found = np.vstack([found, draw[self.is_open(draw)]])
            found = found[np.sort(np.unique(found, axis=0, return_index=True)[1])]
            if len(fresh := self.unused(found)) >= max(_ENOUGH + needed, wanted):
                break
        if len(fresh) < needed:
            raise self._exhausted(len(fresh), needed)
        fresh = fresh[: max(CANDIDATES, wanted)]
        risks = self.risks(fresh)
        least_risky = np.sort(risks)[max(needed, len(fresh) // 20) - 1]
        return fresh[risks <= max(_RISK_TAKEN, least_risky)]

    def unused(self, x: Points) -> Points:
        """Without the rows of a pool that were run at slightly other values."""
        if self.space.pool is None:
            return x
        exact = self.space.pool.has(self.taken())
        strays = list(itertools.compress(self.runs, ~exact))
        rows = [Run(tuple(point)) for point in x.tolist()] if strays else []
        return np.delete(x, list(matching.pair(self.space, strays, rows).values()), axis=0)

    def _exhausted(self, found: int, needed: int) -> Exhausted:
        if (everything := self.space.everything) is not None:
            return Exhausted(
                f"The {'space' if self.space.pool is None else 'pool'} is exhausted: {found} of "
                f"its {len(everything)} points are feasible and new, and {needed} were asked for. "
                "Ask for fewer, or stop."
            )
        suspect = "the constraints" if self.feasible is None else "`feasible`"
        return Exhausted(
            f"The search is exhausted: {found} of {_MOST_TRIED:,} random points are feasible and "
            f"new, and {needed} were asked for. Check {suspect} and the bounds."
        )

    def _draws(self, rng: np.random.Generator) -> Iterator[Points]:
        if (everything := self.space.everything) is not None:
            order = rng.permutation(len(everything))
            for start in range(0, len(order), CANDIDATES):
                yield everything[order[start : start + CANDIDATES]]
        else:
            for seed in rng.integers(2**31, size=_MOST_TRIED // CANDIDATES).tolist():
                uniform = _sobol(programs.key(seed), n=CANDIDATES, dim=self.space.dim)
                x = self.space.draw(np.asarray(uniform, float), rng)
                # Each level of a fidelity gets a stretch of the sequence, which is even by itself.
                levels = len(self.space.ladder.rungs) if self.space.ladder else 1
                yield self.space.on_rung(x, np.arange(len(x)) * levels // max(1, len(x)))


@Program
def _sobol(key: PRNGKeyArray, n: int, dim: int) -> Array:
    """Importing SciPy's sampler would take longer than all the rest of a proposal."""
    return designs.sobol(key, n, dim)
