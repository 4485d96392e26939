"""One step of adaptive sampling, phase by phase, and `run`, a scan of it.

Each phase is a pure function for one run. A sweep calls the same phases under `vmap`.
"""

import enum
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxsample import designs, metrics, problems, strategies, surrogates
from jaxsample.errors import InputError
from jaxsample.numerics.arrays import first_best, select, tiled
from jaxsample.numerics.data import Data, Scaling
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.numerics.status import Status
from jaxsample.problems import Problem
from jaxsample.protocols import Plan, Protocol, Stage
from jaxsample.strategies import Context, Strategy, StrategyLike
from jaxsample.surrogates import Surrogate

Code = Int[Array, ""]  # a `Status`


class Trace(Pytree):
    """A finished run. The curves have one entry per sample count, from the initial design on."""

    x: Float[Array, "... budget dim"]  # in physical units, in the order sampled
    y: Float[Array, "... budget"]
    r2: Float[Array, "... counts"]
    rmse: Float[Array, "... counts"]
    status: Int[Array, "..."]  # a `Status`
    wrmse: Float[Array, "... counts"] | None = None  # the RMSE, weighted by the size of the truth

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


class Use(enum.IntEnum):
    """What a random stream is for. Streams are independent, so strategies share designs."""

    DESIGN, TEST, SURROGATE, STRATEGY, REFIT = range(5)


class Draws(Pytree):
    """The keys and candidates that serve from one refit to the next."""

    surrogate: PRNGKeyArray
    strategy: PRNGKeyArray
    proposals: PRNGKeyArray
    candidates: Float[Array, "candidates dim"]


def stream(key: PRNGKeyArray, use: Use, count: Index = 0) -> PRNGKeyArray:
    return jax.random.fold_in(jax.random.fold_in(key, use), count)


def flag(status: Code, failed: ArrayLike, code: Status) -> Code:
    """The status after a check. The first failure is the one kept."""
    return jnp.where((status == Status.OK) & failed, code, status).astype(jnp.int32)


def draw(key: PRNGKeyArray, dim: int, plan: Plan) -> tuple[Array, Array]:
    """The initial design and the test points."""
    design = designs.named(plan.design, stream(key, Use.DESIGN), plan.initial, dim)
    return design, designs.sobol(stream(key, Use.TEST), plan.test_points, dim)


def evaluate(problem: Problem, key: PRNGKeyArray, x: Point) -> Scalar:
    return problem.instance(key)(problem.from_unit(x))


def gather(design: Array, y: Array, test_y: Array) -> tuple[Data, Code]:
    """The initial data, with any non-finite response masked out, and the status so far."""
    status = flag(jnp.int32(0), ~jnp.isfinite(test_y).all(), Status.NONFINITE_RESPONSE)
    status = flag(status, test_y.min() == test_y.max(), Status.CONSTANT_RESPONSE)
    return Data.of(design, y).replace(mask=jnp.isfinite(y)), status


def draw_for_refit(key: PRNGKeyArray, count: Index, dim: int, plan: Plan) -> Draws:
    """The randomness of the refit on `count` samples."""
    surrogate, strategy, candidates, proposals = jax.random.split(stream(key, Use.REFIT, count), 4)
    points = designs.sobol(candidates, plan.candidates, dim)
    return Draws(surrogate, strategy, proposals, points)


def refit(draws: Draws, surrogate: Surrogate, params: Any, observed: Data, plan: Plan) -> Context:
    """Standardise afresh, train the surrogate, and forecast at new candidates."""
    scaling = surrogate.scaling(observed)
    params = surrogate.fit(draws.surrogate, params, scaling.apply(observed))
    return Context.of(surrogate, params, observed, scaling, draws.candidates, plan.conditions)


