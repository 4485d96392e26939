"""An exact Gaussian process as a surrogate, for given hyperparameters."""

import math
from dataclasses import field
from typing import Any, ClassVar, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsample.errors import check_setting, true_or_false
from jaxsample.kernels import Kernel
from jaxsample.numerics.arrays import dot
from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import Pytree, static, stored_as
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.surrogates.base import TakesGradients, TakesOptimizer
from jaxsample.surrogates.core.latent import Jitter, Latent
from jaxsample.surrogates.core.observations import Observations
from jaxsample.surrogates.core.solver import Dense
from jaxsample.surrogates.optional import Forecast, Joint, Means, Moments, Points
from jaxsample.warps import Warp

P = TypeVar("P", bound="Params")

NOISIER = math.e**2  # a derivative's noise variance over a value's, until it is learnt


class Hyperparameters(Pytree):
    kernel: Kernel
    noise: Any = None  # the learnt noise variance of latent values, or a function that gives it
    warp: Warp | None = None
    gradient_noise: Float[Array, "dim"] | None = None  # adjoints and differences are inexact

    def noise_at(self, x: Point) -> Scalar:
        if callable(self.noise):
            return self.noise(x)
        return jnp.zeros((), x.dtype) if self.noise is None else self.noise

    def noise_of_slopes(self, of_values: Array) -> Array:
        return NOISIER * of_values if self.gradient_noise is None else self.gradient_noise

    def adapted(self, data: Data) -> "Hyperparameters":
        return self.replace(warp=self.warp and self.warp.adapted(data))

    def latent(self, data: Data) -> Data:
        """The data with warped outputs."""
        data = data.blanked()
        return data if self.warp is None else data.mapped(*self.warp.latent(data.y))


class Params(Pytree):
    hyper: Hyperparameters = stored_as("")
    constant: Scalar  # the prior mean
    fitted_on: Int[Array, ""]  # how many samples the last fit saw
    fits: Int[Array, ""]  # how many there have been
    calibration: Any = None  # a factor on standard deviations, if the model has one


