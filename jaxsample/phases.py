"""The phases of adaptive sampling, each a pure function for one run. `loop` gives their order."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxsample import designs, metrics
from jaxsample.errors import InputError
from jaxsample.metrics import Metric
from jaxsample.numerics.arrays import first_best, tiled
from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.numerics.status import Status
from jaxsample.numerics.streams import Use, stream
from jaxsample.problems import Problem
from jaxsample.protocols import Plan
from jaxsample.strategies import Context, Strategy, checks
from jaxsample.surrogates import Surrogate

Code = Int[Array, ""]  # a `Status`
Response = tuple[Scalar, Float[Array, "capacity"], "Health"]  # with all so far


class Draws(Pytree):
    """The keys and candidates that serve from one refit to the next."""

    surrogate: PRNGKeyArray
    strategy: PRNGKeyArray
    proposals: PRNGKeyArray
    candidates: Float[Array, "candidates dim"]


class Health(Pytree):
    """How a run has gone: its status, and counts of its steps."""

    status: Code
    sound: Int[Array, ""]  # before any failure
    # These two are counted for the user's own strategies.
    mostly_nan: Int[Array, ""]  # at which most candidates scored NaN
    constant: Int[Array, ""]  # at which all had one score

    def flagged(self, failed: ArrayLike, code: Status) -> "Health":
        """After a check. The first failure is the one kept."""
        status = jnp.where((self.status == Status.OK) & failed, code, self.status)
        return self.replace(status=status.astype(jnp.int32))


def draw(key: PRNGKeyArray, dim: int, plan: Plan) -> tuple[Array, Array]:
    """The initial design and the test points."""
    design = designs.named(plan.design, stream(key, Use.DESIGN), plan.initial, dim)
    return design, designs.sobol(stream(key, Use.TEST), plan.test_points, dim)


def evaluate(problem: Problem, key: PRNGKeyArray, x: Point) -> Scalar:
    return problem.instance(key)(problem.from_unit(x))


def evaluate_initial(problem: Problem, key: PRNGKeyArray, design: Array, test: Array) -> Any:
    values = tiled(problem.instance(key), problem.from_unit(jnp.concatenate([design, test])))
    return jnp.split(values, [len(design)])


def respond(
    problem: Problem, key: PRNGKeyArray, x: Point, responses: Array, index: Index, health: Health
) -> Response:
    return receive(evaluate(problem, key, x), responses, index, health)


def receive(y: Scalar, responses: Array, index: Index, health: Health) -> Response:
    """Until it is sampled, a row of `responses` holds the noise that it will get."""
    y += responses[index]
    health = health.flagged(~jnp.isfinite(y), Status.NONFINITE_RESPONSE)
    health = health.replace(sound=health.sound + (health.status == Status.OK))
    return y, responses.at[index].set(y), health


def gather(design: Array, y: Array, test_y: Array, plan: Plan) -> tuple[Data, Array, Health]:
    """The initial data with any non-finite response masked out, room for all responses, and the
    health so far.
    """
    finite = jnp.isfinite(y).all() & jnp.isfinite(test_y).all()
    health = Health(*jnp.zeros(4, jnp.int32)).flagged(~finite, Status.NONFINITE_RESPONSE)
    health = health.flagged(test_y.min() == test_y.max(), Status.CONSTANT_RESPONSE)
    responses = jnp.pad(y, (0, plan.stages()[-1].capacity - len(y)))
    return Data.of(design, y).replace(mask=jnp.isfinite(y)), responses, health


def add_noise(
    key: PRNGKeyArray, design: Data, responses: Array, test_y: Array, share: Scalar, is_told: bool
) -> tuple[Data, Array]:
    """Each row has a draw of its own, whatever the strategy, the design's size and the budget."""
    std = (share * test_y.std()).astype(responses.dtype)
    keys = jax.vmap(lambda row: stream(key, Use.NOISE, row))(jnp.arange(len(responses)))
    responses += std * jax.vmap(lambda key: jax.random.normal(key, dtype=std.dtype))(keys)
    variance = jnp.full_like(design.noise, is_told * std**2)
    return design.replace(y=responses[: design.capacity], noise=variance), responses


def init_surrogate(key: PRNGKeyArray, surrogate: Surrogate, design: Data) -> Any:
    return surrogate.init(stream(key, Use.SURROGATE), design)


def init_strategy(key: PRNGKeyArray, strategy: Strategy, design: Data, budget: int) -> Any:
    return strategy.init(stream(key, Use.STRATEGY), design, budget)


def grow(observed: Data, capacity: int, cuts: tuple[int, ...]) -> Data:
    noise = jnp.full(capacity, observed.noise[0])  # the same in every row, sampled or not
    return observed.grown(capacity).replace(cuts=cuts, noise=noise)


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


def refit_strategy(key: PRNGKeyArray, strategy: Strategy, memory: Any, context: Context) -> Any:
    return strategy.refit(key, memory, context)


def propose(
    draws: Draws, count: Index, strategy: Strategy, memory: Any, context: Context, health: Health
) -> tuple[Point, Health]:
    """The strategy's next point or, so that a failed run still ends, the farthest candidate."""
    with checks.named_in_errors(strategy):
        key = jax.random.fold_in(draws.proposals, count)
        x, scores = checks.proposal_and_scores(strategy, key, memory, context)
        if jnp.shape(x) != context.points.shape[1:]:
            raise InputError(f"The proposal has shape {jnp.shape(x)}; propose one point, (dim,).")
    found = jnp.isfinite(x).all()
    health = health.flagged(context.model.diverged, Status.FIT_DIVERGED)
    health = health.flagged(~context.model.sound, Status.FIT_FAILED)
    health = health.flagged(~found, Status.NONFINITE_SCORE)
    if scores is not None:
        health = _examined(health, jnp.asarray(scores, context.points.dtype), context.allowed)
    farthest = context.points[first_best(context.distances)]
    return jnp.where(found, jnp.clip(x, 0, 1), farthest), health