def propose(
    draws: Draws, count: Index, strategy: Strategy, memory: Any, context: Context, status: Code
) -> tuple[Point, Code]:
    """The strategy's next point or, so that a failed run still ends, the farthest candidate."""
    x = strategy.propose(jax.random.fold_in(draws.proposals, count), memory, context)
    if jnp.shape(x) != context.points.shape[1:]:
        raise InputError(f"The strategy proposed shape {jnp.shape(x)}; propose one point, (dim,).")
    found = jnp.isfinite(x).all()
    status = flag(status, context.model.diverged, Status.FIT_DIVERGED)
    status = flag(status, ~context.model.sound, Status.FIT_FAILED)
    status = flag(status, ~found, Status.NONFINITE_SCORE)
    farthest = context.points[first_best(context.distances)]
    return jnp.where(found, jnp.clip(x, 0, 1), farthest), status


def stand_in(context: Context, x: Point, y: Scalar) -> Scalar:
    """The response or, in place of a non-finite one, the surrogate's prediction."""
    return jnp.where(jnp.isfinite(y), y, context.scaling.restore(context.model.mean(x)))


def observe(strategy: Strategy, memory: Any, context: Context, x: Point, y: Scalar) -> Any:
    return strategy.observe(
        memory, context, x, context.scaling.standardise(stand_in(context, x, y))
    )


def record(context: Context, index: Index, x: Point, y: Scalar) -> Context:
    """Store a sample. The surrogate takes it in at the next `condition` or `refit`."""
    return context.replace(observed=context.observed.with_sample(index, x, stand_in(context, x, y)))


def follow(strategy: Strategy, memory: Any, context: Context, index: Index, pending: bool) -> Any:
    """The strategy's memory once the context has taken in a row: a result, or a pending point."""
    return (strategy.anticipate if pending else strategy.condition)(memory, context, index)


def reveal(observed: Data, responses: Float[Array, "capacity"]) -> Data:
    """The data with a batch's results in place of its predictions."""
    return observed.replace(y=jnp.where(jnp.isfinite(responses), responses, observed.y))


def assess(
    context: Context, test: tuple[Array, Array], start: Index, stop: Index, longest: int, plan: Plan
) -> Float[Array, "longest 3"]:
    """R², RMSE and weighted RMSE at each sample count of a segment, in one pass over the test set.

    Within a batch they stay as they were at its start, since its results come all at once.
    """
    model, scaling, (test_x, test_y) = context.model, context.scaling, test
    steps = jnp.arange(longest if plan.batch == 1 else 1)
    counts = jnp.minimum(start + steps, jnp.maximum(start, stop - 1))
    means = model.surrogate.earlier_means(model.params, model.posterior, context.data, counts)
    truth, predicted = scaling.standardise(test_y), tiled(means, test_x).T
    rmse = scaling.scale * metrics.rmse(truth, predicted)
    # Weights are the truth with its own zero, and scaling both sides leaves them alone.
    zero = scaling.standardise(jnp.zeros_like(rmse[0]))
    wrmse = scaling.scale * metrics.weighted_rmse(truth - zero, predicted - zero)
    scores = jnp.stack([metrics.r2(truth, predicted), rmse, wrmse], axis=1)
    return jnp.broadcast_to(scores, (longest, 3))


def conclude(problem: Problem, observed: Data, y: Array, curves: Array, status: Code) -> Trace:
    """The trace of a run. A failed one keeps its samples, and has NaN for curves."""
    # A bad response is the cause of whatever failed after it.
    status = jnp.where(jnp.isfinite(y).all(), status, Status.NONFINITE_RESPONSE)
    status = flag(status, ~jnp.isfinite(curves[:, 0]).all(), Status.FIT_FAILED)
    r2, rmse, wrmse = jnp.where(status == Status.OK, curves, jnp.nan).T
    return Trace(problem.from_unit(observed.x[: len(y)]), y, r2, rmse, status, wrmse)


def curve_entries(stage: Stage) -> tuple[np.ndarray, np.ndarray]:
    """Which (segment, step) entries of a stage's assessments are not padding."""
    lengths = np.array([max(1, stop - start) for start, stop in stage.segments])
    segment, step = np.nonzero(np.arange(stage.longest) < lengths[:, None])
    return segment, step


