"""The order of the phases in a run, written once.

An `Engine` decides what becomes of each phase, and a `Source` where points and values come from.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxsample import metrics, phases
from jaxsample.engine import Engine
from jaxsample.metrics import Metric
from jaxsample.numerics.control import repeat, when
from jaxsample.numerics.data import Data, Scaling
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.numerics.status import Status
from jaxsample.phases import Draws, Health
from jaxsample.problems import Problem
from jaxsample.protocols import Plan, Stage
from jaxsample.sources import Source
from jaxsample.strategies import Context, Strategy, checks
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
    health: Health | None = None  # counts of the steps that went wrong; a sweep does not keep them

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
    health: Health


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
        design, responses, health = engine(phases.gather)(x, y, test_y, plan=unbatched)
        if noise is not None:
            design, responses = engine(phases.add_noise)(
                key, design, responses, test_y, noise, is_told=bool(surrogate.interpolates)
            )
        params = engine(phases.init_surrogate)(key, surrogate, design)
        initial = State(params, design, None, responses, health)
        return cls(engine, source, surrogate, plan, metrics, key, (test_x, test_y), initial)

    @property
    def effort(self) -> Plan:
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
        engine, plan = self.engine, self.effort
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
        engine, (start, stop), plan = self.engine, span, self.effort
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
        ending = self.source.problem, state.observed, state.responses, curves, state.health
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

    def step(index: Any, carry: tuple[Belief, Array, Health]) -> tuple[Belief, Array, Health]:
        (context, memory), responses, health = carry
        x, health = source.proposer(engine)(draws, index, strategy, memory, context, health)
        y, responses, health = source.respond(engine, key, x, responses, index, health)
        return (
            follow(engine, strategy, (context, memory), index, stop, x, y, plan),
            responses,
            health,
        )

    belief = brief(engine, draws.strategy, strategy, state.memory, context)
    carry = repeat(start, stop, step, (belief, state.responses, state.health))
    (context, memory), responses, health = carry
    if strategy.defines("retain"):
        memory = engine(phases.retain)(strategy, memory)
    return context, state.replace(memory=memory, responses=responses, health=health)


def follow(
    engine: Engine,
    strategy: Strategy,
    belief: Belief,
    index: Any,
    stop: Any,
    x: Point,
    y: Scalar,
    plan: Plan,
) -> Belief:
    """`take_in`, for a run whose next refit is on `stop` samples."""
    return take_in(
        *(engine, strategy, belief, index, x, y),
        heard=plan.batch == 1 or index + 1 == stop,  # a batch's results come all at once
        conditions=plan.conditions and index + 1 < stop,  # or else the refit takes it in
        pending=plan.batch > 1,
    )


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
            memory = engine(phases.follow, donate=1)(
                strategy, memory, context, index, pending=pending
            )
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
    health: Health,
    budget: int,
    names: tuple[str, ...],
) -> Trace:
    """The trace of a run. A failed one keeps its samples, and has NaN for curves."""
    y = responses[:budget]
    status = health.flagged(~jnp.isfinite(curves[:, 0]).all(), Status.FIT_FAILED).status
    r2, rmse, wrmse, *others = jnp.where(status == Status.OK, curves, jnp.nan).T
    x = problem.from_unit(observed.x[:budget])
    return Trace(x, y, r2, rmse, status, wrmse, dict(zip(names, others, strict=True)), health)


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
        with checks.named_in_errors(strategy):
            memory = strategy.refit(key, strategy.init(key, data, plan.budget), context)
            return strategy.propose(key, memory, context)

    strategy.check(surrogate, dim)
    jax.eval_shape(first_proposal)
