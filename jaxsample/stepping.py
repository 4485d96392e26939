"""The loop, one step at a time. These are pure functions, made of the phases that `run` uses."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxsample import loop, phases
from jaxsample.engine import Engine
from jaxsample.errors import InputError
from jaxsample.numerics.arrays import safe_sqrt, tiled
from jaxsample.numerics.control import repeat, when
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Point, Scalar
from jaxsample.numerics.status import Status
from jaxsample.phases import Draws, Health
from jaxsample.problems import Problem
from jaxsample.protocols import Plan, Protocol
from jaxsample.running import Arguments
from jaxsample.sources import Source
from jaxsample.strategies import Context, Continuous, Strategy, StrategyLike
from jaxsample.surrogates import Surrogate

F = TypeVar("F", bound=Callable[..., Any])
Count = Int[Array, ""]

_ENGINE = Engine()
_GUESTS = 64  # how many points at a time join the candidates, to be scored among them


class State(Pytree):
    """A run between two samples. `replace(strategy=...)` gives its strategy other numbers."""

    key: PRNGKeyArray
    strategy: Strategy
    context: Context  # what the strategy sees
    memory: Any  # the strategy's
    count: Count  # of the samples so far
    fitted_on: Count  # how many there were at the latest refit
    retained: Any  # the memory before that refit
    draws: Draws
    responses: Float[Array, "capacity"]
    health: Health
    source: Source
    test: tuple[Array, Array]
    plan: Plan = static()

    @property
    def x(self) -> Float[Array, "budget dim"]:
        """The samples, in the problem's units. Rows from `count` on are NaN."""
        return _precisely(self, self._samples)[0]

    @property
    def y(self) -> Float[Array, "budget"]:
        """Their results, likewise."""
        return _precisely(self, self._samples)[1]

    def _samples(self) -> tuple[Array, Array]:
        budget = self.plan.budget
        is_sampled = jnp.arange(budget) < self.count[..., None]
        x = self.source.problem.from_unit(self.context.observed.x[..., :budget, :])
        y = self.responses[..., :budget]
        return jnp.where(is_sampled[..., None], x, jnp.nan), jnp.where(is_sampled, y, jnp.nan)

    @property
    def status(self) -> Int[Array, ""]:
        """A `Status`."""
        return self.health.status

    @property
    def done(self) -> Bool[Array, ""]:
        """Whether the budget is spent. Further steps then change nothing."""
        return self.count >= self.plan.budget

    @property
    def _next_refit(self) -> Count:
        stops = np.array([stop for stage in self.plan.stages() for _, stop in stage.segments])
        return jnp.min(stops, where=stops > self.fitted_on, initial=self.plan.budget)


class Info(Pytree):
    """What came of a step. Under `jit`, what is not used is not computed."""

    x: Point  # the new sample, in the problem's units; NaN once the budget is spent
    y: Scalar
    count: Count  # of the samples, with this one
    r2: Scalar  # on the test points, with this sample; NaN once the run has failed
    rmse: Scalar
    wrmse: Scalar
    refitted: Bool[Array, ""]  # whether the surrogate was trained again
    status: Int[Array, ""]


def init(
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
) -> State:
    """A run whose initial design is sampled and fitted. The arguments are those of `run`."""
    sizes = {"budget": budget, "initial": initial, "protocol": protocol, "batch": batch}
    return begin(key, *Arguments.of(problem, strategy, surrogate, noise, design, **sizes))


@functools.partial(jax.jit, static_argnums=(1, 2))
def begin(key: PRNGKeyArray, problem: Problem, plan: Plan, strategy: Strategy, *rest: Any) -> State:
    setup = Arguments(problem, plan, strategy, *rest).setup(key, {})
    # A state keeps its shapes, so the capacities of a long run's earlier stages become buckets.
    *earlier, last = plan.stages()
    stage = dataclasses.replace(
        last, cuts=tuple(sorted({*(s.capacity for s in earlier), *last.cuts}))
    )
    start, count = setup.enter(stage, setup.start(strategy)), jnp.int32(plan.initial)
    draws, context = setup.refitted(start, count)
    _, memory = loop.brief(_ENGINE, draws.strategy, strategy, start.memory, context)
    parts = start.memory, draws, start.responses, start.health, setup.source, setup.test
    return State(key, strategy, context, memory, count, count, *parts, plan)


