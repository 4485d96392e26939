"""Which points a study may propose: valid, feasible, new, and unlikely to fail."""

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
_RISK_TAKEN = 0.3


class Region:
    """The part of a space that is still open, given the runs so far."""

    def __init__(self, space: Space, feasible: Feasible | None, runs: Sequence[Run]) -> None:
        self._space, self._feasible, self._runs = space, feasible, runs
        self._taken = KDTree(space.to_unit(points_of(runs, space)))
        ended = [run for run in runs if run.status != "pending"]
        self._ended = KDTree(space.to_unit(points_of(ended, space)))
        self._failed = np.array([run.status == "failed" for run in ended], bool)

    def gaps(self, x: Points) -> Float[np.ndarray, "n"]:
        """From each point to the nearest run, on the unit cube."""
        return self._taken.query(self._space.to_unit(x))[0]

    def risks(self, x: Points) -> Float[np.ndarray, "n"]:
        """The share of failures among the runs near each point, the nearest weighing most."""
        if self._failed.all() or not self._failed.any():
            return np.zeros(len(x))
        nearest = range(1, min(_NEIGHBOURS, len(self._failed)) + 1)
        distances, rows = self._ended.query(self._space.to_unit(x), list(nearest))
        weights = 1 / (distances + SAME_POINT) ** 2
        return np.sum(weights * self._failed[rows], axis=1) / weights.sum(axis=1)

    def is_open(self, x: Points) -> Bool[np.ndarray, "n"]:
        accepted = self.gaps(x) > SAME_POINT
        if self._feasible is not None:
            accepted[accepted] = [bool(self._feasible(point)) for point in x[accepted]]
        return accepted

    def was_rounded(self, x: Points) -> Bool[np.ndarray, "n"]:
        """Whether each point has been run already, at rounded values."""
        points = [Run(tuple(point)) for point in x.tolist()]
        pairs = matching.pair(self._space, self._runs, points, near=0)
        return np.isin(np.arange(len(x)), list(pairs.values()))

    def is_safe(self, x: Points) -> Bool[np.ndarray, "n"]:
        return self.risks(x) <= _RISK_TAKEN

    def admits(self, x: Points) -> Bool[np.ndarray, "n"]:
        return self.is_open(x) & self.is_safe(x)

    def candidates(self, rng: np.random.Generator, needed: int) -> Points:
        """From `needed` to `CANDIDATES` distinct open points, the risky ones only if need be."""
        found = np.empty((0, self._space.dim))
        for draw in self._draws(rng):
            found = np.vstack([found, draw[self.is_open(draw)]])
            found = found[np.sort(np.unique(found, axis=0, return_index=True)[1])]
            if len(found) >= _ENOUGH + needed:
                break
        if len(found) < needed:
            if self._space.size <= _MOST_TRIED:
                raise Exhausted(
                    f"The space is exhausted: {len(found)} of its {self._space.size:.0f} points "
                    f"are feasible and new, and {needed} were asked for. Ask for fewer, or stop."
                )
            raise Exhausted(
                f"The search is exhausted: {len(found)} of {_MOST_TRIED:,} random points are "
                f"feasible and new, and {needed} were asked for. Check `feasible` and the bounds."
            )
        found = found[:CANDIDATES]
        risks = self.risks(found)
        least_risky = np.sort(risks)[max(needed, len(found) // 20) - 1]
        return found[risks <= max(_RISK_TAKEN, least_risky)]

    def _draws(self, rng: np.random.Generator) -> Iterator[Points]:
        if self._space.size <= _MOST_TRIED:
            points = rng.permutation(self._space.everything())
            yield from np.split(points, range(CANDIDATES, len(points), CANDIDATES))
        else:
            for seed in rng.integers(2**31, size=_MOST_TRIED // CANDIDATES).tolist():
                uniform = _sobol(programs.key(seed), n=CANDIDATES, dim=self._space.dim)
                yield self._space.spread(np.asarray(uniform))


@Program
def _sobol(key: PRNGKeyArray, n: int, dim: int) -> Array:
    """Importing SciPy's sampler would take longer than all the rest of a proposal."""
    return designs.sobol(key, n, dim)
