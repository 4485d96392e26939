"""An exact Gaussian process on a warped output: all but its kernel and its search."""

from collections.abc import Callable
from typing import Any, ClassVar, Literal, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsample.numerics.arrays import dot, ratio
from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.surrogates import exact
from jaxsample.surrogates.base import NEGLIGIBLE_NOISE, Forecast, Joint, Surrogate
from jaxsample.surrogates.gp import checked_learn_noise, noise_penalty
from jaxsample.surrogates.warps import OutputWarp

_WARP_COST = 3.0


class Latent(exact.ExactGP):
    rounding_margin = 128  # these kernels are longer sums, and their fits go closer to singular


class Unknowns(Pytree):
    kernel: Any
    log_noise: Scalar
    centre: Scalar  # of the output warp
    log_width: Scalar

    @classmethod
    def at(cls, kernel: Any, log_noise: Scalar, log_width: Scalar, data: Data) -> Self:
        """A starting point. A narrow warp starts as a logarithm, from the outputs' short tail."""
        short_tail = jnp.where(jnp.sum(data.y**3) > 0, data.y.min(), data.y.max())
        return cls(kernel, log_noise, jnp.where(log_width < 0, short_tail, 0), log_width)

    def warp(self, data: Data) -> OutputWarp:
        return OutputWarp.of(self.centre, jnp.exp(self.log_width), data)

    def warp_cost(self) -> Scalar:
        """Minus the log prior: a warp pays once, nearly whatever its size."""
        return _WARP_COST * jax.nn.sigmoid(-self.log_width)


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


class MayLearnNoise(Surrogate):
    learn_noise: bool | Literal["auto"] = static(default="auto", kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "learn_noise", checked_learn_noise(self.learn_noise))

    @property
    def interpolates(self) -> bool:  # type: ignore[override]
        return not self.learn_noise


