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
from jaxsample.spaces.transform import Coordinates
from jaxsample.strategies.context import SAME_POINT
from jaxsample.study.records import matching

Feasible = Callable[[np.ndarray], object]

CANDIDATES = 2048
_MOST_TRIED = 2**17
_ENOUGH = 256  # more draws are not worth the calls of the feasibility function
_RISK_TAKEN = 0.15
_CLUSTER = 3  # failures that mark a region: a second try in a gap often fails by chance too
_BORDERING = 4  # the distance to a cluster over that to a success, which is near at a region's edge


class Region:
    """The part of a space that is still open, given the runs so far.

    A failure among successes may be chance, such as a licence that timed out. It leaves a gap like
    any other, until more runs there fail. A run that has some outputs is no failure here.
    """

    def __init__(self, space: Space, feasible: Feasible | None, runs: Sequence[Run]) -> None:
        self.space, self.feasible, self.runs = space, feasible, runs
        unit = space.to_unit(points_of(runs, space))
        ended = np.array([run.has_ended for run in runs], bool)
        failed = np.array([run.status == "failed" and not run.y for run in runs], bool)
        self.sporadic = np.zeros(len(runs), bool)
        self.sporadic[ended] = _are_sporadic(unit[ended], failed[ended])
        self._taken, self._known = KDTree(unit), KDTree(unit[~self.sporadic])
        counted = ended & ~self.sporadic
        self._successes, self._failures = (KDTree(unit[counted & m]) for m in (~failed, failed))

    def gaps(self, x: Points) -> Float[np.ndarray, "n"]:
        """From each point to the nearest run, on the unit cube; less where points are rare."""
        return self._known.query(self.space.to_unit(x))[0] * self.is_new(x) * self.space.weight(x)

    def is_new(self, x: Points) -> Bool[np.ndarray, "n"]:
        """Whether no run is at each point, nor where the solver would be run in its place."""
        # Continuous inputs are rounded already, unless they are a pool's.
        is_rounded = self.space.pool is None and self.space.polytope.continuous.all()
        forms = (x,) if is_rounded or not self.space.formats else (x, self.space.written(x))
        distances = [self._taken.query(self.space.to_unit(form))[0] for form in forms]
        return np.min(distances, axis=0) > SAME_POINT

    def risks(self, x: Points) -> Float[np.ndarray, "n"]:
        """From 0 at a success to 1 at a failure, by the squared distance to the nearest of each."""
        if not (self._successes.n and self._failures.n):
            return np.zeros(len(x))
        unit, trees = self.space.to_unit(x), (self._successes, self._failures)
        to_success, to_failure = ((tree.query(unit)[0] + SAME_POINT) ** 2 for tree in trees)
        return to_success / (to_success + to_failure)

    def is_open(self, x: Points) -> Bool[np.ndarray, "n"]:
        accepted = self.is_new(x)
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
        """For points that need not be among the candidates."""
        admitted = self.space.offers(x)
        if self.space.pool is not None:
            admitted[admitted] = ~self._are_used(x[admitted])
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
        return x if self.space.pool is None else x[~self._are_used(x)]

    def _are_used(self, x: Points) -> Bool[np.ndarray, "n"]:
        assert self.space.pool is not None
        exact = self.space.pool.has(self.taken())
        strays = list(itertools.compress(self.runs, ~exact))
        rows = [Run(tuple(point)) for point in x.tolist()] if strays else []
        return np.isin(np.arange(len(x)), list(matching.pair(self.space, strays, rows).values()))

    def _exhausted(self, found: int, needed: int) -> Exhausted:
        if (everything := self.space.everything) is not None:
            return Exhausted(
                f"The {'space' if self.space.pool is None else 'pool'} is exhausted: {found} of "
                f"its {len(everything)} points are feasible and new, and {needed} were asked for. "
                "Ask for fewer, or stop."
            )
        suspect = "the constraints" if self.feasible is None else "`feasible`"
        suspect += ", the placeholders' formats" * bool(self.space.formats)
        return Exhausted(
            f"The search is exhausted: {found} of {_MOST_TRIED:,} random points are feasible and "
            f"new, and {needed} were asked for. Check {suspect} and the bounds."
        )

    def _draws(self, rng: np.random.Generator) -> Iterator[Points]:
        if (everything := self.space.everything) is not None:
            order = rng.permutation(len(everything))
            if self.space.fidelity:  # a level with few rows must not be crowded out
                order = order[self.space.by_turns(everything[order])]
            for start in range(0, len(order), CANDIDATES):
                yield everything[order[start : start + CANDIDATES]]
        else:
            for seed in rng.integers(2**31, size=_MOST_TRIED // CANDIDATES).tolist():
                uniform = _sobol(programs.key(seed), n=CANDIDATES, dim=self.space.dim)
                x = self.space.draw(np.asarray(uniform, float), rng)
                # Each level of a fidelity gets a stretch of the sequence, which is even by itself.
                levels = len(self.space.fidelity.in_order) if self.space.fidelity else 1
                x = self.space.at_level(x, np.arange(len(x)) * levels // max(1, len(x)))
                yield self.space.proposable(x)


def _are_sporadic(runs: Coordinates, failed: Bool[np.ndarray, "runs"]) -> Bool[np.ndarray, "runs"]:
    """The failures that neither lie in a cluster with no success among it, nor border on one."""
    sporadic, failures = np.zeros(len(runs), bool), runs[failed]
    if failed.any() and not failed.all():
        to_success = KDTree(runs[~failed]).query(failures)[0]
        clustered = KDTree(failures).query(failures, [_CLUSTER])[0][:, 0] <= to_success
        sporadic[failed] = KDTree(failures[clustered]).query(failures)[0] > _BORDERING * to_success
    return sporadic


@Program
def _sobol(key: PRNGKeyArray, n: int, dim: int) -> Array:
    """Importing SciPy's sampler would take longer than all the rest of a proposal."""
    return designs.sobol(key, n, dim)
