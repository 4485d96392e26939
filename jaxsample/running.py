"""`run`: the whole loop as one pure function."""

import functools
import warnings
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float, PRNGKeyArray

from jaxsample import problems, sources, strategies, surrogates
from jaxsample.engine import Engine
from jaxsample.errors import check_setting
from jaxsample.loop import Setup, Trace
from jaxsample.metrics import Metric
from jaxsample.metrics import named as named_metrics
from jaxsample.problems import Problem
from jaxsample.protocols import Plan, Protocol
from jaxsample.strategies import Strategy, StrategyLike, checks
from jaxsample.surrogates import Surrogate


class Arguments(NamedTuple):
    """Those of a run, with names resolved and values checked. The first two are static."""

    problem: Problem
    plan: Plan
    strategy: Strategy
    surrogate: Surrogate
    design: Any
    noise: Any

    @classmethod
    def of(
        cls, problem: Any, strategy: Any, surrogate: Any, noise: Any, design: Any, **sizes: Any
    ) -> Self:
        """`sizes` are the other arguments of `sources.plan_for`."""
        problem, strategy = problems.get(problem), strategies.get(strategy)
        plan = sources.plan_for(problem, design=design, **sizes)
        strategy.check(surrogate := surrogates.get(surrogate), problem.dim)
        check_setting("noise", noise)
        problems.warn_if_random(problem)
        share = None if isinstance(noise, int | float) and not noise else noise
        return cls(problem, plan, strategy, surrogate, sources.given_design(problem, design), share)

    def setup(self, key: PRNGKeyArray, metrics: dict[str, Metric]) -> Setup:
        source = sources.of(self.problem, self.plan, self.design)
        return Setup.of(Engine(), key, source, self.surrogate, self.plan, self.noise, metrics)


def run(
    key: PRNGKeyArray,
    problem: str | Problem,
    strategy: StrategyLike = "guess",
    surrogate: str | Surrogate = "gp",
    *,
    budget: int | None = None,
    initial: int | None = None,
    protocol: str | Protocol = "fast",
    batch: int = 1,
    design: str | Float[ArrayLike, "n dim"] = "lhs",
    noise: Float[ArrayLike, ""] = 0.0,
    metrics: Any = (),
) -> Trace:
    """Sample a problem adaptively, measuring the surrogate's error after every sample.

    A pure function, in JAX's default precision: `jit` it, or `vmap` it over keys or over a
    strategy's numeric settings. `budget` counts the `initial` design; both default to Table 2 of
    Lämmle et al. (2023). The other arguments are those of `sweep`. A problem that is not
    traceable is called back from the compiled run.
    """
    sizes = {"budget": budget, "initial": initial, "protocol": protocol, "batch": batch}
    given = Arguments.of(problem, strategy, surrogate, noise, design, **sizes)
    traced = _with_a_warning_if_differentiated(given, given[2:])
    trace = _run(key, given.problem, given.plan, tuple(named_metrics(metrics).items()), *traced)
    if not isinstance(trace.status, jax.core.Tracer) and (name := checks.own_name(given.strategy)):
        steps = given.plan.budget - given.plan.initial
        if complaint := odd_scores(name, jax.device_get(trace.health), steps):
            warnings.warn(complaint, stacklevel=2)
    return trace


@functools.partial(jax.jit, static_argnums=(1, 2, 3))
def _run(
    key: PRNGKeyArray,
    problem: Problem,
    plan: Plan,
    metrics: tuple[tuple[str, Metric], ...],
    strategy: Strategy,
    *others: Any,
) -> Trace:
    setup = Arguments(problem, plan, strategy, *others).setup(key, dict(metrics))
    state, curves = setup.start(strategy), []
    for stage in plan.stages():
        segment = functools.partial(setup.segment, strategy, stage)
        state, scores = jax.lax.scan(segment, setup.enter(stage, state), jnp.array(stage.segments))
        is_scored = np.arange(stage.longest) < np.array(stage.lengths)[:, None]
        curves.append(jnp.concatenate(scores, axis=-1)[is_scored])
    return setup.finish(state, jnp.concatenate(curves))


def odd_scores(name: str, health: Any, steps: int) -> str | None:
    """What is wrong with a strategy at most of the steps of any run, by their `Health`."""
    if np.any(2 * health.mostly_nan > steps):
        return (
            f"The strategy {name} scores NaN at most candidates, which are passed over. Look for a "
            "root or a logarithm of a negative number, or 0 / 0; js.acquisition shows where."
        )
    if np.any(2 * health.constant > steps):
        return (
            f"The strategy {name} gives all candidates the same score, so it takes them in their "
            "order. Make the score depend on the candidate, and see that it does not underflow."
        )
    return None


def _with_a_warning_if_differentiated(given: Arguments, tree: Any) -> Any:
    """JAX would silently give zero, or leave a part of the derivative out."""
    if checks.takes_the_best(given.strategy) or not checks.own_name(given.strategy):
        gap = "the best candidate is taken, and that choice has a derivative of zero"
    elif type(given.surrogate).fit.__module__.startswith("jaxsample."):
        gap = "the fit of the surrogate's parameters is not differentiated"
    else:
        return tree

    @jax.custom_jvp
    def watched(leaf: Any) -> Any:
        return leaf

    @watched.defjvp
    def _(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
        warnings.warn(f"A derivative through js.run is incomplete: {gap}.", stacklevel=1)
        return primals[0], tangents[0]

    def watch(leaf: Any) -> Any:
        is_real = isinstance(leaf, jax.core.Tracer) and jnp.issubdtype(leaf.dtype, jnp.floating)
        return watched(leaf) if is_real else leaf

    return jax.tree.map(watch, tree)