class WarpedGP(MayLearnNoise):
    """Its prediction is the posterior median, which is the mean if the output needs no warp."""

    latent: ClassVar[Latent] = Latent(jitter=1e-12, constant_mean=True)

    def smooths(self, params: Params) -> Bool[Array, ""]:
        if self.learn_noise == "auto":
            return jnp.exp(params.unknowns.log_noise) > NEGLIGIBLE_NOISE
        return super().smooths(params)

    def _latent_params(self, unknowns: Unknowns, constant: Scalar) -> exact.Params:
        noise = jnp.exp(unknowns.log_noise) if self.learn_noise else None
        return exact.Params(exact.Hyperparameters(unknowns.kernel, noise), constant, jnp.int32(0))

    def noise(self, params: Params, data: Data) -> Float[Array, "..."]:
        """The variance of each sample's noise, told and learnt, in the units of its output."""
        learnt = jnp.exp(params.unknowns.log_noise) * bool(self.learn_noise)
        return data.noise + learnt / params.warp.warp(data.y)[1] ** 2

    def untrained(self, unknowns: Unknowns, data: Data) -> Params:
        zero = jnp.zeros((), data.y.dtype)
        return Params(unknowns, unknowns.warp(data), zero, zero + 1, jnp.int32(0), jnp.int32(0))

    def misfit(self, unknowns: Unknowns, data: Data, weights: Float[Array, "rows"]) -> Scalar:
        """Minus the log density of the unwarped outputs, with the prior on noise.

        `weights` are their `distinctness`.
        """
        warp, latent = unknowns.warp(data), self._latent_params(unknowns, jnp.zeros_like(data.y[0]))
        evidence = self.latent.log_likelihood(latent, warp.apply(data))
        evidence += dot(weights[: data.capacity], jnp.log(warp.warp(data.y)[1]))
        return noise_penalty(self.learn_noise, latent.hyper.noise) - evidence

    def settled(self, unknowns: Unknowns, data: Data) -> tuple[Params, Posterior]:
        """The parameters that go with some unknowns, not yet calibrated, and their posterior."""
        params = self.untrained(unknowns, data).replace(fitted_on=data.count.astype(jnp.int32))
        posterior = self.posterior(params, data)
        latent = posterior.latent.with_best_constant()
        return params.replace(constant=latent.constant), posterior.replace(latent=latent)

    def posterior(self, params: Params, data: Data) -> Posterior:
        latent_params = self._latent_params(params.unknowns, params.constant)
        latent = self.latent.posterior(latent_params, params.warp.apply(data))
        return Posterior(latent, params.warp, params.calibration, data.blanked().y)

    def condition(
        self, params: Params, posterior: Posterior, data: Data, index: Index
    ) -> Posterior:
        latent_params = self._latent_params(params.unknowns, params.constant)
        latent = self.latent.condition(
            latent_params, posterior.latent, params.warp.apply(data), index
        )
        return posterior.replace(latent=latent, y=data.blanked().y)

    def predict(self, posterior: Posterior, x: Point) -> tuple[Scalar, Scalar]:
        return posterior.moments(*self.latent.predict(posterior.latent, x))[:2]

    def rounding_variance(self, posterior: Posterior, x: Point) -> Scalar:
        latent = posterior.latent
        return posterior.moments(
            self.latent.mean(latent, x), self.latent.rounding_variance(latent, x)
        )[1]

    def leave_one_out(self, posterior: Posterior) -> tuple[Array, Array]:
        errors, variances = self.latent.leave_one_out(posterior.latent)
        predicted, variances, _ = posterior.moments(
            posterior.warp.warp(posterior.y)[0] - errors, variances
        )
        return jnp.where(posterior.latent.mask, posterior.y - predicted, 0), variances

    def joint(self, params: Params, posterior: Posterior, points: Float[Array, "n dim"]) -> Joint:
        latent_params = self._latent_params(params.unknowns, params.constant)
        return self.latent.joint(latent_params, posterior.latent, points)

    def covariance(self, params: Params, posterior: Posterior, a: Array, b: Array) -> Array:
        latent_params = self._latent_params(params.unknowns, params.constant)
        return self.latent.covariance(latent_params, posterior.latent, a, b)

    def forecast(
        self, posterior: Posterior, points: Float[Array, "n dim"], cache: bool
    ) -> Forecast:
        return _unwarped(posterior, self.latent.forecast(posterior.latent, points, cache))

    def update_forecast(self, posterior: Posterior, forecast: Forecast, index: Index) -> Forecast:
        updated = _unwarped(
            posterior, self.latent.update_forecast(posterior.latent, forecast.cache, index)
        )
        return (
            updated.replace(variance=None, influence=None) if forecast.variance is None else updated
        )

    def earlier_means(
        self, params: Any, posterior: Posterior, data: Data, counts: Int[Array, "steps"]
    ) -> Callable[[Point], Float[Array, "steps"]]:
        latent = self.latent.earlier_means(None, posterior.latent, data, counts)
        return lambda x: posterior.warp.unwarp(latent(x))[0]

    def past_means(
        self, params: Any, posterior: Posterior, data: Data, counts: Array, points: Array
    ) -> Float[Array, "n steps"]:
        if type(self).earlier_means is not WarpedGP.earlier_means:
            return super().past_means(params, posterior, data, counts, points)
        latent = self.latent.past_means(None, posterior.latent, data, counts, points)
        return posterior.warp.unwarp(latent)[0]


def _unwarped(posterior: Posterior, latent: Forecast) -> Forecast:
    assert latent.variance is not None
    mean, variance, gain = posterior.moments(latent.mean, latent.variance)
    return latent.replace(mean=mean, variance=variance, gain=gain, cache=latent)


def student(values: Array) -> Scalar:
    """Minus a log prior whose heavy tails let, say, an idle input drop out altogether."""
    return 2.5 * jnp.log1p(values**2 / 4).sum()


def distinctness(data: Data) -> Float[Array, "capacity"]:
    """Weights, summing to the count, under which equal outputs count once.

    Otherwise a plateau would reward the output warp for stretching that one value without end.
    """
    repeats = dot((data.y[:, None] == data.y).astype(data.y.dtype), data.mask.astype(data.y.dtype))
    weights = jnp.where(data.mask, 1 / jnp.maximum(repeats, 1), 0)
    return weights * ratio(data.count.astype(weights.dtype), weights.sum())


def is_varied(data: Data) -> Bool[Array, ""]:
    """Equal outputs have no likeliest hyperparameters."""
    return jnp.any(data.mask & (data.y != data.y[data.mask.argmax()]))
