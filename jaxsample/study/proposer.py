"""Choosing a study's next points, with the phases of the loop.

Proposals are a function of the runs and the seed. Pending, failed and just-picked points are
taken in at their predicted value with the hyperparameters held (Fischer and Proppe 2021,
Algorithm 1), which removes the variance around them and so spreads a batch out.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxsample import designs, loop
from jaxsample.emulator import programs, training
from jaxsample.emulator.training import Fit
from jaxsample.io.programs.program import Program
from jaxsample.loop import Belief
from jaxsample.numerics.data import Data
from jaxsample.numerics.shapes import Index
from jaxsample.protocols import default_budget
from jaxsample.spaces.runs import Run, complex_names
from jaxsample.spaces.space import Points, Space
from jaxsample.strategies import Context, Strategy
from jaxsample.strategies.base import usable
from jaxsample.study.candidates import CANDIDATES, Feasible, Region
from jaxsample.surrogates import Surrogate
from jaxsample.surrogates.blank import Blank

_ENGINE = loop.Engine(Program)
_TIE = 1e-9


@dataclass
class Proposer:
    space: Space
    strategy: Strategy
    surrogate: Surrogate
    feasible: Feasible | None
    seed: int
    initial: int
    _trained: list[tuple[list[Run], list[Fit]]] = field(default_factory=list)  # the last two

    def fits(self, results: Sequence[Run]) -> list[Fit]:
        """Fits on the first results: on all while they are few, then whenever they grow by 10%."""
        count = 1
        while (following := count + max(1, count // 10)) <= len(results):
            count = following
        runs = list(results[:count])
        for known, fits in self._trained:
            if known == runs:
                return fits
        fits = training.train(self.space, self.surrogate, runs, self.seed, precise=False)
        self._trained = [*self._trained[-1:], (runs, fits)]
        return fits

    @programs.precisely()
    def propose(
        self, runs: Sequence[Run], outputs: Sequence[str], count: int, budget: int | None
    ) -> Points:
        region = Region(self.space, self.feasible, runs)
        candidates = region.candidates(np.random.default_rng([self.seed, len(runs)]), count)
        results = [run for run in runs if run.status == "ok"]
        # Until two results differ there is nothing to adapt to.
        informed = len({run.y for run in results}) > 1
        filling = min(count, max(0, self.initial - len(runs))) if informed else count
        filled = self._fill_space(
            region, candidates, filling, max(self.initial, 0 if runs else count)
        )
        if filling == count:
            return filled
        runs = [*runs, *(Run(tuple(x)) for x in filled)]
        return np.vstack([filled, self._adapt(runs, outputs, candidates, count - filling, budget)])

    def _fill_space(self, region: Region, candidates: Points, count: int, size: int) -> Points:
        """The points of a Latin hypercube, then the candidates: farthest from the runs first."""
        if count == 0:
            return candidates[:0]
        design = self.space.spread(_latin_hypercube(self.seed, size, self.space.dim))
        design = design[region.admits(design) & ~region.was_rounded(design)]
        pool = np.vstack([design, candidates])
        unit, gaps, picks = self.space.to_unit(pool), region.gaps(pool), []
        for _ in range(count):
            planned = gaps[: len(design)]
            picks.append(np.argmax(planned if np.any(planned > 0) else gaps))
            gaps = np.minimum(gaps, np.linalg.norm(unit - unit[picks[-1]], axis=1))
        return pool[picks]

    def _adapt(
        self,
        runs: list[Run],
        outputs: Sequence[str],
        candidates: Points,
        count: int,
        budget: int | None,
    ) -> Points:
        results = [run for run in runs if run.status == "ok"]
        surrogate = Blank() if self.strategy.model_free else self.surrogate
        training.check_size(len(runs) + count, self.surrogate, self.strategy)
        capacity = training.capacity_for(len(runs) + count)
        # A strategy that plans ahead does so for the budget or, failing that, for a likely one.
        horizon = budget or max(default_budget(self.space.dim), capacity)
        points = np.resize(self.space.to_unit(candidates), (CANDIDATES, self.space.dim))
        key = programs.key(self.seed, len(runs))
        first = [Run(run.x) for run in runs[: self.initial]]
        units = training.safe_units(first, 0)
        design = training.dataset(self.space, self.surrogate, first, 0, units, len(first))
        take_in = functools.partial(loop.take_in, _ENGINE, self.strategy)

        beliefs, last = [], len(results) - 1
        for data, fit in self._outputs(results, capacity, outputs):
            # It starts from before the latest result, so that a strategy can learn from that.
            context, memory = _context(surrogate, fit, data, points, last), None
            if self.strategy.defines("init"):
                memory = _init(programs.key(self.seed), self.strategy, design, budget=horizon)
            belief = loop.brief(_ENGINE, key, self.strategy, memory, context)
            beliefs.append(
                take_in(belief, last, data.x[last], data.y[last], heard=True, pending=False)
            )

        rows = itertools.count(len(results))
        unsettled = [
            run for status in ("failed", "pending") for run in runs if run.status == status
        ]
        picks = []
        for _ in range(count):
            for run, row in zip(unsettled, rows, strict=False):
                sample = row, self.space.to_unit(np.array(run.x)), data.y[last]
                pending = run.status == "pending"
                beliefs = [take_in(b, *sample, heard=False, pending=pending) for b in beliefs]
            picks.append(self._pick(programs.key(self.seed, len(runs)), beliefs, runs, candidates))
            unsettled = [Run(tuple(picks[-1]))]
            runs = runs + unsettled
        return np.array(picks)

    def _outputs(
        self, results: list[Run], capacity: int, names: Sequence[str]
    ) -> Iterator[tuple[Data, Fit]]:
        """Each output's data and fit. With no surrogate, a complex output stays in one piece."""
        units = [training.safe_units(results, output) for output in range(len(names))]
        columns = [
            training.dataset(self.space, self.surrogate, results, output, own, capacity)
            for output, own in enumerate(units)
        ]
        if not self.strategy.model_free:
            for data, own, fit in zip(columns, units, self.fits(results), strict=True):
                yield data, fit.replace(scaling=jax.tree.map(own.standardise, fit.scaling))
            return
        if complex_names(names):
            pairs = zip(columns[::2], columns[1::2], strict=True)
            columns = [real.replace(y=real.y + 1j * imaginary.y) for real, imaginary in pairs]
        yield from ((data, Fit(None, programs.scaling(Blank(), data))) for data in columns)

    def _pick(
        self, key: PRNGKeyArray, beliefs: list[Belief], runs: list[Run], candidates: Points
    ) -> np.ndarray:
        """The strategy's own proposal if it is admissible, or else the best candidate."""
        opinions = jax.device_get([_consult(key, self.strategy, belief) for belief in beliefs])
        proposals, scores = map(np.array, zip(*opinions, strict=True))
        region = Region(self.space, self.feasible, runs)
        # With several outputs the criteria are summed, unless all want one point, such as a corner.
        scores = scores.sum(axis=0)[: len(candidates)]
        allowed = np.asarray(beliefs[0][0].allowed)[: len(candidates)]
        scores = np.where(allowed & ~np.isnan(scores), scores, -np.inf)
        tied = allowed & np.isclose(scores, scores.max(), rtol=_TIE, atol=0)
        if np.all(proposals == proposals[0]) and tied.sum() < max(2, allowed.sum() // 2):
            own = self.space.from_unit(proposals[:1])
            if region.admits(own)[0]:
                return own[0]
        # Scores that say nothing, from a failed fit or a collapsed length scale, leave distance.
        return candidates[np.argmax(np.where(tied, region.gaps(candidates), -1))]


@functools.lru_cache(maxsize=8)
def _latin_hypercube(seed: int, size: int, dim: int) -> Points:
    return np.asarray(_hypercube(programs.key(seed), size=size, dim=dim))


@Program
def _hypercube(key: PRNGKeyArray, size: int, dim: int) -> Array:
    return designs.latin_hypercube(key, size, dim)


@Program
def _init(key: PRNGKeyArray, strategy: Strategy, design: Data, budget: int) -> Any:
    return strategy.init(key, design, budget)


@Program
def _context(surrogate: Surrogate, fit: Fit, data: Data, points: Array, rows: Index) -> Context:
    return Context.of(surrogate, fit.params, data.first(rows), fit.scaling, points)


@Program
def _consult(key: PRNGKeyArray, strategy: Strategy, belief: Belief) -> tuple[Array, Array]:
    context, memory = belief
    proposal = jnp.clip(strategy.propose(key, memory, context), 0, 1)
    return proposal, usable(strategy.scores(memory, context), context)
