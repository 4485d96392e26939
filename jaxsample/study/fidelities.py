"""The runs of a study with a fidelity that no model chooses: those that show how levels relate."""

import math
from dataclasses import dataclass

import numpy as np

from jaxsample.emulator.fitted import Fitted
from jaxsample.errors import Exhausted, InputError, check_setting
from jaxsample.spaces.runs import Run, points_of
from jaxsample.spaces.space import Points, Space
from jaxsample.strategies import Strategy
from jaxsample.strategies.auto import Auto
from jaxsample.strategies.per_cost import ErrorPerCost
from jaxsample.study import filling
from jaxsample.study.candidates import Region

_CHEAP = 0.1  # of the target's cost: such a level gets the whole initial design
_FEWEST_AT_TARGET = 4
_MOST_BELOW = 900  # runs, which leaves room for those at the target in a capacity of 1,024


def strategy_for(space: Space, chosen: Strategy) -> Strategy:
    if not space.fidelity:
        return chosen
    if type(chosen) is not Auto:
        raise InputError(
            f"{type(chosen).__name__} cannot weigh the costs of {space.fidelity.name!r}; use the "
            "strategy 'auto', or drop `cost`."
        )
    return ErrorPerCost(np.array(space.fidelity.costs) / space.fidelity.costs[-1])


def check_cost(space: Space, cost: float | None) -> None:
    check_setting("cost", cost, positive=True)
    if cost is not None and not space.fidelity:
        raise InputError(f"cost is {cost}, but no input has costs; give a budget of runs instead.")
    if cost is not None and space.fidelity and cost < space.fidelity.costs[-1]:
        raise InputError(
            f"cost is {cost}, which would not pay for one run at the last level of "
            f"{space.fidelity.name!r}; give several times {space.fidelity.costs[-1]:g}."
        )


def affordable(region: Region, candidates: Points, cost: float, count: int) -> Points:
    """Those within the cost. However cheap a level is, the time to model its runs sets a limit."""
    space, taken = region.space, region.taken()
    left = cost * (1 + 1e-9) - math.fsum(space.costs(taken))
    has_room = space.at_target(candidates) | (np.sum(~space.at_target(taken)) < _MOST_BELOW)
    if not (is_affordable := space.costs(candidates) <= left).any():
        raise Exhausted("Every point that is left costs too much; raise the cost.")
    if (kept := has_room & is_affordable).sum() < count:
        raise Exhausted(
            f"The lower levels have their {_MOST_BELOW} runs, and {kept.sum()} points are left at "
            "the last. Ask for fewer, or stop."
        )
    return candidates[kept]


def require_some_use(fitted: Fitted, candidates: Points) -> None:
    """What is left of the cost is not spent on levels that the target has no use for."""
    is_linked = any(fit.params[-1].is_linked for fit in fitted.fits)
    if not (is_linked or fitted.space.at_target(candidates).any()):
        raise Exhausted("Only levels that say nothing of the last one are left to be run.")


@dataclass
class NestedDesign:
    """Each level starts at points of the one below, since a difference shows best at one point.

    A model that finds no use for a level stops asking for it, and so could never learn better.
    Therefore each run at the target gets a twin below it, until those have cost one such run.
    """

    region: Region
    candidates: Points
    initial: int
    seed: int
    cost: float

    def fill(self, count: int) -> Points:
        """Up to `count` points. The model chooses the rest."""
        picks = self.candidates[:0]
        while len(picks) < count and (pick := self._next()) is not None:
            picks, region = np.vstack([picks, pick]), self.region
            self.region = Region(region.space, region.feasible, [*region.runs, Run(tuple(pick))])
            self.candidates = self.candidates[np.any(self.candidates != pick, axis=1)]
        return picks

    def _next(self) -> np.ndarray | None:
        space, taken = self.region.space, self.region.taken()
        assert space.fidelity is not None
        costs, levels = np.array(space.fidelity.costs), space.levels_of(taken)
        counts, top = np.bincount(levels, minlength=len(costs)), len(costs) - 1
        is_open = np.isin(range(len(costs)), space.levels_of(self.candidates))
        for level in np.flatnonzero(is_open & (counts < self._wanted(costs))).tolist():
            return self._on(level, self._designs(level, taken, levels))

        for below in np.flatnonzero(is_open[:top])[-1:]:  # a pool may lack a level
            twins = space.at_level(taken[levels == top], below)
            may_pay = costs[:top] @ counts[:top] + costs[below] <= costs[top] * (1 + 1e-9)
            if may_pay and len(twins := twins[self.region.admits(twins)]):
                return self._on(below, [twins])

        results = [run for run in self.region.runs if run.status == "ok"]
        at_target = space.at_target(points_of(results, space))
        if len({run.y for run, is_at in zip(results, at_target, strict=True) if is_at}) > 1:
            return None
        # With nothing to adapt to, a level's runs go as one over the root of its cost.
        return self._on(np.argmin(np.where(is_open, counts * np.sqrt(costs), np.inf)), [])

    def _wanted(self, costs: np.ndarray) -> np.ndarray:
        few = min(
            self.initial // 2 + 1, max(_FEWEST_AT_TARGET, np.floor(self.cost / costs[-1] / 2))
        )
        return np.where(costs <= _CHEAP * costs[-1], self.initial, min(few, self.initial))

    def _designs(self, level: int, taken: Points, levels: np.ndarray) -> list[Points]:
        space = self.region.space
        if (levels < level).any():
            return [taken[levels == levels[levels < level].max()][: self.initial]]
        if space.pool is None:
            return [taken[levels > level], filling.first_design(space, self.initial, self.seed)]
        # Rows that the target can follow to.
        return [taken[levels > level], self.candidates[space.at_target(self.candidates)]]

    def _on(self, level: int | np.integer, designs: list[Points]) -> np.ndarray:
        """The farthest point on a level, from the first of the designs that has one left."""
        space, region = self.region.space, self.region
        moved = (space.at_level(design, level) for design in designs)
        design = next((d for d in moved if region.admits(d).any()), self.candidates[:0])
        own = [run for run in region.runs if space.levels_of(np.array([run.x]))[0] == level]
        candidates = self.candidates[space.levels_of(self.candidates) == level]
        return filling.farthest_first(Region(space, region.feasible, own), design, candidates, 1)[0]
