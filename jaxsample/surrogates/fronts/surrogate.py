"""Predicting with the ensemble.

A member's fronts are too sharp to take in a new sample that falls on their wrong side: it would
ring far and wide. So until the next fit, a member passes through new samples by a local correction,
its errors there spread by inverse distance.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxsample.numerics.arrays import dot, ratio, squared_distance, take, tiled
from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.surrogates.base import MayLearnNoise, TakesGradients
from jaxsample.surrogates.core import exact
from jaxsample.surrogates.fronts import training
from jaxsample.surrogates.fronts.member import Member
from jaxsample.surrogates.fronts.training import MEMBERS, Params
from jaxsample.surrogates.optional import Forecast, Means, Points

Each = Float[Array, "members"]

_NORMAL_MEAN_LOG = -1.27  # of the square of a standard normal
_RANKS_PER_E_FOLD = 4  # of a member's weight
_JITTER, _THOROUGH_JITTER = 1e-9, 1e-12
_OPTIMISM = 2.4  # of the members' mean absolute deviation, and of their own standard deviations


class Corrections(Pytree):
    """What the samples since the fit say. The other rows hold zeros."""

    columns: Float[Array, "dim capacity"]
    mask: Bool[Array, "capacity"]
    errors: Float[Array, "members capacity"]
    trust: Float[Array, "capacity"]  # the share of an error that is not noise
    held_out: Float[Array, "2 capacity"]  # of every sample: an honest error, and its variance

    def pulls(self, x: Point) -> Float[Array, "capacity"]:
        """Inverse distances to a power, the nearest being 1."""
        tiny = jnp.finfo(x.dtype).eps
        distances2 = jnp.where(self.mask, squared_distance(self.columns, x), 1e6) + tiny
        nearest2 = jax.lax.stop_gradient(distances2.min())
        return jnp.where(self.mask, (nearest2 / distances2) ** (len(x) // 2 + 1), 0)

    def applied(self, x: Point, means: Each, variances: Each) -> tuple[Each, Each]:
        pulls = self.pulls(x)
        pulls = ratio(pulls * self.trust, dot(pulls, jnp.ones_like(pulls)))
        known = dot(pulls, jnp.ones_like(pulls))
        return means + dot(self.errors, pulls), variances * (1 - known)


class Posterior(Pytree):
    member: Member
    members: exact.Posterior  # stacked
    weights: Each
    discord: Scalar
    corrections: Corrections

    def pooled(self, means: Each, variances: Each) -> tuple[Scalar, Scalar]:
        """The consensus, and the members' spread about it together with their own uncertainty.

        Members that are unsure count less, and those that stand apart hardly at all. So the
        consensus is like a median without its kinks, and one poor fit does not widen every band.
        Deviations far below the disagreement are wrong, or mere rounding, and so rank no member.
        """
        tiny = jnp.finfo(means.dtype).eps
        deviations = jnp.sqrt(variances + tiny)
        disagreement = jnp.sum(self.weights * jnp.abs(means - jnp.sum(self.weights * means)))
        shared = 1 / jnp.sum(self.weights / deviations) + self.discord * disagreement
        weights = _shares(self.weights / (deviations + shared))
        apart = jnp.sum(weights * jnp.abs(means[:, None] - means), axis=1) + tiny
        nearness = jax.lax.stop_gradient(apart.min()) / apart
        mean = jnp.sum(_shares(weights * nearness**4) * means)
        weights = _shares(weights * nearness)
        spread, own = jnp.sum(weights * jnp.abs(means - mean)), jnp.sum(weights * deviations)
        return mean, _OPTIMISM**2 * (spread**2 + own**2)

    def moments(self, x: Point, means: Each, variances: Each) -> tuple[Scalar, Scalar]:
        return self.pooled(*self.corrections.applied(x, means, variances))


class Fronts(MayLearnNoise, TakesGradients):
    """Eight Gaussian processes, each on coordinates that it learns, for jumps, kinks and ridges.

    It predicts their consensus. Where they disagree, as about where a front lies, its variance is
    large. Its leave-one-out errors are those of members that were trained without the sample.
    """

    most_derivatives: int = static(default=256, kw_only=True)  # sixteen models pay for each
    max_samples = 1024

    def member(self, params: Params | None = None) -> Member:
        member = Member(learn_noise=self.learn_noise, most_derivatives=self.most_derivatives)
        if params is None:
            return member
        jitter = jnp.where(params.thorough, _THOROUGH_JITTER, _JITTER)
        return member.replace(jitter=jitter.astype(params.discord.dtype))

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        return training.untrained(self.member(), key, data.blanked())

    def fit(self, key: PRNGKeyArray, params: Params, data: Data) -> Params:
        return training.train(self.member(params), key, params, data, wanted=data.is_varied)[0]

    def thorough(self, params: Params) -> Params:
        return params.replace(thorough=np.True_)

    def smooths(self, params: Params) -> Bool[Array, ""]:
        return jax.vmap(self.member(params).smooths)(params.models)[MEMBERS:].all()

    def posterior(self, params: Params, data: Data) -> Posterior:
        data, member = data.blanked().replace(cuts=()), self.member(params)
        trained = data.first(jnp.where(params.rows > 0, params.rows, data.capacity))

        def model(number: Array) -> tuple[exact.Posterior, Array, Array, Array]:
            own = take(params.models, number)
            posterior = member.posterior(own, training.training_set(member, trained, number))
            moments = jax.vmap(member.predict, (None, 0))(posterior, data.x)
            return posterior, *moments, member.noise(own.hyper, data)

        posteriors, means, variances, noises = jax.lax.map(model, jnp.arange(2 * MEMBERS))
        ranks = jnp.sum(params.losses[:, None] > params.losses, axis=1, dtype=data.y.dtype)
        weights = jax.nn.softmax(-ranks / _RANKS_PER_E_FOLD)
        without = training.folds(data), jnp.arange(data.capacity)
        held_out = _calibrated(data.y - means[without], (variances + noises)[without], trained)

        blank = Corrections(data.x.T, data.mask, 0 * means[MEMBERS:], 0 * data.y, held_out)
        members = take(posteriors, slice(MEMBERS, None))
        posterior = Posterior(member, members, weights, params.discord, blank)
        own = (stack[MEMBERS:].T for stack in (means, variances, noises))
        errors, trust, news = jax.vmap(_news, (None, 0, 0, 0, 0))(posterior, data.y, *own)
        new = data.mask & ~trained.mask
        held_out = jnp.where(new, news.T, held_out) * data.mask
        corrections = Corrections(data.x.T, data.mask, errors.T * new, trust * new, held_out)
        return posterior.replace(corrections=corrections)

    def _predictions(self, posterior: Posterior, x: Point) -> tuple[Each, Each]:
        return jax.vmap(posterior.member.predict, (0, None))(posterior.members, x)

    def predict(self, posterior: Posterior, x: Point) -> tuple[Scalar, Scalar]:
        return posterior.moments(x, *self._predictions(posterior, x))

    def rounding_variance(self, posterior: Posterior, x: Point) -> Scalar:
        best = take(posterior.members, posterior.weights.argmax())
        return posterior.member.rounding_variance(best, x)

    def leave_one_out(self, posterior: Posterior) -> tuple[Array, Array]:
        errors, variances = posterior.corrections.held_out
        return errors, variances

    def ensemble_share(self, posterior: Posterior) -> Scalar:
        return jnp.ones_like(posterior.weights[0])

    def condition(self, params: Any, posterior: Posterior, data: Data, index: Index) -> Posterior:
        """The row counts as new, even if the fit had seen it."""
        x, y, known = data.x[index], data.y[index], posterior.corrections
        members = take(params.models.hyper, slice(MEMBERS, None))
        noises = jax.vmap(posterior.member.noise, (0, None))(members, take(data, index))
        errors, trust, news = _news(posterior, y, *self._predictions(posterior, x), noises)
        corrections = Corrections(
            known.columns.at[:, index].set(x),
            data.mask,
            known.errors.at[:, index].set(errors),
            known.trust.at[index].set(trust),
            known.held_out.at[:, index].set(news),
        )
        return posterior.replace(corrections=corrections)

    def forecast(self, posterior: Posterior, points: Points, cache: bool) -> Forecast:
        def predictions(own: exact.Posterior) -> tuple[Array, Array]:
            return tiled(lambda x: posterior.member.predict(own, x), points)

        means, variances = jax.lax.map(predictions, posterior.members)
        return _corrected(posterior, points, (means.T, variances.T))

    def update_forecast(self, posterior: Posterior, forecast: Forecast, index: Index) -> Forecast:
        return _corrected(posterior, forecast.points, forecast.cache).like(forecast)

    def earlier_means(self, params: Any, posterior: Posterior, data: Data, counts: Array) -> Means:
        """Before the fit's own count, the members keep the weights that they have now."""
        if posterior.members.latent.sites.derivatives:
            return super().earlier_means(params, posterior, data, counts)
        member, corrections = posterior.member, posterior.corrections
        known = (jnp.arange(data.capacity)[:, None] < counts).astype(data.y.dtype)
        trust = corrections.trust[:, None] * known
        changes = corrections.errors[:, :, None] * trust

        def means(x: Point) -> Float[Array, "steps"]:
            each = jax.vmap(lambda own: member.earlier_means(None, own, data, counts)(x))
            pulls = corrections.pulls(x)
            corrected = each(posterior.members) + ratio(dot(pulls, changes), dot(pulls, known))
            unknown = 1 - ratio(dot(pulls, trust), dot(pulls, known))
            variances = jnp.outer(self._predictions(posterior, x)[1], jnp.maximum(unknown, 0))
            return jax.vmap(posterior.pooled, 1)(corrected, variances)[0]

        return means