def _in_its_precision(function: F) -> F:
    """A stored run's state is in float64, even where JAX is set to float32."""

    @functools.wraps(function)
    def call(state: State, *arguments: Any, **keywords: Any) -> Any:
        if not isinstance(state, State):
            raise InputError(f"{state!r:.60} is no state; give one from js.init or js.step.")
        if state.count.ndim:
            raise InputError(f"The state is {state.count.shape} states; use jax.vmap for several.")
        return _precisely(state, lambda: function(state, *arguments, **keywords))

    return call  # type: ignore[return-value]


def _precisely(state: State, compute: Callable[[], Any]) -> Any:
    """JAX cannot go on with float64 arrays while it is set to float32, so those become NumPy's."""
    is_double = state.responses.dtype == np.float64
    with jax.enable_x64(is_double):
        result = compute()
    if not is_double or jnp.result_type(float) == np.float64:
        return result

    def is_state(part: Any) -> bool:
        return isinstance(part, State)

    return jax.tree.map(lambda p: p if is_state(p) else jax.device_get(p), result, is_leaf=is_state)


def _proposal(state: State) -> tuple[Point, Health]:
    belief = state.memory, state.context
    propose = state.source.proposer(_ENGINE)
    return propose(state.draws, state.count, state.strategy, *belief, state.health)


def _with_sample(state: State, x: Point, y: Scalar, responses: Array, health: Health) -> State:
    """Take a sample in, and refit if that is due."""
    belief, index, stop = (state.context, state.memory), state.count, state._next_refit
    context, memory = loop.follow(_ENGINE, state.strategy, belief, index, stop, x, y, state.plan)
    changes = {"context": context, "memory": memory, "responses": responses, "health": health}
    return when(index + 1 == stop, _refitted, state.replace(count=index + 1, **changes))


def _refitted(state: State) -> State:
    model, observed = state.context.model, state.context.observed
    if state.plan.batch > 1:
        observed = phases.reveal(observed, state.responses)
    retained = phases.retain(state.strategy, state.memory)
    now = loop.State(model.params, observed, retained, state.responses, state.health)
    shared: Any = _ENGINE, state.source, model.surrogate, state.plan, {}, state.key, state.test
    draws, context = loop.Setup(*shared, initial=now).refitted(now, state.count)  # type: ignore[misc]
    _, memory = loop.brief(_ENGINE, draws.strategy, state.strategy, retained, context)
    changes = {"context": context, "memory": memory, "retained": retained, "draws": draws}
    return state.replace(fitted_on=state.count, **changes)


@_in_its_precision
@jax.jit
def step(state: State) -> tuple[State, Info]:
    """Choose a point, evaluate the problem there, and take the result in."""

    def sampled(state: State) -> State:
        x, health = _proposal(state)
        where = state.key, x, state.responses, state.count, health
        return _with_sample(state, x, *state.source.respond(_ENGINE, *where))

    new = when(~state.done, sampled, state)
    known = new.count if new.plan.batch == 1 else new.fitted_on
    (scores,) = phases.assess(new.context, new.test, known, known, 1, new.plan)
    r2, rmse, wrmse = jnp.where(new.status == Status.OK, scores, jnp.nan)
    x, y = (rows.at[state.count].get(mode="fill", fill_value=np.nan) for rows in (new.x, new.y))
    return new, Info(x, y, new.count, r2, rmse, wrmse, new.fitted_on > state.fitted_on, new.status)


@_in_its_precision
@jax.jit
def ask(state: State) -> Point:
    """The point that `step` would sample, in the problem's units."""
    return state.source.problem.from_unit(_proposal(state)[0])


