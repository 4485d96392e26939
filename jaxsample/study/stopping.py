"""Deciding that a study has reached its target.

Cross-validation says nothing of the places that have no runs, so it only starts a check: some runs
in the largest gaps, which must be predicted as well by a model that has not seen them. Checks lie
on a lattice that the seed fixes, so the runs alone tell how far a check has come.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import KDTree

from jaxsample.emulator.fitted import Fitted
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import Run, points_of
from jaxsample.spaces.space import Points
from jaxsample.study.candidates import Region
from jaxsample.study.proposer import Proposer
from jaxsample.study.targets import Target, Targets, Values

CHECKS = 6
_FEWEST_RUNS = 10
_LATTICE = 2**11
_MOST_TRIED = 2**17
_ON_LATTICE = 1e-7  # on the unit cube, for a table's rounding
_MOST_PREDICTED = 2**24  # values of a field, at all points together
_UNEVEN = 1.5  # times the largest gap that as many quasi-random runs would leave


@dataclass
class Referee:
    """`final()` gives the fit that the user will get, which has the last word.

    The runs have their outputs as they are modelled. Only those at the target fidelity are judged.
    """

    proposer: Proposer
    targets: Targets
    final: Callable[[], Fitted]
    outputs: Callable[[], Outputs]
    _validated: tuple[list[Run], Values, set[Target]] | None = field(default=None, init=False)
    _earlier: tuple[list[Run], Fitted] | None = field(default=None, init=False)

    def reached(self, runs: list[Run]) -> Target | None:
        """The target that has been confirmed, if any."""
        met, checked = self._assess(runs)
        if not met or checked < CHECKS or not self._covers(runs):
            return None
        assert self._validated is not None
        met &= self._cross_validated(self.final(), self._validated[1])
        return min(met, default=None)

    def next_check(self, runs: list[Run]) -> Points | None:
        """The point to run next, if that should be a check and not the strategy's choice."""
        met, checked = self._assess(runs)
        if not met or (checked >= CHECKS and self._covers(runs)):
            return None
        latest = self._are_checks(runs[-CHECKS:])
        if latest.any() and not latest[-1]:  # the strategy has its turn after a check has failed
            return None
        points, gaps = self._gaps(runs)
        return points[[np.argmax(gaps)]] if gaps.max(initial=0) > _ON_LATTICE else None

    def _assess(self, runs: list[Run]) -> tuple[set[Target], int]:
        """The targets that cross-validation and the checks so far meet, and how many those are."""
        results = [run for run in runs if run.y]
        judged = self._at_target([run for run in results if run.status == "ok"])
        if len(judged) < max(self.proposer.initial, _FEWEST_RUNS) or not len(self._lattice):
            return set(), 0
        if self._validated is None or self._validated[0] != results:
            quick = self._fitted(results)
            region = Region(self.proposer.space, None, runs)
            safe = self._lattice[region.is_safe(self._lattice)]
            most = _MOST_PREDICTED // self.outputs().width
            everywhere = quick.moments((safe if len(safe) else self._lattice)[:most])[0]
            self._validated = results, everywhere, self._cross_validated(quick, everywhere)
        _, everywhere, met = self._validated

        start = np.flatnonzero(np.append(True, ~self._are_checks(runs)))[-1]
        most = min(CHECKS, sum(run.status == "ok" for run in results) // 2)
        checks = [run for run in runs[start:] if run.status == "ok"][-most:]
        if not met or not checks:
            return met, 0
        earlier = results[: results.index(checks[0])]
        if self._earlier is None or self._earlier[0] != earlier:
            self._earlier = earlier, self._fitted(earlier)
        predicted = self._earlier[1].moments(points_of(checks, self.proposer.space))[0]
        actual = np.array([run.y for run in checks])
        return met & self._met(actual, predicted, everywhere), len(checks)

    def _fitted(self, results: list[Run]) -> Fitted:
        return self.proposer.fitted(results, self.outputs())

    def _at_target(self, runs: list[Run]) -> list[Run]:
        space = self.proposer.space
        return list(itertools.compress(runs, space.at_target(points_of(runs, space))))

    def _met(self, actual: Values, predicted: Values, everywhere: Values) -> set[Target]:
        return self.targets.met(actual, predicted, everywhere, self.outputs())

    def _cross_validated(self, fitted: Fitted, everywhere: Values) -> set[Target]:
        actual, predicted, _ = (each[fitted.at_target] for each in fitted.held_out)
        # Against the runs' own variance too, in case the model swings wildly between them.
        return self._met(actual, predicted, everywhere) & self._met(actual, predicted, actual)

    @functools.cached_property
    def _lattice(self) -> Points:
        """Feasible points that follow the space's distribution."""
        from scipy.stats import qmc

        space, feasible = self.proposer.space, self.proposer.feasible
        if space.pool is not None and space.fidelity:  # a check has to be run at the target
            pool = space.pool.only(space.at_target(space.pool.rows))
            if not len(pool) or not space.offers(pool.rows).any():
                return np.empty((0, space.dim))
            space = replace(space, pool=pool)
        sobol = qmc.Sobol(space.dim, rng=np.random.default_rng([self.proposer.seed, 0, 1]))
        rng = np.random.default_rng([self.proposer.seed, 0, 2])
        found: list[np.ndarray] = []
        while len(found) < _LATTICE // 8 and sobol.num_generated < _MOST_TRIED:
            drawn = space.proposable(space.draw(sobol.random(_LATTICE), rng))
            found += filter(feasible or (lambda _: True), drawn)
            if space.pool is not None and len(space.pool) <= _LATTICE:
                break
        return np.reshape(found, (-1, space.dim))

    def _are_checks(self, runs: list[Run]) -> np.ndarray:
        space = self.proposer.space
        lattice, x = space.to_unit(self._lattice), space.to_unit(points_of(runs, space))
        return np.isfinite(KDTree(lattice).query(x, distance_upper_bound=_ON_LATTICE)[0])

    def _gaps(self, runs: list[Run]) -> tuple[Points, np.ndarray]:
        """The lattice's points that are unlikely to fail, and how far each is from a run."""
        region = Region(self.proposer.space, None, runs)
        points = region.unused(self._lattice[region.is_safe(self._lattice)])
        return points, region.gaps(points)

    def _covers(self, runs: list[Run]) -> bool:
        ended = [run for run in self._at_target(runs) if run.has_ended]
        space, lattice = self.proposer.space, self._lattice
        count = min(len({run.x for run in ended}), max(1, len(lattice) // 4))
        even = Region(space, None, [Run(tuple(x)) for x in lattice[:count]]).gaps(lattice).max()
        return bool(self._gaps(ended)[1].max(initial=0) <= _UNEVEN * even)
