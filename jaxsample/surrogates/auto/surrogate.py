"""An exact Gaussian process on a warped output, with calibrated error bars."""

from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsample.numerics.arrays import dot, ratio, select
from jaxsample.numerics.data import Data
from jaxsample.numerics.optimize.lbfgs import minimise
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.surrogates import exact
from jaxsample.surrogates.auto import search
from jaxsample.surrogates.auto.search import Unknowns
from jaxsample.surrogates.auto.warps import OutputWarp
from jaxsample.surrogates.base import NEGLIGIBLE_NOISE, Forecast, Joint, Surrogate
from jaxsample.surrogates.exact import trimmed_loss
from jaxsample.surrogates.gp import checked_learn_noise, noise_penalty


class _Latent(exact.ExactGP):
    rounding_margin = 128  # this kernel is a longer sum, and its fits go closer to singular


_LATENT = _Latent(jitter=1e-12, constant_mean=True)

_TOLERANCE = 0.02  # in log likelihood
_COLD_EVALUATIONS, _WARM_EVALUATIONS = 90, 35
_OPTIMISM = 0.8


class Params(Pytree):
    unknowns: Unknowns
    warp: OutputWarp
    constant: Scalar
    calibration: Scalar  # a factor on standard deviations
    fitted_on: Int[Array, ""]  # how many samples the last fit saw
    fits: Int[Array, ""]  # how many there have been


class Posterior(Pytree):
    latent: exact.Posterior
    warp: OutputWarp
    calibration: Scalar
    y: Float[Array, "capacity"]

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
        """The output's median and variance, from the latent ones, and the gain between them."""
        median, slope = self.warp.unwarp(mean)
        gain = self.calibration * slope
        return median, gain**2 * variance, gain


