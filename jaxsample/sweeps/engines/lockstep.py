"""Advance a block of strategies × seeds on one problem together.

Each phase of the loop is a program of its own, so that only `_evaluate` is compiled per problem.
Arrays have the axes (seed, strategy, ...). The surrogate's work is mapped over both; each strategy
scores its own static slice, because a `switch` under `vmap` would run them all.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxsample import loop
from jaxsample.loop import Draws, Trace, Use, stream
from jaxsample.numerics.arrays import take, tiled
from jaxsample.numerics.data import Data
from jaxsample.problems import Problem
from jaxsample.protocols import Plan
from jaxsample.strategies import Context, Strategy
from jaxsample.surrogates import Surrogate
from jaxsample.sweeps.engines.devices import distribute, heavy_map, over_seeds

Strategies = tuple[Strategy, ...]


def advance(
    problem: Problem,
    strategies: Strategies,
    surrogate: Surrogate,
    seeds: Sequence[int],
    plan: Plan,
    on_scored: Callable[[range], None],
) -> Trace:
    """Finish every run, telling `on_scored` which sample counts they have passed.

    The number of seeds must be a multiple of the number of devices.
    """
    keys = distribute(jnp.stack([problem.key(seed) for seed in seeds]))
    points = _draw(keys, dim=problem.dim, plan=plan)
    values = _evaluate((keys, points), problem=problem)
    params, observed, memories, status = _begin(
        (keys, points, values), surrogate, strategies, plan=plan
    )
    initial = np.asarray(values)[:, None, : plan.initial]
    responses, curves = [np.repeat(initial, len(strategies), axis=1)], []

    def simulate(x: Array) -> Array:
        return _evaluate((keys, x), problem=problem)

    for stage in plan.stages():
        observed = _grow(observed, capacity=stage.capacity)
        for start, stop in stage.segments:
            draws = _draw_for_refit(keys, start, dim=problem.dim, plan=plan)
            contexts = _refit((draws, params, observed), surrogate, plan=plan)
            if start < stop:
                contexts, memories, status, y = _sample(
                    simulate,
                    strategies,
                    draws,
                    contexts,
                    memories,
                    status,
                    range(start, stop),
                    plan,
                )
                responses.append(y)
            scores = _assess(
                (contexts, points, values), start, stop, longest=stage.longest, plan=plan
            )
            counts = range(start, max(stop, start + 1))
            curves.append(np.asarray(scores)[:, :, : len(counts)])
            params, observed = contexts.model.params, contexts.observed
            del contexts  # its cache is the largest array of all
            if plan.batch > 1:
                so_far = np.concatenate(responses, axis=2)
                padding = [(0, 0), (0, 0), (0, stage.capacity - so_far.shape[2])]
                observed = _reveal((observed, distribute(np.pad(so_far, padding))))
            on_scored(counts)
    history = distribute((np.concatenate(responses, axis=2), np.concatenate(curves, axis=2)))
    return jax.device_get(_conclude((observed, *history, status), problem=problem))


def _sample(
    simulate: Callable[[Array], Array],
    strategies: Strategies,
    draws: Draws,
    contexts: Context,
    memories: list[Any],
    status: Array,
    rows: range,
    plan: Plan,
) -> tuple[Context, list[Any], Array, np.ndarray]:
    """Fill the rows between one refit and the next."""
    memories = _refit_strategies((draws, contexts, memories), strategies)
    responses = []
    for index in rows:
        if index > rows.start:
            contexts, memories = _condition((contexts, memories), strategies, index - 1, plan=plan)
        x, status = _propose((draws, contexts, memories, status), strategies, index)
        heard = plan.batch == 1 or index == rows[-1]
        contexts, memories, _, y = _record(
            (contexts, memories, x, simulate(x)), strategies, index, heard=heard
        )
        responses.append(y)
    memories = [
        jax.vmap(strategy.retain, axis_size=len(status))(memory)
        for strategy, memory in zip(strategies, memories, strict=True)
    ]
    return contexts, memories, status, np.stack(responses, axis=2)


def _lanes(strategies: Strategies, memories: list[Any], *stacked: Any) -> Iterator[tuple[Any, ...]]:
    """Each strategy with its memory and its slice of the stacked pytrees."""
    for lane, (strategy, memory) in enumerate(zip(strategies, memories, strict=True)):
        yield strategy, memory, *take(stacked, lane)


@over_seeds(heavy=True)
def _draw(key: PRNGKeyArray, *, dim: int, plan: Plan) -> Array:
    return jnp.concatenate(loop.draw(key, dim, plan))


@over_seeds(heavy=True)
def _evaluate(own: Any, *, problem: Problem) -> Array:
    key, points = own
    return tiled(lambda x: loop.evaluate(problem, key, x), points)


@over_seeds(heavy=True)
def _begin(own: Any, surrogate: Surrogate, strategies: Strategies, *, plan: Plan) -> Any:
    key, points, values = own
    observed, status = loop.gather(points[: plan.initial], *jnp.split(values, [plan.initial]))
    params = surrogate.init(stream(key, Use.SURROGATE), observed)
    memories = [s.init(stream(key, Use.STRATEGY), observed, plan.budget) for s in strategies]
    params, observed, status = jax.vmap(
        lambda: (params, observed, status), axis_size=len(strategies)
    )()
    return params, observed, memories, status


@over_seeds()
def _grow(observed: Data, *, capacity: int) -> Data:
    return jax.vmap(lambda data: data.grown(capacity))(observed)


@over_seeds()
def _reveal(own: Any) -> Data:
    return jax.vmap(loop.reveal)(*own)


_draw_for_refit = over_seeds()(loop.draw_for_refit)


@over_seeds(heavy=True)
def _refit(own: Any, surrogate: Surrogate, *, plan: Plan) -> Context:
    draws, params, observed = own
    return heavy_map(functools.partial(loop.refit, draws, surrogate, plan=plan))(params, observed)


@over_seeds(heavy=True)
def _refit_strategies(own: Any, strategies: Strategies) -> list[Any]:
    draws, contexts, memories = own
    return [s.refit(draws.strategy, *lane) for s, *lane in _lanes(strategies, memories, contexts)]


@over_seeds()
def _propose(own: Any, strategies: Strategies, index: Array) -> tuple[Array, Array]:
    draws, contexts, memories, status = own
    lanes = _lanes(strategies, memories, contexts, status)
    x, status = zip(*(loop.propose(draws, index, *lane) for lane in lanes), strict=True)
    return jnp.stack(x), jnp.stack(status)


@over_seeds(donate=True)
def _record(own: Any, strategies: Strategies, index: Array, *, heard: bool) -> Any:
    """Store the samples. One that is not `heard` yet, in a batch, is stored at its prediction."""
    contexts, memories, x, y = own
    if heard:
        memories = [loop.observe(*lane) for lane in _lanes(strategies, memories, contexts, x, y)]
    told = y if heard else jnp.full_like(y, jnp.nan)
    return jax.vmap(loop.record, (0, None, 0, 0))(contexts, index, x, told), memories, x, y


@over_seeds(donate=True)
def _condition(
    own: Any, strategies: Strategies, index: Array, *, plan: Plan
) -> tuple[Context, list[Any]]:
    contexts, memories = own
    contexts = jax.vmap(lambda context: context.condition(index))(contexts)
    return contexts, [
        loop.follow(s, memory, context, index, plan.batch > 1)
        for s, memory, context in _lanes(strategies, memories, contexts)
    ]


@over_seeds(heavy=True)
def _assess(own: Any, start: Array, stop: Array, *, longest: int, plan: Plan) -> Array:
    contexts, points, values = own
    test = points[plan.initial :], values[plan.initial :]
    return heavy_map(lambda context: loop.assess(context, test, start, stop, longest, plan))(
        contexts
    )


@over_seeds()
def _conclude(own: Any, *, problem: Problem) -> Trace:
    return jax.vmap(lambda *lane: loop.conclude(problem, *lane))(*own)