def rehearse(
    strategy: Strategy, surrogate: Surrogate, dim: int, plan: Plan, trace: bool = True
) -> None:
    """Raise now for a pairing that cannot work. With `trace`, that takes in one proposal."""

    def first_proposal(key: PRNGKeyArray) -> Any:
        data = Data.of(jnp.zeros((plan.initial, dim)), jnp.zeros(plan.initial))
        if not trace:
            return strategy.init(key, data, plan.budget)
        params, points = surrogate.init(key, data), jnp.zeros((min(plan.candidates, 16), dim))
        context = Context.of(surrogate, params, data, Scaling.of(data), points)
        memory = strategy.refit(key, strategy.init(key, data, plan.budget), context)
        return strategy.propose(key, memory, context)

    strategy.check(surrogate, dim)
    jax.eval_shape(first_proposal, jax.random.key(0))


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
) -> Trace:
    """Sample a problem adaptively, measuring the surrogate's error after every sample.

    A pure function, in JAX's default precision: `jit` it, or `vmap` it over keys or over a
    strategy's numeric settings. `budget` counts the `initial` design; both default to Table 2 of
    Lämmle et al. (2023). The other arguments are those of `sweep`.
    """
    problem, strategy = problems.get(problem), strategies.get(strategy)
    plan = Plan.of(problem.dim, protocol, budget, initial, batch, design)
    strategy.check(surrogate := surrogates.get(surrogate), problem.dim)
    return _run(key, problem, strategy, surrogate, plan)


@functools.partial(jax.jit, static_argnames="plan")
def _run(
    key: PRNGKeyArray, problem: Problem, strategy: Strategy, surrogate: Surrogate, plan: Plan
) -> Trace:
    design, test_x = draw(key, problem.dim, plan)
    simulate = functools.partial(evaluate, problem, key)
    responses, test_y = jax.vmap(simulate)(design), jax.vmap(simulate)(test_x)
    observed, status = gather(design, responses, test_y)
    params = surrogate.init(stream(key, Use.SURROGATE), observed)
    memory = strategy.init(stream(key, Use.STRATEGY), observed, plan.budget)
    responses = jnp.pad(responses, (0, plan.stages()[-1].capacity - plan.initial))

    def sample(draws: Draws, index: Array, last: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
        context, memory, responses, status = state
        x, status = propose(draws, index, strategy, memory, context, status)
        y, heard = simulate(x), (plan.batch == 1) | (index == last)
        memory = select(heard, observe(strategy, memory, context, x, y), memory)
        context = record(context, index, x, jnp.where(heard, y, jnp.nan))
        return context, memory, responses.at[index].set(y), status

    def condition(index: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
        context = state[0].condition(index)
        return context, follow(strategy, state[1], context, index, plan.batch > 1), *state[2:]

    def segment(longest: int, carry: tuple[Any, ...], span: Array) -> tuple[Any, Any]:
        (params, observed, memory, responses, status), (start, stop) = carry, span
        draws = draw_for_refit(key, start, problem.dim, plan)

        def step(index: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
            state = sample(draws, index, stop - 1, state)
            if not plan.conditions:
                return state
            return jax.lax.fori_loop(index, jnp.minimum(index + 1, stop - 1), condition, state)

        context = refit(draws, surrogate, params, observed, plan)
        memory = strategy.refit(draws.strategy, memory, context)
        state = jax.lax.fori_loop(start, stop, step, (context, memory, responses, status))
        context, memory, responses, status = state
        observed = reveal(context.observed, responses[: observed.capacity])
        carry = (context.model.params, observed, strategy.retain(memory), responses, status)
        return carry, assess(context, (test_x, test_y), start, stop, longest, plan)

    curves = []
    for stage in plan.stages():
        (params, observed, memory, responses, status), scores = jax.lax.scan(
            functools.partial(segment, stage.longest),
            (params, observed.grown(stage.capacity), memory, responses, status),
            jnp.array(stage.segments),
        )
        curves.append(scores[curve_entries(stage)])
    return conclude(problem, observed, responses[: plan.budget], jnp.concatenate(curves), status)