def _shares(weights: Each) -> Each:
    return weights / weights.sum()


def _calibrated(errors: Array, variances: Array, data: Data) -> Float[Array, "2 capacity"]:
    """A fold model is overconfident. The few errors on a front do not sway a geometric mean."""
    logs = jnp.log(ratio(errors**2, variances).clip(1e-2, 1e6))
    mean_log = jnp.sum(logs, where=data.mask) / jnp.maximum(data.count, 1).astype(logs.dtype)
    return jnp.stack([errors, variances * jnp.exp(jnp.maximum(mean_log - _NORMAL_MEAN_LOG, 0))])


def _news(
    posterior: Posterior, y: Scalar, means: Each, variances: Each, noises: Each
) -> tuple[Each, Scalar, Float[Array, "2"]]:
    """A new sample's column of the corrections."""
    (mean, variance), noise = posterior.pooled(means, variances), dot(posterior.weights, noises)
    signal = jnp.maximum(variance, (y - mean) ** 2 - noise)
    held_out = jnp.stack([y - mean, variance + noise])
    return y - means, ratio(signal, signal + noise), held_out


def _corrected(posterior: Posterior, points: Array, predictions: tuple[Array, Array]) -> Forecast:
    moments = tiled(lambda row: posterior.moments(*row), (points, *predictions))
    return Forecast(points, *moments, cache=predictions)
