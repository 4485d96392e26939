"""Carry out a block of strategies × seeds on one problem, `width` seeds at a time."""

from collections.abc import Callable, Sequence

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxsample import loop
from jaxsample.loop import Trace
from jaxsample.numerics.arrays import take
from jaxsample.numerics.shapes import Index
from jaxsample.problems import Problem
from jaxsample.protocols import Plan
from jaxsample.sources import Source
from jaxsample.strategies import Strategy
from jaxsample.surrogates import Surrogate
from jaxsample.sweeps.engines.devices import InTurn, engine_for


def advance(
    source: Source,
    strategies: Sequence[Strategy],
    surrogate: Surrogate,
    seeds: Sequence[int],
    plan: Plan,
    width: int,
    on_scored: Callable[[int], None] = lambda _: None,
) -> Trace:
    """The runs, with the axes (seed, strategy). `width` is a multiple of the number of devices.

    `on_scored` is told the sum of the sample counts that have just been passed.
    """
    groups = []
    for first in range(0, len(seeds), width):
        real = len(group := seeds[first : first + width])
        engine = engine_for(width, real)
        padded = engine.lanes(np.resize(np.array(group, np.int32), width))
        keys = engine(key_of)(source.problem, padded)
        course = loop.Course.of(engine, keys, source, surrogate, plan)  # all strategies share it
        traces = [
            _finish(engine, course, strategy, lambda counts: on_scored(real * sum(counts)))  # noqa: B023
            for strategy in strategies
        ]
        groups.append(take(jax.tree.map(lambda *runs: np.stack(runs, 1), *traces), slice(real)))
    return jax.tree.map(lambda *parts: np.concatenate(parts), *groups)


def key_of(problem: Problem, seed: Index) -> PRNGKeyArray:
    return problem.key(seed)  # type: ignore[arg-type]


def _finish(
    engine: InTurn, course: loop.Course, strategy: Strategy, on_scored: Callable[[range], None]
) -> Trace:
    state, scores, lengths = course.start(strategy), [], []
    for stage in course.plan.stages():
        state = course.enter(stage, state)
        for (start, stop), length in zip(stage.segments, stage.lengths, strict=True):
            state, scored = course.segment(strategy, stage, state, (start, stop))
            scores.append(jax.block_until_ready(scored))
            lengths.append(length)
            on_scored(range(start, start + length))
    curves = [part[:, :length] for part, length in zip(engine.fetch(scores), lengths, strict=True)]
    return engine.fetch(course.finish(state, engine.lanes(np.concatenate(curves, axis=1))))