class Posterior(Pytree):
    """With a warp its prediction is the median, and its variance is to first order."""

    latent: Latent
    warp: Warp | None
    calibration: Scalar | None
    y: Float[Array, "capacity"] | None  # before the warp
    noise: Any = None  # or the function whose variance predictions include

    @property
    def is_latent(self) -> bool:
        """Whether the output is the latent function itself."""
        return self.warp is None and self.calibration is None and self.noise is None

    def with_outputs(self, y: Float[Array, "capacity"]) -> "Posterior":
        """For other latent values at the same points."""
        return self.replace(latent=self.latent.with_outputs(y))

    def output(self, mean: Array) -> tuple[Array, Array]:
        """The prediction for a latent mean, and the factor on its standard deviation."""
        median, slope = self.warp.output(mean) if self.warp else (mean, jnp.ones_like(mean))
        return median, slope if self.calibration is None else self.calibration * slope

    def moments(self, x: Point, mean: Scalar, variance: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        """The prediction, its variance and that factor, from the latent moments at a point."""
        median, gain = self.output(mean)
        return median, gain**2 * (variance + self.noise(x) if self.noise else variance), gain

    def around(self, latent: Forecast) -> Forecast:
        if self.is_latent:
            return latent
        assert latent.variance is not None
        mean, variance, gain = jax.vmap(self.moments)(latent.points, latent.mean, latent.variance)
        return latent.replace(mean=mean, variance=variance, gain=gain, cache=latent)


class ExactGP(TakesGradients, TakesOptimizer):
    """All of a Gaussian process but its training."""

    jitter: Float[ArrayLike, ""] = field(default=1e-10, kw_only=True)
    constant_mean: bool = static(default=False, kw_only=True)
    rounding_margin: ClassVar[int] = 16  # of its `Jitter`

    def __post_init__(self) -> None:
        super().__post_init__()
        check_setting("jitter", self.jitter)
        has_constant = true_or_false("constant_mean", self.constant_mean)
        object.__setattr__(self, "constant_mean", has_constant)

    @property
    def solver(self) -> Dense:
        return Dense(Jitter(self.jitter, self.rounding_margin))

    def observations(self, hyper: Hyperparameters, data: Data) -> Observations:
        """What the data says of the latent function."""
        data = hyper.latent(data)
        learnt = jax.vmap(hyper.noise_at)(data.x)
        data = data.replace(noise=data.noise + learnt)
        if data.gradient is None or not hyper.kernel.is_smooth:
            return Observations.of(data)
        noise = hyper.noise_of_slopes(learnt[:, None])
        return Observations.of(data, self.gradients_used(data.gradient.shape[1]), noise)

    def misfit(self, hyper: Hyperparameters, data: Data, weights: Array | None = None) -> Scalar:
        """Minus the log likelihood, up to a constant. The warp's slopes may have `weights`."""
        observations = self.observations(hyper, data)
        misfit = self.solver.deviance(hyper.kernel, observations, self.constant_mean) / 2
        return misfit - stretching(
            hyper, data, observations.per_row() if weights is None else weights
        )

    def log_likelihood(self, params: Params, data: Data) -> Scalar:
        """The log marginal likelihood, at the best constant if the mean is one."""
        count = self.observations(params.hyper, data).mask.sum(dtype=data.y.dtype)
        return -self.misfit(params.hyper, data) - count * math.log(2 * math.pi) / 2

    def posterior(self, params: Params, data: Data) -> Posterior:
        hyper, observations = params.hyper, self.observations(params.hyper, data)
        latent = self.solver.posterior(hyper.kernel, observations, params.constant, data.cuts)
        y = data.blanked().y if hyper.warp else None
        return Posterior(latent, hyper.warp, params.calibration, y)

    def settled(self, params: P, data: Data) -> tuple[P, Posterior]:
        """With the warp and the constant that go with the other hyperparameters."""
        hyper, zero = params.hyper.adapted(data), jnp.zeros_like(params.constant)
        posterior = self.posterior(params := params.replace(hyper=hyper, constant=zero), data)
        latent = posterior.latent.with_best_constant() if self.constant_mean else posterior.latent
        return params.replace(constant=latent.constant), posterior.replace(latent=latent)

    def predict(self, posterior: Posterior, x: Point) -> tuple[Scalar, Scalar]:
        latent = posterior.latent.predict(x)
        return latent if posterior.is_latent else posterior.moments(x, *latent)[:2]

    def rounding_variance(self, posterior: Posterior, x: Point) -> Scalar:
        gain = posterior.output(posterior.latent.mean(x))[1]
        return gain**2 * posterior.latent.rounding_variance(x)

    def leave_one_out(self, posterior: Posterior) -> tuple[Array, Array]:
        errors, variances = posterior.latent.leave_one_out()
        if posterior.warp is None or posterior.y is None:
            return errors, variances
        predicted, gain = posterior.output(posterior.warp(posterior.y) - errors)
        return jnp.where(variances > 0, posterior.y - predicted, 0), gain**2 * variances

    def joint(self, params: Params, posterior: Posterior, points: Points) -> Joint:
        noise = jax.vmap(lambda x: posterior.latent.jitter_at(x) + params.hyper.noise_at(x))
        return Joint(posterior.latent.covariance(points), noise(points))

    def covariance(self, params: Params, posterior: Posterior, a: Points, b: Points) -> Array:
        return posterior.latent.covariance(a, b)

    def condition(
        self, params: Params, posterior: Posterior, data: Data, index: Index
    ) -> Posterior:
        if posterior.latent.sites.derivatives:
            return self.posterior(params, data)
        hyper, noise = params.hyper, params.hyper.noise_at(data.x[index])
        latent = posterior.latent.conditioned(hyper.latent(data), index, noise)
        return posterior.replace(latent=latent, y=hyper.warp and data.blanked().y)

    def forecast(self, posterior: Posterior, points: Points, cache: bool) -> Forecast:
        return posterior.around(posterior.latent.forecast(points, cache))

    def update_forecast(self, posterior: Posterior, forecast: Forecast, index: Index) -> Forecast:
        latent = forecast if posterior.is_latent else forecast.cache
        return posterior.around(posterior.latent.updated(latent, index)).like(forecast)

    def earlier_means(self, params: Any, posterior: Posterior, data: Data, counts: Array) -> Means:
        if posterior.latent.sites.derivatives:
            return super().earlier_means(params, posterior, data, counts)
        latent = posterior.latent.earlier_means(counts)
        return lambda x: posterior.output(latent(x))[0]

    def earlier_moments(
        self, params: Any, posterior: Posterior, data: Data, counts: Array
    ) -> Moments:
        if type(self).predict is not ExactGP.predict or posterior.latent.sites.derivatives:
            return super().earlier_moments(params, posterior, data, counts)
        latent = posterior.latent.earlier_moments(counts)
        return lambda x: jax.vmap(posterior.moments, (None, 0, 0))(x, *latent(x))[:2]

    def past_means(
        self, params: Any, posterior: Posterior, data: Data, counts: Array, points: Points
    ) -> Float[Array, "n steps"]:
        is_own = type(self).earlier_means is ExactGP.earlier_means
        if not is_own or posterior.latent.sites.derivatives:
            return super().past_means(params, posterior, data, counts, points)
        return posterior.output(posterior.latent.past_means(counts, points))[0]


def stretching(hyper: Hyperparameters, data: Data, weights: Float[Array, "rows"]) -> Scalar | float:
    """The logarithm of the warp's Jacobian, in which a row counts for each of its observations."""
    if hyper.warp is None:
        return 0.0
    logs = jnp.log(hyper.warp.latent(data.blanked().y)[1])
    return dot(weights[: data.capacity].astype(logs.dtype), jnp.where(data.mask, logs, 0))
