"""Choosing a study's next points, with the phases of the loop.

Proposals are a function of the runs and the seed. Pending and just-picked points, and those in a
region that fails, are taken in at their predicted value with the hyperparameters held (Fischer and
Proppe 2021, Algorithm 1), which removes the variance around them and so spreads a batch out.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxsample import loop
from jaxsample.emulator import choice, programs, training
from jaxsample.emulator.datasets import capacity_for, dataset, safe_units
from jaxsample.emulator.fitted import Fitted
from jaxsample.io.programs.program import Program
from jaxsample.loop import Belief
from jaxsample.numerics.data import Data, Scaling
from jaxsample.numerics.shapes import Index
from jaxsample.protocols import default_budget
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import Run, points_of
from jaxsample.spaces.space import Points, Space
from jaxsample.strategies import Context, Strategy
from jaxsample.strategies.auto import Auto
from jaxsample.strategies.base import usable
from jaxsample.strategies.imse import IMSE
from jaxsample.strategies.per_cost import ErrorPerCost
from jaxsample.strategies.space_filling import Random
from jaxsample.strategies.voronoi import Voronoi
from jaxsample.strategies.wrappers import Wrapper
from jaxsample.study import fidelities, filling
from jaxsample.study.aims import Aim, aims_of, plain_aims
from jaxsample.study.candidates import CANDIDATES, Feasible, Region
from jaxsample.surrogates import Surrogate
from jaxsample.surrogates.blank import Blank

_ENGINE = loop.Engine(Program)
_TIE = 1e-9
_SMALL_BATCH = 24
_OUTNUMBERED = 4  # the points of a batch, for each result so far
# Candidates follow the space's distribution, and so do the strategies that go by their number.
_SUM_OVER_CANDIDATES = (Auto, IMSE, ErrorPerCost)
_NOT_WEIGHED = (*_SUM_OVER_CANDIDATES, Random, Voronoi)


@dataclass
class Proposer:
    space: Space
    strategy: Strategy
    surrogate: Surrogate
    feasible: Feasible | None
    seed: int
    initial: int
    _trained: list[Fitted] = field(default_factory=list)  # the last two

    def fitted(self, results: Sequence[Run], outputs: Outputs) -> Fitted:
        """Trained on the first results: on all while they are few, then whenever they grow by 10%.

        That is also whenever those with every output, at the target fidelity, do.
        """
        surrogate = choice.suited(self.surrogate, self.space, results)
        is_complete = np.array([run.status == "ok" for run in results])
        best = np.flatnonzero(self.space.at_target(points_of(results, self.space)) & is_complete)
        latest = best[_milestone(len(best)) - 1] + 1 if len(best) else is_complete.argmax() + 1
        runs = list(results[: max(_milestone(len(results)), int(latest))])
        for known in self._trained:
            is_same = known.runs + known.partial == sorted(runs, key=lambda r: r.status != "ok")
            if is_same and type(known.surrogate) is type(surrogate):
                return known.given(results)
        trained = Fitted.trained(self.space, outputs, surrogate, runs, self.seed, precise=False)
        self._trained = [*self._trained[-1:], trained]
        return trained.given(results)

    @programs.precisely()
    def propose(
        self,
        runs: Sequence[Run],
        outputs: Outputs,
        count: int,
        budget: int | None,
        cost: float = math.inf,
    ) -> Points:
        """The runs have their outputs as they are modelled. `cost` is the most for all runs."""
        region = Region(self.space, self.feasible, runs)
        rng = np.random.default_rng([self.seed, len(runs)])
        results = [run for run in runs if run.y]
        # Until two runs with every output differ there is nothing to adapt to.
        informed = len({run.y for run in results if run.status == "ok"}) > 1
        is_large = count > min(self.initial, _SMALL_BATCH) and not self.space.fidelity
        if is_large and (not informed or self._knows_too_little(len(results), count)):
            return filling.all_at_once(region, rng, count)
        candidates = region.candidates(rng, count)
        if self.space.fidelity:
            candidates = fidelities.affordable(region, candidates, cost, count)
            filled = fidelities.NestedDesign(
                region, candidates, self.initial, self.seed, cost
            ).fill(count)
        else:
            filled = self._fill(region, candidates, count, informed)
        if len(filled) == count:
            return filled
        if self.space.fidelity:
            fidelities.require_some_use(self.fitted(results, outputs), candidates)
        runs = [*runs, *(Run(tuple(x)) for x in filled)]
        adapted = self._adapt(runs, outputs, candidates, count - len(filled), budget)
        return np.vstack([filled, adapted])

    def _fill(self, region: Region, candidates: Points, count: int, informed: bool) -> Points:
        """Those of the points that no model can choose."""
        blind = min(count, max(0, self.initial - len(region.runs))) if informed else count
        filled = candidates[:0]
        if blind:
            filled = filling.one_by_one(region, candidates, blind, self.initial, self.seed)
        taken = np.vstack([region.taken(), filled])
        untried = filling.untried_levels(self.space, taken, candidates, count - blind)
        return np.vstack([filled, untried])

    def _knows_too_little(self, results: int, count: int) -> bool:
        """To place so many points. A strategy that the user has chosen is given its turn sooner."""
        enough = self.initial * (2 if isinstance(self.strategy, Auto) else 1)
        return results < enough and count >= _OUTNUMBERED * results

    def _adapt(
        self,
        runs: list[Run],
        outputs: Outputs,
        candidates: Points,
        count: int,
        budget: int | None,
    ) -> Points:
        results = [run for run in runs if run.y]
        training.check_size(len(runs) + count, self.surrogate, self.strategy)
        capacity = capacity_for(len(runs) + count)
        # A strategy that plans ahead does so for the budget or, failing that, for a likely one.
        horizon = budget or max(default_budget(int(self.space.free.sum())), capacity)
        key = programs.key(self.seed, len(runs))
        first = [Run(run.x) for run in runs[: self.initial]]
        units = safe_units(first, 0)
        take_in = functools.partial(loop.take_in, _ENGINE, self.strategy)
        fitted = None if self.strategy.model_free else self.fitted(results, outputs)
        surrogate = fitted.surrogate if fitted else Blank()
        aims = (
            aims_of(fitted, capacity)
            if fitted
            else plain_aims(self.space, outputs, [r for r in runs if r.status == "ok"], capacity)
        )

        beliefs, unsettled, safe = [], [], []
        for aim in aims:
            data, fit, last = aim.data, aim.fit, len(aim.results) - 1
            points = np.resize(fit.transform.to_unit(candidates), (CANDIDATES, fit.transform.width))
            # It starts from before the latest result, so that a strategy can learn from that.
            context = _context(
                surrogate, surrogate.pruned(fit.params), fit.scaling, data, points, last
            )
            memory = None
            if self.strategy.defines("init"):
                design = dataset(fit.transform, Blank(), first, 0, units, len(first))
                memory = _init(programs.key(self.seed), self.strategy, design, budget=horizon)
            belief = loop.brief(_ENGINE, key, self.strategy, memory, context)
            beliefs.append(
                take_in(belief, last, data.x[last], data.y[last], heard=True, pending=False)
            )
            region = Region(self.space, None, view := aim.view(runs))
            heeded = itertools.compress(view, ~region.sporadic)
            unsettled.append([run for run in heeded if run.status != "ok"])
            safe.append(region.is_safe(candidates) | (len(aim.results) == len(results)))

        rows, picks = [itertools.count(len(aim.results)) for aim in aims], []
        for _ in range(count):
            for place, aim in enumerate(aims):
                y = aim.data.y[len(aim.results) - 1]
                for run, row in zip(unsettled[place], rows[place], strict=False):
                    x, pending = aim.fit.transform.to_unit(np.array(run.x)), run.status == "pending"
                    beliefs[place] = take_in(
                        beliefs[place], row, x, y, heard=False, pending=pending
                    )
            key = programs.key(self.seed, len(runs))
            picks.append(self._pick(key, beliefs, aims, safe, runs, candidates))
            runs = [*runs, Run(tuple(picks[-1]))]
            unsettled = [runs[-1:]] * len(aims)
        return np.array(picks)

    def _pick(
        self,
        key: PRNGKeyArray,
        beliefs: list[Belief],
        aims: list[Aim],
        safe: list[np.ndarray],
        runs: list[Run],
        candidates: Points,
    ) -> np.ndarray:
        """The strategy's own proposal if it is admissible, or else the best candidate.

        An aim has no say at the candidates that are not `safe` for it, where its output fails.
        """
        opinions = jax.device_get([_consult(key, self.strategy, belief) for belief in beliefs])
        proposals, scores = map(np.array, zip(*opinions, strict=True))
        transforms = [aim.fit.transform for aim in aims]
        own = np.vstack(
            [c.from_unit(unit[None]) for c, unit in zip(transforms, proposals, strict=True)]
        )
        region = Region(self.space, self.feasible, runs)
        # With several outputs the criteria are summed, unless all want one point, such as a corner.
        scores = scores[:, : len(candidates)] * [[aim.weight] for aim in aims]
        least = np.min(scores, axis=1, keepdims=True, initial=np.inf, where=np.isfinite(scores))
        scores = np.where(np.array(safe) | ~np.isfinite(scores), scores, least).sum(axis=0)
        allowed = np.asarray(beliefs[0][0].allowed)[: len(candidates)]
        scores = self._weighed(np.where(allowed & ~np.isnan(scores), scores, -np.inf), candidates)
        tied = allowed & np.isclose(scores, scores.max(), rtol=_TIE, atol=0)
        # Scores that say nothing, from a failed fit or a collapsed length scale, leave distance.
        best = candidates[np.argmax(np.where(tied, region.gaps(candidates), -1))]
        is_decided = tied.sum() < max(2, allowed.sum() // 2)
        if is_decided and np.isfinite(proposals).all() and np.all(own == own[0]):
            snapped = self.space.shortened(exact := self.space.snap(own[:1]))
            if self._may_choose(own[0]) and region.admits(snapped)[0]:
                # Snapping may move it from a gap to right beside a run.
                was_moved = not np.allclose(transforms[0].to_unit(exact), proposals[0], atol=1e-9)
                gap, usual = region.gaps(np.vstack([snapped, best]))
                if not was_moved or gap >= usual / 2:
                    return snapped[0]
        return best

    @property
    def _core(self) -> Strategy:
        strategy = self.strategy
        while isinstance(strategy, Wrapper):
            strategy = strategy.strategy
        return strategy

    def _weighed(self, scores: np.ndarray, candidates: Points) -> np.ndarray:
        """A criterion that does not sum over the candidates would rush to the tails."""
        finite = np.isfinite(scores)
        if not (self.space.is_uncertain and finite.any()) or isinstance(self._core, _NOT_WEIGHED):
            return scores
        # The weight is for a distance, and the scores of a model are mostly squared errors.
        weights = self.space.weight(candidates) ** (1 if self.strategy.model_free else 2)
        return (scores - min(0, scores[finite].min())) * weights

    def _may_choose(self, x: np.ndarray) -> bool:
        """Whether a point that a strategy found on the whole cube means anything in the space."""
        space = self.space
        low, high = np.transpose([each.support for each in space.inputs])
        slack = 1e-9 * np.ptp(space.polytope.box, axis=0)
        if np.any((x < low - slack) | (x > high + slack)):
            return False
        is_like_the_cube = not (
            space.named or space.is_uncertain or space.polytope.having("==").any()
        )
        return is_like_the_cube or isinstance(self._core, _SUM_OVER_CANDIDATES)


def _milestone(count: int) -> int:
    reached = 1
    while (following := reached + max(1, reached // 10)) <= count:
        reached = following
    return reached


@Program
def _init(key: PRNGKeyArray, strategy: Strategy, design: Data, budget: int) -> Any:
    return strategy.init(key, design, budget)


@Program
def _context(
    surrogate: Surrogate, params: Any, scaling: Scaling, data: Data, points: Array, rows: Index
) -> Context:
    return Context.of(surrogate, params, data.first(rows), scaling, points)


@Program
def _consult(key: PRNGKeyArray, strategy: Strategy, belief: Belief) -> tuple[Array, Array]:
    context, memory = belief
    proposal = jnp.clip(strategy.propose(key, memory, context), 0, 1)
    return proposal, usable(strategy.scores(memory, context), context)
