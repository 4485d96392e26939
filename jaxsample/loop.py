"""The order of the phases in a run, written once, and `run`, which compiles all of it together.

An `Engine` decides what becomes of each phase, and a `Source` where points and values come from.
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxsample import metrics, phases, problems, sources, strategies, surrogates
from jaxsample.engine import Engine
from jaxsample.errors import check_setting
from jaxsample.metrics import Metric
from jaxsample.metrics import named as named_metrics
from jaxsample.numerics.control import repeat, when
from jaxsample.numerics.data import Data, Scaling
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.numerics.status import Status
from jaxsample.phases import Code, Draws
from jaxsample.problems import Problem
from jaxsample.protocols import Plan, Protocol, Stage
from jaxsample.sources import Source
from jaxsample.strategies import Context, Strategy, StrategyLike
from jaxsample.surrogates import Surrogate

Belief = tuple[Context, Any]  # the context, and the strategy's memory


class Trace(Pytree):
    """A finished run. The curves have one entry per sample count, from the initial design on."""

    x: Float[Array, "... budget dim"]  # in physical units, in the order sampled
    y: Float[Array, "... budget"]
    r2: Float[Array, "... counts"]
    rmse: Float[Array, "... counts"]
    status: Int[Array, "..."]  # a `Status`
    wrmse: Float[Array, "... counts"] | None = None  # the RMSE, weighted by the size of the truth
    metrics: dict[str, Float[Array, "... counts"]] = dataclasses.field(default_factory=dict)

    @property
    def counts(self) -> Int[np.ndarray, "counts"]:
        """The number of samples at each entry of the curves."""
        budget = self.y.shape[-1]
        return np.arange(budget - self.r2.shape[-1] + 1, budget + 1)

    @property
    def r2_best(self) -> Float[Array, "..."]:
        return metrics.r2_best(self.r2)

    @property
    def r2_area(self) -> Float[Array, "..."]:
        return metrics.r2_area(self.r2)

    @property
    def relative_mse(self) -> Float[Array, "... counts"]:
        return 1 - self.r2


class State(Pytree):
    """What a run carries from one refit to the next."""

    params: Any
    observed: Data
    memory: Any
    responses: Float[Array, "capacity"]
    status: Code


@dataclasses.dataclass(frozen=True)
class Setup:
    """What the runs of one seed share, whatever their strategy, and the way through them."""

    engine: Engine
    source: Source
    surrogate: Surrogate
    plan: Plan
    metrics: Mapping[str, Metric]
    key: PRNGKeyArray
    test: tuple[Array, Array]
    initial: State

    @classmethod
    def of(
        cls,
        engine: Engine,
        key: PRNGKeyArray,
        source: Source,
        surrogate: Surrogate,
        plan: Plan,
        noise: Any,
        metrics: Mapping[str, Metric],
    ) -> Self:
        """`noise` may be None. A surrogate that cannot learn it is told of it."""
        unbatched = dataclasses.replace(plan, batch=1)  # so that every batch size shares programs
        x, y, test_x, test_y = source.initial_data(engine, key, unbatched)
        design, responses, status = engine(phases.gather)(x, y, test_y, plan=unbatched)
        if noise is not None:
            design, responses = engine(phases.add_noise)(
                key, design, responses, test_y, noise, is_told=bool(surrogate.interpolates)
            )
        params = engine(phases.init_surrogate)(key, surrogate, design)
        initial = State(params, design, None, responses, status)
        return cls(engine, source, surrogate, plan, metrics, key, (test_x, test_y), initial)

    @property
    def _effort(self) -> Plan:
        """The plan without what only the start needs, so that more runs share their programs."""
        return dataclasses.replace(self.plan, initial=0, budget=0, test_points=0, design="")

    def start(self, strategy: Strategy) -> State:
        if not strategy.defines("init"):
            return self.initial
        init, design = self.engine(phases.init_strategy), self.initial.observed
        memory = init(self.key, strategy, design, budget=self.plan.budget)
        return self.initial.replace(memory=memory)

    def enter(self, stage: Stage, state: State) -> State:
        grow, cuts = self.engine(phases.grow), self.engine.buckets(stage)
        return state.replace(observed=grow(state.observed, capacity=stage.capacity, cuts=cuts))

    def refitted(self, state: State, count: Index) -> tuple[Draws, Context]:
        engine, plan = self.engine, self._effort
        plan = dataclasses.replace(plan, batch=1, refit_growth=float(plan.conditions))  # likewise
        draws = self.source.draws(engine, self.key, state.observed, count, plan)
        refit = engine(phases.refit)
        return draws, refit(draws, self.surrogate, state.params, state.observed, plan=plan)

    def segment(
        self,
        strategy: Strategy,
        stage: Stage,
        state: State,
        span: Any,
        refitted: tuple[Draws, Context] | None = None,
    ) -> tuple[State, list[Float[Array, "longest _"]]]:
        """Refit, unless that is done; fill the rows of `span`; and score each of those counts."""
        engine, (start, stop), plan = self.engine, span, self._effort
        draws, context = refitted or self.refitted(state, start)

        def fill(carry: tuple[Context, State]) -> tuple[Context, State]:
            fixed = self.key, self.source, strategy, draws, start, stop
            return self.source.fused(engine, sample)(*fixed, *carry, plan=plan)

        context, state = when(start < stop, fill, (context, state))
        observed = context.observed
        if plan.batch > 1:
            observed = engine(phases.reveal)(observed, state.responses)
        tested, sizes = (context, self.test, start, stop), {"longest": stage.longest, "plan": plan}
        scores = [engine(phases.assess)(*tested, **sizes)]
        if functions := tuple(self.metrics.values()):
            scores.append(engine(phases.measure)(*tested, **sizes, functions=functions))
        return state.replace(params=context.model.params, observed=observed), scores

    def finish(self, state: State, curves: Float[Array, "counts scores"]) -> Trace:
        ending = self.source.problem, state.observed, state.responses, curves, state.status
        trace = self.engine(_conclude)(*ending, budget=self.plan.budget, names=tuple(self.metrics))
        return trace.replace(x=self.source.sampled(self.engine, state.observed, trace.x))


def sample(
    engine: Engine,
    key: PRNGKeyArray,
    source: Source,
    strategy: Strategy,
    draws: Draws,
    start: Index,
    stop: Index,
    context: Context,
    state: State,
    plan: Plan,
) -> tuple[Context, State]:
    """The steps from one refit to the next."""

    def step(index: Any, carry: tuple[Belief, Array, Code]) -> tuple[Belief, Array, Code]:
        (context, memory), responses, status = carry
        x, status = source.proposer(engine)(draws, index, strategy, memory, context, status)
        y, responses, status = source.respond(engine, key, x, responses, index, status)
        belief = take_in(
            *(engine, strategy, (context, memory), index, x, y),
            heard=plan.batch == 1 or index + 1 == stop,  # a batch's results come all at once
            conditions=plan.conditions and index + 1 < stop,  # or else the refit takes it in
            pending=plan.batch > 1,
        )
        return belief, responses, status

    belief = brief(engine, draws.strategy, strategy, state.memory, context)
    carry = repeat(start, stop, step, (belief, state.responses, state.status))
    (context, memory), responses, status = carry
    if strategy.defines("retain"):
        memory = engine(phases.retain)(strategy, memory)
    return context, state.replace(memory=memory, responses=responses, status=status)


def brief(
    engine: Engine, key: PRNGKeyArray, strategy: Strategy, memory: Any, context: Context
) -> Belief:
    """Show a strategy a new context."""
    if strategy.defines("refit"):
        memory = engine(phases.refit_strategy)(key, strategy, memory, context)
    return context, memory


def take_in(
    engine: Engine,
    strategy: Strategy,
    belief: Belief,
    index: Index,
    x: Point,
    y: Scalar,
    *,
    heard: Bool[ArrayLike, ""],
    conditions: Bool[ArrayLike, ""] = True,
    pending: bool,
) -> Belief:
    """Add a sample as row `index`, with its result if that is `heard`, or else its prediction."""
    context, memory = belief

    def observe(memory: Any) -> Any:
        return engine(phases.observe, donate=1)(strategy, memory, context, x, y)

    def condition(belief: Belief) -> Belief:
        context, memory = engine(phases.condition, donate=0)(belief[0], index), belief[1]
        if strategy.defines("condition", "anticipate"):
            follow = engine(phases.follow, donate=1)
            memory = follow(strategy, memory, context, index, pending=pending)
        return context, memory

    if strategy.defines("observe"):
        memory = when(heard, observe, memory)
    observed = engine(phases.record)(context, index, x, y, heard)
    return when(conditions, condition, (context.replace(observed=observed), memory))


def _conclude(
    problem: Problem,
    observed: Data,
    responses: Array,
    curves: Array,
    status: Code,
    budget: int,
    names: tuple[str, ...],
) -> Trace:
    """The trace of a run. A failed one keeps its samples, and has NaN for curves."""
    y = responses[:budget]
    status = phases.flag(status, ~jnp.isfinite(curves[:, 0]).all(), Status.FIT_FAILED)
    r2, rmse, wrmse, *others = jnp.where(status == Status.OK, curves, jnp.nan).T
    x = problem.from_unit(observed.x[:budget])
    return Trace(x, y, r2, rmse, status, wrmse, dict(zip(names, others, strict=True)))


def rehearse(
    strategy: Strategy, surrogate: Surrogate, dim: int, plan: Plan, trace: bool = True
) -> None:
    """Raise now for a pairing that cannot work. With `trace`, that takes in one proposal."""

    def first_proposal() -> Any:
        key = jax.random.key(0)
        data = Data.of(jnp.zeros((plan.initial, dim)), jnp.zeros(plan.initial))
        if not trace:
            return strategy.init(key, data, plan.budget)
        params, points = surrogate.init(key, data), jnp.zeros((min(plan.candidates, 16), dim))
        context = Context.of(surrogate, params, data, Scaling.of(data), points)
        memory = strategy.refit(key, strategy.init(key, data, plan.budget), context)
        return strategy.propose(key, memory, context)

    strategy.check(surrogate, dim)
    jax.eval_shape(first_proposal)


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
    design: str = "lhs",
    noise: Float[ArrayLike, ""] = 0.0,
    metrics: Any = (),
) -> Trace:
    """Sample a problem adaptively, measuring the surrogate's error after every sample.

    A pure function, in JAX's default precision: `jit` it, or `vmap` it over keys or over a
    strategy's numeric settings. `budget` counts the `initial` design; both default to Table 2 of
    Lämmle et al. (2023). The other arguments are those of `sweep`. A problem that is not
    traceable is called back from the compiled run.
    """
    problem, strategy = problems.get(problem), strategies.get(strategy)
    plan = sources.plan_for(problem, protocol, budget, initial, batch, design)
    strategy.check(surrogate := surrogates.get(surrogate), problem.dim)
    check_setting("noise", noise)
    problems.warn_if_random(problem)
    share = None if isinstance(noise, int | float) and not noise else noise
    measured = tuple(named_metrics(metrics).items())
    return _run(key, problem, strategy, surrogate, plan, share, measured)


@functools.partial(jax.jit, static_argnames=("problem", "plan", "measured"))
def _run(
    key: PRNGKeyArray,
    problem: Problem,
    strategy: Strategy,
    surrogate: Surrogate,
    plan: Plan,
    noise: Any,
    measured: tuple[tuple[str, Metric], ...],
) -> Trace:
    source = sources.of(problem, plan)
    setup = Setup.of(Engine(), key, source, surrogate, plan, noise, dict(measured))
    state, curves = setup.start(strategy), []
    for stage in plan.stages():
        segment = functools.partial(setup.segment, strategy, stage)
        state, scores = jax.lax.scan(segment, setup.enter(stage, state), jnp.array(stage.segments))
        is_scored = np.arange(stage.longest) < np.array(stage.lengths)[:, None]
        curves.append(jnp.concatenate(scores, axis=-1)[is_scored])
    return setup.finish(state, jnp.concatenate(curves))