class Auto(Surrogate):
    """Finds a function's structure: sums, products, ridges, logarithms and noise.

    Its prediction is the posterior median, which is the mean if the output needs no warp.
    """

    learn_noise: bool | Literal["auto"] = static(default="auto", kw_only=True)
    revision = 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "learn_noise", checked_learn_noise(self.learn_noise))

    @property
    def interpolates(self) -> bool:  # type: ignore[override]
        return not self.learn_noise

    def smooths(self, params: Params) -> Bool[Array, ""]:
        if self.learn_noise == "auto":
            return jnp.exp(params.unknowns.log_noise) > NEGLIGIBLE_NOISE
        return super().smooths(params)

    def _latent_params(self, unknowns: Unknowns, constant: Scalar) -> exact.Params:
        noise = jnp.exp(unknowns.log_noise) if self.learn_noise else None
        return exact.Params(exact.Hyperparameters(unknowns.kernel, noise), constant, jnp.int32(0))

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        zero, data = jnp.zeros((), data.y.dtype), data.blanked()
        unknowns = search.start(key, data, 0)
        return Params(unknowns, unknowns.warp(data), zero, zero + 1, jnp.int32(0), jnp.int32(0))

    def fit(self, key: PRNGKeyArray, params: Params, data: Data) -> Params:
        """Maximise the posterior density, and then calibrate.

        A first fit climbs from every start, and on from the best. A later one climbs from `params`
        and from one start, each in its turn, so that it can leave a poor optimum.
        """
        params, data = jax.lax.stop_gradient((params, data.blanked()))
        warm, unravel = ravel_pytree(params.unknowns)
        lower, upper = (
            ravel_pytree(side)[0].astype(warm.dtype) for side in search.bounds(data.dim)
        )
        count, weights = jnp.maximum(data.count, 1).astype(warm.dtype), search.distinctness(data)

        @trimmed_loss(data)
        def loss(vector: Array, data: Data) -> Scalar:
            unknowns = unravel(vector)
            warp, latent = unknowns.warp(data), self._latent_params(unknowns, params.constant)
            evidence = _LATENT.log_likelihood(latent, warp.apply(data))
            evidence += dot(weights[: data.capacity], jnp.log(warp.warp(data.y)[1]))
            penalty = search.penalty(unknowns) + noise_penalty(self.learn_noise, latent.hyper.noise)
            return (penalty - evidence) / count

        cold = data.count > 2 * params.fitted_on
        starts = jnp.where(cold, search.STARTS, 1)

        def climb(turn: Array, best: tuple[Array, Scalar]) -> tuple[Array, Scalar]:
            story = jnp.where(cold, turn, params.fits) % search.STARTS
            fresh = ravel_pytree(search.start(key, data, story))[0]
            found = minimise(
                loss,
                jnp.where(turn < starts, fresh, jnp.where(cold, best[0], warm)),
                lower,
                upper,
                tolerance=_TOLERANCE / count,
                max_evaluations=jnp.where(cold, _COLD_EVALUATIONS, _WARM_EVALUATIONS),
            )
            return select(found[1] < best[1], found, best)

        # Equal outputs have no likeliest hyperparameters: keep the present ones.
        varied = jnp.any(data.mask & (data.y != data.y[data.mask.argmax()]))
        unbeaten = (warm, jnp.array(jnp.inf, warm.dtype))
        best, _ = jax.lax.fori_loop(0, varied * (starts + 1), climb, unbeaten)
        unknowns = unravel(best)

        warp = unknowns.warp(data)
        latent = _LATENT.posterior(self._latent_params(unknowns, params.constant), warp.apply(data))
        latent = latent.with_best_constant()
        errors, variances = _LATENT.leave_one_out(latent)
        # The hyperparameters have seen the sample that is left out, which flatters its error.
        optimism = 1 + _OPTIMISM * jnp.minimum(len(warm) / count, 2)
        misfit = jnp.sqrt(ratio(errors**2, variances).sum() / count)
        calibration = jnp.where(varied, optimism * jnp.clip(misfit, 0.7, 3), 1)
        fitted_on = (varied * data.count).astype(jnp.int32)
        return Params(unknowns, warp, latent.constant, calibration, fitted_on, params.fits + 1)

    def posterior(self, params: Params, data: Data) -> Posterior:
        latent_params = self._latent_params(params.unknowns, params.constant)
        latent = _LATENT.posterior(latent_params, params.warp.apply(data))
        return Posterior(latent, params.warp, params.calibration, data.blanked().y)

    def condition(
        self, params: Params, posterior: Posterior, data: Data, index: Index
    ) -> Posterior:
        latent_params = self._latent_params(params.unknowns, params.constant)
        latent = _LATENT.condition(latent_params, posterior.latent, params.warp.apply(data), index)
        return posterior.replace(latent=latent, y=data.blanked().y)

    def predict(self, posterior: Posterior, x: Point) -> tuple[Scalar, Scalar]:
        return posterior.moments(*_LATENT.predict(posterior.latent, x))[:2]

    def rounding_variance(self, posterior: Posterior, x: Point) -> Scalar:
        latent = posterior.latent
        return posterior.moments(_LATENT.mean(latent, x), _LATENT.rounding_variance(latent, x))[1]

    def leave_one_out(self, posterior: Posterior) -> tuple[Array, Array]:
        errors, variances = _LATENT.leave_one_out(posterior.latent)
        predicted, variances, _ = posterior.moments(
            posterior.warp.warp(posterior.y)[0] - errors, variances
        )
        return jnp.where(posterior.latent.mask, posterior.y - predicted, 0), variances

    def joint(self, params: Params, posterior: Posterior, points: Float[Array, "n dim"]) -> Joint:
        latent_params = self._latent_params(params.unknowns, params.constant)
        return _LATENT.joint(latent_params, posterior.latent, points)

    def covariance(self, params: Params, posterior: Posterior, a: Array, b: Array) -> Array:
        latent_params = self._latent_params(params.unknowns, params.constant)
        return _LATENT.covariance(latent_params, posterior.latent, a, b)

    def forecast(
        self, posterior: Posterior, points: Float[Array, "n dim"], cache: bool
    ) -> Forecast:
        return _unwarped(posterior, _LATENT.forecast(posterior.latent, points, cache))

    def update_forecast(self, posterior: Posterior, forecast: Forecast, index: Index) -> Forecast:
        updated = _unwarped(
            posterior, _LATENT.update_forecast(posterior.latent, forecast.cache, index)
        )
        return (
            updated.replace(variance=None, influence=None) if forecast.variance is None else updated
        )

    def earlier_means(
        self, params: Params, posterior: Posterior, data: Data, counts: Int[Array, "steps"]
    ) -> Callable[[Point], Float[Array, "steps"]]:
        latent = _LATENT.earlier_means(None, posterior.latent, data, counts)
        return lambda x: posterior.warp.unwarp(latent(x))[0]

    def past_means(
        self, params: Params, posterior: Posterior, data: Data, counts: Array, points: Array
    ) -> Float[Array, "n steps"]:
        if type(self).earlier_means is not Auto.earlier_means:
            return super().past_means(params, posterior, data, counts, points)
        latent = _LATENT.past_means(None, posterior.latent, data, counts, points)
        return posterior.warp.unwarp(latent)[0]


def _unwarped(posterior: Posterior, latent: Forecast) -> Forecast:
    assert latent.variance is not None
    mean, variance, gain = posterior.moments(latent.mean, latent.variance)
    return latent.replace(mean=mean, variance=variance, gain=gain, cache=latent)