def _examined(health: Health, scores: Float[Array, "n"], allowed: Bool[Array, "n"]) -> Health:
    """Once the problem or the fit has failed, the scores are not the strategy's fault."""
    counts = (health.status == Status.OK) | (health.status == Status.NONFINITE_SCORE)
    is_number = allowed & ~jnp.isnan(scores)
    low, high = (
        scores.min(where=is_number, initial=jnp.inf),
        scores.max(where=is_number, initial=-jnp.inf),
    )
    return health.replace(
        mostly_nan=health.mostly_nan + (counts & (2 * is_number.sum() < allowed.sum())),
        constant=health.constant + (counts & (low == high) & (is_number.sum() > 1)),
    )


def stand_in(context: Context, x: Point, y: Scalar) -> Scalar:
    """The response or, in place of a non-finite one, the surrogate's prediction."""
    return jnp.where(jnp.isfinite(y), y, context.scaling.restore(context.model.mean(x)))


def observe(strategy: Strategy, memory: Any, context: Context, x: Point, y: Scalar) -> Any:
    return strategy.observe(
        memory, context, x, context.scaling.standardise(stand_in(context, x, y))
    )


def record(context: Context, index: Index, x: Point, y: Scalar, heard: Bool[ArrayLike, ""]) -> Data:
    """The data with a sample. One that is not `heard` of yet is stored at its prediction."""
    y = stand_in(context, x, jnp.where(heard, y, jnp.nan))
    if (gradients := context.observed.gradient) is None:
        return context.observed.with_sample(index, x, y)
    # A result's gradient is in its row already. A pending run will bring the kind that others did.
    is_told = jnp.any(context.observed.mask[:, None] & ~jnp.isnan(gradients), axis=0)
    expected = jnp.where(is_told, context.scaling.scale * jax.grad(context.model.mean)(x), jnp.nan)
    return context.observed.with_sample(index, x, y, jnp.where(heard, gradients[index], expected))


def condition(context: Context, index: Index) -> Context:
    return context.condition(index)


def follow(strategy: Strategy, memory: Any, context: Context, index: Index, pending: bool) -> Any:
    """The strategy's memory once the context has taken in a row: a result, or a pending point."""
    return (strategy.anticipate if pending else strategy.condition)(memory, context, index)


def retain(strategy: Strategy, memory: Any) -> Any:
    return strategy.retain(memory)


def reveal(observed: Data, responses: Float[Array, "budget"]) -> Data:
    """The data with a batch's results in place of its predictions."""
    responses = responses[: observed.capacity]
    return observed.replace(y=jnp.where(jnp.isfinite(responses), responses, observed.y))


def _counts(start: Index, stop: Index, longest: int, plan: Plan) -> Int[Array, "steps"]:
    """Within a batch, scores stay as they were at its start, since its results come all at once."""
    steps = jnp.arange(longest if plan.batch == 1 else 1)
    return jnp.minimum(start + steps, jnp.maximum(start, stop - 1))


def assess(
    context: Context, test: tuple[Array, Array], start: Index, stop: Index, longest: int, plan: Plan
) -> Float[Array, "longest 3"]:
    """R², RMSE and weighted RMSE at each sample count of a segment, in one pass over the tests."""
    model, scaling, (test_x, test_y) = context.model, context.scaling, test
    counts = _counts(start, stop, longest, plan)
    means = model.surrogate.past_means(model.params, model.posterior, context.data, counts, test_x)
    truth, predicted = scaling.standardise(test_y), means.T
    rmse = scaling.scale * metrics.rmse(truth, predicted)
    # Weights are the truth with its own zero, and scaling both sides leaves them alone.
    zero = scaling.standardise(jnp.zeros_like(rmse[0]))
    wrmse = scaling.scale * metrics.weighted_rmse(truth - zero, predicted - zero)
    scores = jnp.stack([metrics.r2(truth, predicted), rmse, wrmse], axis=1)
    return jnp.broadcast_to(scores, (longest, 3))


def measure(
    context: Context,
    test: tuple[Array, Array],
    start: Index,
    stop: Index,
    longest: int,
    plan: Plan,
    functions: tuple[Metric, ...],
) -> Float[Array, "longest metrics"]:
    """Like `assess`, for metrics of the mean and the standard deviation in the problem's units."""
    model, scaling, (test_x, test_y) = context.model, context.scaling, test
    counts = _counts(start, stop, longest, plan)
    moments = model.surrogate.earlier_moments(model.params, model.posterior, context.data, counts)
    means, variances = tiled(moments, test_x)
    # A variance that rounds to zero would make a density infinite.
    stds = scaling.scale * jnp.sqrt(jnp.maximum(variances, jnp.finfo(variances.dtype).eps))

    def at_one_count(mean: Array, std: Array) -> Array:
        return jnp.stack([metrics.evaluate(metric, test_y, mean, std) for metric in functions])

    values = jax.vmap(at_one_count, 1)(scaling.restore(means), stds)
    return jnp.broadcast_to(values, (longest, len(functions)))
