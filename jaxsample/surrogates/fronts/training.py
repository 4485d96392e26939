"""Training the ensemble, and validating it on the way.

Each member first learns as an apprentice, without one fold of the samples, which it then predicts.
Those errors are honest, where leave-one-out with the coordinates held would flatter. It then goes
on from there with all the samples, so that validation costs almost nothing.
"""

from typing import NamedTuple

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
_COLD_LOG_NOISE, _WARM_LOG_NOISE = -4.0, -7.0  # on resuming, so that new samples can move a front
_NEGLIGIBLE_ERROR = 0.03  # of the rival's root mean square
_WORST_LEAD = -2.5  # so that one wild apprentice does not end the training
_PATIENCE, _HOPELESS = 0.1, -20.0  # training ends when Σ (lead + patience) falls to hopeless


class Rival(NamedTuple):
    """Another model, against which the apprentices are judged."""

    errors: Float[Array, "capacity"]  # held out, and zero on padding
    handicap: Scalar  # the logarithm of how many times as large an apprentice's error may be


class Params(Pytree):
    models: warped.Params  # stacked: the apprentices, then the members
    losses: Float[Array, "members"]
    rows: Int[Array, ""]  # the extent of the data that it was trained on; 0 if training was cut
    fits: Int[Array, ""]


def untrained(member: Member, key: PRNGKeyArray, data: Data) -> Params:
    def model(number: Array) -> warped.Params:
        return member.untrained(_start(key, data, number), data)

    models = jax.vmap(model)(jnp.arange(2 * MEMBERS) % MEMBERS)
    losses = jnp.zeros(MEMBERS, data.y.dtype)
    return Params(models, losses, jnp.int32(0), jnp.int32(0))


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


def train(
    member: Member,
    key: PRNGKeyArray,
    params: Params,
    data: Data,
    rival: Rival | None = None,
    wanted: Bool[Array, ""] | bool = True,
) -> tuple[Params, Scalar]:
    """The trained ensemble, and its apprentices' mean lead over a rival.

    A lead is the logarithm of the ratio of two errors, plus the handicap. Once it is plain that the
    rival is better, training is cut short, which is what keeps it cheap on smooth functions.
    """
    params, data, rival = jax.lax.stop_gradient((params, data.blanked(), rival))
    key, fold = jax.random.fold_in(key, params.fits), folds(data)
    count = jnp.maximum(data.count, 1).astype(data.y.dtype)
    importance = _importance(data)
    effort = jnp.minimum(_FULL_EFFORT_UP_TO / count, 1)

    def learn(state: tuple) -> tuple:
        turn, models, losses, errors = state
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
        mean = jax.vmap(member.mean, (None, 0))(posterior, data.x)
        held_out = data.mask & (fold == turn)
        return (
            turn + 1,
            jax.tree.map(lambda stack, leaf: stack.at[turn].set(leaf), models, model),
            losses.at[number].set(value),
            jnp.where(held_out, data.y - mean, errors),
        )

    def leads(turn: Array, errors: Array) -> tuple[Scalar, Scalar]:
        """Their sum and their number, both weighted, over the folds so far."""
        tested = importance * (fold < turn)
        if rival is None:
            return tested.sum(), tested.sum()
        floor = _NEGLIGIBLE_ERROR**2 * dot(importance, rival.errors**2) / count
        logs = jnp.log(ratio(rival.errors**2 + floor, errors**2 + floor)) / 2 + rival.handicap
        return dot(tested, jnp.fmax(logs, _WORST_LEAD)), tested.sum()

    def goes_on(state: tuple) -> Bool[Array, ""]:
        lead, tested = leads(state[0], state[3])
        return wanted & (state[0] < 2 * MEMBERS) & (lead + _PATIENCE * tested > _HOPELESS)

    outset = jnp.int32(0), params.models, params.losses, jnp.zeros_like(data.y)
    turn, models, losses, errors = jax.lax.while_loop(goes_on, learn, outset)
    rows = jnp.where(turn == 2 * MEMBERS, data.extent, 0).astype(jnp.int32)
    return Params(models, losses, rows, params.fits + 1), ratio(*leads(turn, errors))