@_in_its_precision
def tell(state: State, x: Float[ArrayLike, "dim"], y: Float[ArrayLike, ""]) -> State:
    """The state with a result at any point. No noise is added to it."""
    points = _on_the_cube(state, x, is_one=True)
    if len(points) != 1 or np.size(y) != 1:
        raise InputError(f"x has shape {np.shape(x)}, and y {np.shape(y)}; tell one at a time.")
    if not isinstance(state.count, jax.core.Tracer) and state.done:
        raise InputError(f"The budget of {state.plan.budget} is spent; give js.init a larger one.")
    return _tell(state, points[0], jnp.asarray(y, points.dtype).reshape(()))


@jax.jit
def _tell(state: State, x: Point, y: Scalar) -> State:
    def told(state: State) -> State:
        model, quiet = state.context.model, state.responses.at[state.count].set(0)
        health = state.health.flagged(model.diverged, Status.FIT_DIVERGED)
        health = health.flagged(~model.sound, Status.FIT_FAILED)
        return _with_sample(state, x, *phases.receive(y, quiet, state.count, health))

    return when(~state.done, told, state)


def _on_the_cube(state: State, points: Any, is_one: bool = False) -> Float[Array, "n dim"]:
    problem, x = state.source.problem, jnp.asarray(points, state.responses.dtype)
    if x.ndim < 2 and (is_one or problem.dim == 1 or x.size == problem.dim):
        x = x.reshape((1, -1) if is_one or problem.dim > 1 else (-1, 1))
    if x.ndim != 2 or x.shape[1] != problem.dim:
        raise InputError(f"The points have shape {np.shape(points)}; give (n, {problem.dim}).")
    return problem.to_unit(x)


@_in_its_precision
def predict(
    state: State, points: Float[ArrayLike, "n dim"]
) -> tuple[Float[Array, "n"], Float[Array, "n"]]:
    """The surrogate's mean and standard deviation. Points and values are in the problem's units."""
    return _predict(state.context, _on_the_cube(state, points))


@jax.jit
def _predict(context: Context, unit: Array) -> tuple[Array, Array]:
    mean, variance = tiled(context.model.predict, unit)
    return context.scaling.restore(mean), context.scaling.scale * safe_sqrt(variance)


@_in_its_precision
def acquisition(state: State, points: Float[ArrayLike, "n dim"]) -> Float[Array, "n"]:
    """The strategy's score at each of some points, in the problem's units.

    A strategy that only scores its candidates, such as `tead`, scores these among them. So its
    values vary a little with the other points.
    """
    try:
        return _acquisition(state, _on_the_cube(state, points))
    except NotImplementedError:
        name = type(state.strategy).__name__
        raise InputError(f"{name} proposes points without scoring any; use js.ask.") from None


@jax.jit
def _acquisition(state: State, unit: Array) -> Array:
    strategy, context = state.strategy, state.context
    if isinstance(strategy, Continuous):
        return tiled(strategy.landscape(state.memory, context), unit)

    def among_candidates(guests: Array) -> Array:
        """The steps since the refit are taken again, with other candidates."""
        points, observed = context.points.at[: len(guests)].set(guests), context.observed
        fit = context.model.surrogate, context.model.params
        then = Context.of(
            *fit, observed.first(state.fitted_on), context.scaling, points, context.cache
        )

        def again(row: Array, belief: loop.Belief) -> loop.Belief:
            sample = observed.x[row], state.responses[row]
            return loop.follow(
                _ENGINE, strategy, belief, row, state._next_refit, *sample, state.plan
            )

        belief = loop.brief(_ENGINE, state.draws.strategy, strategy, state.retained, then)
        now, memory = repeat(state.fitted_on, state.count, again, belief)
        return strategy.scores(memory, now)[: len(guests)]

    # Each group is spread over the points, so that it does not crowd one place of the domain.
    size = min(_GUESTS, len(unit), len(context.points))
    groups = jnp.resize(unit, (size, -(-len(unit) // size), unit.shape[1])).swapaxes(0, 1)
    return jax.lax.map(among_candidates, groups).T.ravel()[: len(unit)]
