"""Training the ensemble, and validating it on the way.

Each member first learns as an apprentice, without one fold of the samples, which it then predicts.
Those errors are honest, where leave-one-out with the coordinates held would flatter. It then goes
on from there with all the samples, so that validation costs almost nothing.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsample.numerics.arrays import dot, ratio, select, squared_distance, take
from jaxsample.numerics.data import Data
from jaxsample.numerics.optimize.bfgs import minimise
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Scalar
from jaxsample.surrogates import warped
from jaxsample.surrogates.exact import trimmed_loss
from jaxsample.surrogates.fronts.member import Member, penalty, start

MEMBERS = 8
_COLD_EVALUATIONS, _WARM_EVALUATIONS = 150, 60  # for each apprentice, and again for each member
_FULL_EFFORT_UP_TO = 256  # samples
_TOLERANCE = 0.01  # in log likelihood
_DISCORD = 0.3
_COLD_LOG_NOISE, _WARM_LOG_NOISE = -4.0, -7.0  # on resuming, so that new samples can move a front
_NEGLIGIBLE_ERROR = 0.1  # of the rival's root mean square
# The ensemble has about half of one apprentice's error. But the others miss too what that takes for
# noise, or misses by a gross share of the outputs' spread, and a simpler model is then the better.
_HANDICAP, _SHARED_HANDICAP = 0.8, -0.55
_GROSS_ERROR = 0.4
_FULL_LEAD = 0.3  # which earns the whole prediction
_WORST_LEAD = -2.35  # so that one wild apprentice does not end the training
_HOPELESS = -20.0  # a sum of leads


class Params(Pytree):
    models: warped.Params  # stacked: the apprentices, then the members
    losses: Float[Array, "members"]
    rows: Int[Array, ""]  # the extent of the data that it was trained on; 0 if training was cut
    fits: Int[Array, ""]
    discord: Scalar  # how much of the members' disagreement adds to each one's own doubt
    exacting: Bool[Array, ""]  # whether it goes for the last digits


def untrained(key: PRNGKeyArray, data: Data) -> Params:
    def model(number: Array) -> warped.Params:
        return warped.WarpedGP().untrained(_start(key, data, number), data)

    models = jax.vmap(model)(jnp.arange(2 * MEMBERS) % MEMBERS)
    losses = jnp.zeros(MEMBERS, data.y.dtype)
    return Params(
        models, losses, jnp.int32(0), jnp.int32(0), losses[0] + _DISCORD, jnp.array(False)
    )


def _start(key: PRNGKeyArray, data: Data, number: Array) -> warped.Unknowns:
    return start(jax.random.fold_in(key, number), data, number % 2 == 1)


def folds(data: Data) -> Int[Array, "capacity"]:
    """A hash of each point, which its repeats share, and which no other row affects."""
    multipliers = (100 * np.sqrt(np.arange(data.dim) + np.pi)).astype(data.x.dtype)
    return jnp.floor(MEMBERS * (dot(data.x, multipliers) + 0.37)).astype(jnp.int32) % MEMBERS


def lesson(data: Data, model: Array) -> Data:
    """What one of the models learns from. Each apprentice has the number of the fold it lacks."""
    return data.replace(mask=data.mask & (folds(data) != model)).blanked()


def _importance(data: Data) -> Float[Array, "capacity"]:
    """Weights, summing to the count. Samples crowd at a front, and each stands for less there."""
    others = data.mask & ~jnp.eye(data.capacity, dtype=bool)
    distances2 = squared_distance(data.x.T[:, :, None], data.x.T[:, None, :])
    gaps = jnp.sqrt(jnp.min(distances2, axis=1, where=others, initial=1))
    weights = (jnp.minimum(gaps / data.spacing, 1) + 0.05) * data.mask
    return weights * ratio(data.count.astype(weights.dtype), weights.sum())


def _leads(rival: Array, errors: Array, noises: Array, weights: Array) -> Float[Array, "capacity"]:
    """At each sample, the logarithm of the rival's error over the apprentice's, plus a handicap."""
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
    effort = jnp.minimum(_FULL_EFFORT_UP_TO / count, 1)

    def learn(state: tuple) -> tuple:
        turn, models, losses, leads = state
        number, known = turn % MEMBERS, take(models, turn)
        # In each fit one member starts afresh, so that the ensemble can leave a poor optimum.
        cold = data.count > 2 * models.fitted_on[MEMBERS + number]
        cold |= (number == MEMBERS - 1 - params.fits % MEMBERS) & (effort == 1)
        apprentice = take(models.unknowns, number)
        resumed = select(cold | (turn < MEMBERS), apprentice, known.unknowns)
        least = jnp.where(cold, _COLD_LOG_NOISE, _WARM_LOG_NOISE)
        resumed = resumed.replace(log_noise=jnp.maximum(resumed.log_noise, least))
        fresh = (turn < MEMBERS) & cold
        first, unravel = ravel_pytree(select(fresh, _start(key, data, number), resumed))
        seen = lesson(data, turn)
        weights = warped.distinctness(seen)

        @trimmed_loss(seen)
        def loss(vector: Array, data: Data) -> Scalar:
            return penalty(unravel(vector)) + member.misfit(unravel(vector), data, weights)

        evaluations = effort * jnp.where(cold, _COLD_EVALUATIONS, _WARM_EVALUATIONS)
        best, value = minimise(loss, first, tolerance=_TOLERANCE, max_evaluations=evaluations)
        model, posterior = member.settled(unravel(best), seen)
        if rival is not None:
            errors = data.y - jax.vmap(member.mean, (None, 0))(posterior, data.x)
            found = _leads(rival, errors, member.noise(model, data), importance)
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

    outset = jnp.int32(0), params.models, params.losses, jnp.zeros_like(data.y)
    turn, models, losses, leads = jax.lax.while_loop(goes_on, learn, outset)
    rows = jnp.where(turn == 2 * MEMBERS, data.extent, 0).astype(jnp.int32)
    share = jnp.minimum(dot(importance, leads) / count / _FULL_LEAD, 1)
    trained = params.replace(models=models, losses=losses, rows=rows, fits=params.fits + 1)
    return trained, jnp.where(rows > 0, share, 0)
