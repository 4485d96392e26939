"""Training the ensemble, and validating it on the way.

Each member is first a *fold model*, trained without one fold of the samples, which it then
predicts. Those errors are honest, where leave-one-out with the coordinates held would flatter. It
then goes on from there with all the samples, so that validation costs almost nothing.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsample.numerics.arrays import dot, ratio, select, squared_distance, take
from jaxsample.numerics.data import Data
from jaxsample.numerics.optimize.bfgs import dense_bfgs
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Scalar
from jaxsample.surrogates.core import exact
from jaxsample.surrogates.core.objective import Objective
from jaxsample.surrogates.fronts.member import Member
from jaxsample.surrogates.optional import is_cold

MEMBERS = 8
_COLD_STEPS, _WARM_STEPS = 150, 60  # for each fold model, and again for each member
_FULL_EFFORT_UP_TO = 256  # observations
_DISCORD = 0.3
_COLD_NOISE, _WARM_NOISE = math.exp(-4), math.exp(-7)  # on resuming, so that a front can move
_NEGLIGIBLE_ERROR = 0.1  # of the rival's root mean square
# The ensemble has about half of one fold model's error. But the others miss too what that takes for
# noise, or misses by a gross share of the outputs' spread, and a simpler model is then the better.
_HANDICAP, _SHARED_HANDICAP = 0.8, -0.55
_GROSS_ERROR = 0.4
_FULL_LEAD = 0.3  # which earns the whole prediction
_WORST_LEAD = -2.35  # so that one wild fold model does not end the training
_HOPELESS = -20.0  # a sum of leads


class Params(Pytree):
    models: exact.Params  # stacked: the fold models, then the members
    losses: Float[Array, "members"]
    rows: Int[Array, ""]  # the extent of the data that it was trained on; 0 if training was cut
    fits: Int[Array, ""]
    discord: Scalar  # how much of the members' disagreement adds to each one's own uncertainty
    thorough: Bool[Array, ""]  # whether it goes for the last digits


def untrained(member: Member, key: PRNGKeyArray, data: Data) -> Params:
    zero, never = jnp.zeros((), data.y.dtype), jnp.int32(0)

    def model(number: Array) -> exact.Params:
        return exact.Params(member.start(key, data, number), zero, never, never)

    models = jax.vmap(model)(jnp.arange(2 * MEMBERS) % MEMBERS)
    return Params(models, jnp.full(MEMBERS, zero), never, never, zero + _DISCORD, jnp.array(False))


def _hashes(data: Data) -> Float[Array, "capacity"]:
    """From 0 to 1 for each point. Its repeats share it, and no other row affects it."""
    multipliers = (100 * np.sqrt(np.arange(data.dim) + np.pi)).astype(data.x.dtype)
    return (dot(data.x, multipliers) + 0.37) % 1


def folds(data: Data) -> Int[Array, "capacity"]:
    return jnp.floor(MEMBERS * _hashes(data)).astype(jnp.int32) % MEMBERS


def training_set(member: Member, data: Data, model: Array) -> Data:
    """What one of the models learns from. A fold model has the number of the fold it lacks.

    Of too many gradients it has the same ones in any order of the rows: a sharp front would ring
    at one that it was not trained on.
    """
    data = data.with_few_gradients(member.gradients_used(data.dim), MEMBERS * _hashes(data) % 1)
    return data.replace(mask=data.mask & (folds(data) != model)).blanked()


def _importance(data: Data) -> Float[Array, "capacity"]:
    """Weights, summing to the count. Samples crowd at a front, and each stands for less there."""
    others = data.mask & ~jnp.eye(data.capacity, dtype=bool)
    distances2 = squared_distance(data.x.T[:, :, None], data.x.T[:, None, :])
    gaps = jnp.sqrt(jnp.min(distances2, axis=1, where=others, initial=1))
    weights = (jnp.minimum(gaps / data.spacing, 1) + 0.05) * data.mask
    return weights * ratio(data.count.astype(weights.dtype), weights.sum())


def _leads(rival: Array, errors: Array, noises: Array, weights: Array) -> Float[Array, "capacity"]:
    """At each sample, the logarithm of the rival's error over the fold model's, plus a handicap."""
    floor = _NEGLIGIBLE_ERROR**2 * ratio(dot(weights, rival**2), weights.sum())
    squares = errors**2 + floor
    own = ratio(squares, squares + noises) / (1 + squares / _GROSS_ERROR**2)
    handicaps = _SHARED_HANDICAP + (_HANDICAP - _SHARED_HANDICAP) * own
    return jnp.fmax(jnp.log(ratio(rival**2 + floor, squares)) / 2 + handicaps, _WORST_LEAD)


def train(
    member: Member,
    key: PRNGKeyArray,
    params: Params,
    data: Data,
    rival: Float[Array, "capacity"] | None = None,
    wanted: Bool[Array, ""] | bool = True,
) -> tuple[Params, Scalar]:
    """The trained ensemble, and the share of the prediction that it wins from another model.

    `rival` has that model's held-out errors, and zeros on padding. Once it is plain that there will
    be no share, training is cut short, which is what keeps it cheap on smooth functions.
    """
    params, data, rival = jax.lax.stop_gradient((params, data.blanked(), rival))
    key, fold = jax.random.fold_in(key, params.fits), folds(data)
    count = jnp.maximum(data.count, 1).astype(data.y.dtype)
    importance = _importance(data)
    observations = member.observations(take(params.models.hyper, 0), data).mask.sum()
    effort = jnp.minimum(_FULL_EFFORT_UP_TO / jnp.maximum(observations, 1), 1)

    def learn(state: tuple) -> tuple:
        turn, models, losses, leads = state
        number, known = turn % MEMBERS, take(models, turn)
        # In each fit one member starts afresh, so that the ensemble can leave a poor optimum.
        cold = is_cold(data.count, models.fitted_on[MEMBERS + number])
        cold |= (number == MEMBERS - 1 - params.fits % MEMBERS) & (effort == 1)
        resumed = select(cold | (turn < MEMBERS), take(models.hyper, number), known.hyper)
        least, noises = jnp.where(cold, _COLD_NOISE, _WARM_NOISE), ("noise", "gradient_noise")
        raised = jax.tree.map(
            lambda v: jnp.maximum(v, least), {n: vars(resumed)[n] for n in noises}
        )
        fresh = member.start_like(resumed, key, data, number)
        first = select((turn < MEMBERS) & cold, fresh, resumed.replace(**raised))

        objective = Objective(member, first, seen := training_set(member, data, turn))
        minimiser = objective.minimiser(dense_bfgs(objective.tolerance, objective.count))
        steps = effort * jnp.where(cold, _COLD_STEPS, _WARM_STEPS)
        best, value = minimiser.run(objective.packing.pack(first), steps).best
        known = known.replace(hyper=objective.hyper(best), fitted_on=jnp.int32(seen.count))
        model, posterior = member.settled(known, seen)
        if rival is not None:
            errors = data.y - jax.vmap(member.mean, (None, 0))(posterior, data.x)
            found = _leads(rival, errors, member.noise(model.hyper, data), importance)
            leads = jnp.where(data.mask & (fold == turn), found, leads)
        return (
            turn + 1,
            jax.tree.map(lambda stack, leaf: stack.at[turn].set(leaf), models, model),
            losses.at[number].set(value),
            leads,
        )

    def goes_on(state: tuple) -> Bool[Array, ""]:
        turn, lead = state[0], dot(importance, state[3])
        return wanted & (turn < 2 * MEMBERS) & (lead >= jnp.where(turn < MEMBERS, _HOPELESS, 0))

    first = jnp.int32(0), params.models, params.losses, jnp.zeros_like(data.y)
    turn, models, losses, leads = jax.lax.while_loop(goes_on, learn, first)
    rows = jnp.where(turn == 2 * MEMBERS, data.extent, 0).astype(jnp.int32)
    share = jnp.minimum(dot(importance, leads) / count / _FULL_LEAD, 1)
    trained = params.replace(models=models, losses=losses, rows=rows, fits=params.fits + 1)
    return trained, jnp.where(rows > 0, share, 0)
