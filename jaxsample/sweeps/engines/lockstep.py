"""Carry out a block of strategies × seeds on one case, `width` runs at a time."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxsample.io.programs.program import kind_of
from jaxsample.loop import Setup, Trace
from jaxsample.metrics import Metric
from jaxsample.numerics.arrays import take
from jaxsample.numerics.shapes import Index
from jaxsample.problems import Problem
from jaxsample.protocols import Plan
from jaxsample.sources import Source
from jaxsample.strategies import Strategy
from jaxsample.surrogates import Surrogate
from jaxsample.sweeps.engines.devices import InTurn, engine_for


def families(strategies: Sequence[Strategy]) -> list[list[int]]:
    """The places of those that differ only in their numbers, and so can be lanes of one program."""
    found: dict[Any, list[int]] = {}
    for place, strategy in enumerate(strategies):
        leaves, structure = jax.tree.flatten(strategy)
        kinds = tuple(map(kind_of, leaves))
        found.setdefault((structure, kinds), []).append(place)
    return list(found.values())


def advance(
    source: Source,
    strategies: Sequence[Strategy],
    surrogate: Surrogate,
    seeds: Sequence[int],
    plan: Plan,
    width: int,
    noise: float = 0.0,
    metrics: Mapping[str, Metric] | None = None,
    on_scored: Callable[[int], None] = lambda _: None,
) -> Trace:
    """The runs, with the axes (seed, strategy). `width` is 1 or a multiple of the devices.

    `on_scored` is told the sum of the sample counts that have just been passed.
    """
    runs, traces = [], []
    for offset in range(0, len(seeds), width):
        engine = engine_for(width, len(group := seeds[offset : offset + width]))
        keys = engine(key_of)(source.problem, engine.lanes(np.array(group, np.int32)))
        # All strategies share a seed's test set, its design and the first fit.
        setup = Setup.of(engine, keys, source, surrogate, plan, noise or None, metrics or {})
        first = setup.refitted(setup.enter(plan.stages()[0], setup.initial), plan.initial)
        for family in families(strategies):
            pairs = list(itertools.product(range(len(group)), family))
            for lanes in (pairs[at : at + width] for at in range(0, len(pairs), width)):
                rows, places = zip(*lanes, strict=True)
                engine = engine_for(width, len(lanes))
                own = engine.copies((setup.key, setup.test, setup.initial, first), rows)
                lane = dataclasses.replace(
                    setup, engine=engine, key=own[0], test=own[1], initial=own[2]
                )
                strategy = engine.stacked([strategies[place] for place in places])
                trace = _finish(engine, lane, strategy, own[3], on_scored)
                traces.append(take(trace, slice(len(lanes))))
                runs += [(offset + row) * len(strategies) + place for row, place in lanes]

    def in_order(*parts: np.ndarray) -> np.ndarray:
        whole = np.concatenate(parts)[np.argsort(runs)]
        return whole.reshape(len(seeds), len(strategies), *whole.shape[1:])

    return jax.tree.map(in_order, *traces)


def key_of(problem: Problem, seed: Index) -> PRNGKeyArray:
    return problem.key(seed)  # type: ignore[arg-type]


def _finish(
    engine: InTurn,
    setup: Setup,
    strategy: Strategy,
    refitted: Any,
    on_scored: Callable[[int], None],
) -> Trace:
    state, scores, lengths = setup.start(strategy), [], []
    for stage in setup.plan.stages():
        state = setup.enter(stage, state)
        for (start, stop), length in zip(stage.segments, stage.lengths, strict=True):
            state, scored = setup.segment(strategy, stage, state, (start, stop), refitted)
            scores.append(jax.block_until_ready(scored))
            lengths.append(length)
            refitted = None
            on_scored(engine.real * sum(range(start, start + length)))
    parts = zip(engine.fetch(scores), lengths, strict=True)
    curves = np.hstack([np.concatenate(part, axis=-1)[:, :length] for part, length in parts])
    return engine.fetch(setup.finish(state, engine.lanes(curves)))
