"""Gradient-enhanced kriging, on a warped output."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsample.errors import InputError, whole_number
from jaxsample.numerics.arrays import dot, ratio, tiled
from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Point, Scalar
from jaxsample.surrogates import exact, gaussian, multistart, searched, warped
from jaxsample.surrogates.base import NEGLIGIBLE_NOISE, Forecast, Joint
from jaxsample.surrogates.enhanced.blocks import WithDerivatives, is_smooth
from jaxsample.surrogates.gp import noise_penalty
from jaxsample.surrogates.structured import search
from jaxsample.surrogates.warps import OutputWarp

_SEARCHED_DERIVATIVES, _FEWEST_SEARCHED_RUNS = 320, 16
_LATENT = warped.WarpedGP.latent


class Unknowns(Pytree):
    values: warped.Unknowns
    log_noises: Float[Array, "dim"]  # of the derivatives: adjoints and differences are inexact


class Params(Pytree):
    unknowns: Unknowns
    warp: OutputWarp
    constant: Scalar
    calibration: Scalar
    history: multistart.History


class Posterior(warped.Posterior):
    """Its latent prior mean is zero, as derivatives have no share in the `constant`."""

    constant: Scalar
    sloped: Int[Array, "m"]  # the rows whose gradients it holds

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
        return super().moments(mean + self.constant, variance)


class _Observed(NamedTuple):
    kernel: WithDerivatives
    system: gaussian.System
    jitter: Float[Array, "observations"]
    sloped: Int[Array, "m"]


class GradientEnhanced(searched.Searched):
    """A Gaussian process on the outputs and on `Data.gradient`, any part of which may be missing.

    Args:
        kernel: one that is twice differentiable; by default, that of `Structured` with its warps.
        most_derivatives: time grows with the cube of their number. Beyond this many, only the first
            rows' gradients are used. The hyperparameters are fitted on fewer still.
    """

    most_derivatives: int = static(default=4096)
    takes_gradients = True

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("most_derivatives", self.most_derivatives, 1)
        if not is_smooth(self.kernel):
            raise InputError(
                f"The kernel {self.kernel} is too rough to have gradients; use Matern52, say."
            )

    def gradients_used(self, dim: int) -> int:
        """Of how many rows, at the most."""
        return max(1, self.most_derivatives // dim)

    def smooths(self, params: Params) -> Bool[Array, ""]:
        return self.noise_at(params.unknowns.values) > NEGLIGIBLE_NOISE

    def _start(self, key: PRNGKeyArray, data: Data, story: Array | int) -> Unknowns:
        values = self.start(key, data, story)
        return Unknowns(values, jnp.full(data.dim, values.log_noise + 2))

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        unknowns, zero = self._start(key, data := data.blanked(), 0), jnp.zeros((), data.y.dtype)
        warp = unknowns.values.warp(data)
        return Params(unknowns, warp, zero, zero + 1, multistart.History.blank())

    def _observed(self, unknowns: Unknowns, warp: OutputWarp, data: Data, rows: int) -> _Observed:
        """The values, and the gradients of the first `rows` samples that have any."""
        gradient = jnp.full_like(data.x, jnp.nan) if data.gradient is None else data.gradient
        is_told = data.mask[:, None] & ~jnp.isnan(gradient)
        sloped = jnp.argsort(~is_told.any(axis=1), stable=True)[:rows]
        latent, slope = warp.warp(data.y)

        def joined(of_values: Array, of_derivatives: Array) -> Array:
            full = jnp.broadcast_to(of_derivatives, data.x.shape)
            return jnp.concatenate([of_values, full[sloped].T.ravel()])

        kernel = WithDerivatives(self.kernel_at(unknowns.values, data.dim), data.x[sloped].T)
        prior = kernel.gram(data.x.T)
        # Relative to each variance, since those of derivatives may be thousands of times greater.
        jitter = _LATENT.jitter_for(jnp.diagonal(prior), prior.dtype)
        noise = joined(
            data.noise * slope**2 + self.noise_at(unknowns.values),
            jnp.exp(unknowns.log_noises) * bool(self.learn_noise),
        )
        y = joined(latent * data.mask, jnp.where(is_told, gradient, 0) * slope[:, None])
        trend, mask = joined(data.mask.astype(y.dtype), y[0] * 0), joined(data.mask, is_told)
        system = gaussian.System(prior, noise + jitter, y, trend, mask)
        return _Observed(kernel, system, jitter, sloped)

    def fit(self, key: PRNGKeyArray, params: Params, data: Data) -> Params:
        params, data = jax.lax.stop_gradient((params, data.blanked()))
        rows = max(_SEARCHED_DERIVATIVES // data.dim // 8 * 8, _FEWEST_SEARCHED_RUNS)
        rows = min(rows, self.gradients_used(data.dim))
        _, system, _, sloped = self._observed(params.unknowns, params.warp, data, rows)
        derivatives = system.mask[data.capacity :].reshape(data.dim, -1).sum(axis=0)
        # A warp stretches a row's derivatives as it does its value.
        weights = warped.distinctness(data).at[sloped].multiply(1 + derivatives)

        def loss(unknowns: Unknowns, data: Data) -> Scalar:
            warp = unknowns.values.warp(data)
            evidence = gaussian.log_density(self._observed(unknowns, warp, data, rows).system)
            evidence += dot(weights, jnp.log(warp.warp(data.y)[1]))
            noises = jnp.sum(noise_penalty(self.learn_noise, jnp.exp(unknowns.log_noises)))
            return self.penalty(unknowns.values, data.dim) + noises - evidence

        low, high = self.bounds(data.dim)
        count, is_varied = system.mask.sum(), warped.is_varied(data)
        unknowns, history = multistart.likeliest(
            loss,
            data.replace(cuts=()),
            lambda story: self._start(key, data, story),
            search.STARTS,
            (Unknowns(low, jnp.full(data.dim, -28.0)), Unknowns(high, jnp.full(data.dim, 8.0))),
            (params.unknowns, params.history),
            count * is_varied,
        )
        found = params.replace(unknowns=unknowns, warp=unknowns.values.warp(data), history=history)
        posterior = self._posterior(found, data, best_constant=True)
        freedom = len(ravel_pytree(unknowns)[0]) / jnp.maximum(count, 1)
        calibration = multistart.calibration(*_left_out(posterior), data.count, freedom)
        return found.replace(
            constant=posterior.constant, calibration=jnp.where(is_varied, calibration, 1)
        )

    def posterior(self, params: Params, data: Data) -> Posterior:
        return self._posterior(params, data.blanked(), best_constant=False)

    def _posterior(self, params: Params, data: Data, best_constant: bool) -> Posterior:
        rows = self.gradients_used(data.dim)
        kernel, system, jitter, sloped = self._observed(params.unknowns, params.warp, data, rows)
        lower, multiple = gaussian.steadied_factor(system, jitter)
        whitener, constant = gaussian.invert_lower(lower) * system.mask[:, None], params.constant
        if best_constant:
            trend = dot(whitener, system.trend)
            constant = ratio(dot(trend, dot(whitener, system.y)), dot(trend, trend))
        zeros = jnp.zeros_like(system.y)
        blank = exact.Posterior(
            kernel, zeros[0], data.x.T, system.mask, whitener, zeros, zeros, multiple
        )
        latent = blank.with_outputs(system.y - constant * system.trend)
        return Posterior(latent, params.warp, params.calibration, data.y, constant, sloped)

    def predict(self, posterior: Posterior, x: Point) -> tuple[Scalar, Scalar]:
        return posterior.moments(*_LATENT.predict(posterior.latent, x))[:2]

    def rounding_variance(self, posterior: Posterior, x: Point) -> Scalar:
        latent = posterior.latent
        return posterior.moments(_LATENT.mean(latent, x), _LATENT.rounding_variance(latent, x))[1]

    def forecast(
        self, posterior: Posterior, points: Float[Array, "n dim"], cache: bool
    ) -> Forecast:
        latent = tiled(lambda x: _LATENT.predict(posterior.latent, x), points)
        mean, variance, gain = posterior.moments(*latent)
        return Forecast(points, mean, variance, gain=gain)

    def leave_one_out(self, posterior: Posterior) -> tuple[Array, Array]:
        """A sample's gradient is left out with its value."""
        errors, variances = _left_out(posterior)
        latent = posterior.warp.warp(posterior.y)[0] - posterior.constant
        predicted, variances, _ = posterior.moments(latent - errors, variances)
        mask = posterior.latent.mask[: len(errors)]
        return jnp.where(mask, posterior.y - predicted, 0), variances

    def joint(self, params: Params, posterior: Posterior, points: Float[Array, "n dim"]) -> Joint:
        latent, unknowns = posterior.latent, params.unknowns.values
        kernel = self.kernel_at(unknowns, points.shape[1])
        explained = dot(tiled(latent.covariances, points), latent.whitener.T)
        prior = kernel.gram(points.T)
        noise = latent.jitter_factor * _LATENT.jitter_for(jnp.diagonal(prior), prior.dtype)
        return Joint(prior - dot(explained, explained.T), noise + self.noise_at(unknowns))


def _left_out(posterior: Posterior) -> tuple[Float[Array, "capacity"], Float[Array, "capacity"]]:
    """Latent errors and variances. A block B has the errors (Λ_BB)⁻¹ (Λy)_B, where Λ = K⁻¹."""
    latent, sloped = posterior.latent, posterior.sloped
    dim, capacity = latent.columns.shape
    errors, variances = (each[:capacity] for each in _LATENT.leave_one_out(latent))

    def without(block: Int[Array, "1+dim"]) -> tuple[Scalar, Scalar]:
        columns, inside = latent.whitener[:, block], latent.mask[block]
        precision = dot(columns.T, columns) + jnp.diag(~inside)
        first = jnp.linalg.solve(precision, jnp.eye(1 + dim, dtype=precision.dtype)[0])
        return dot(first, latent.weights[block]), first[0] * inside[0]

    derivatives = capacity + jnp.arange(dim * len(sloped)).reshape(dim, -1)
    own_errors, own_variances = jax.vmap(without, 1)(jnp.vstack([sloped, derivatives]))
    return errors.at[sloped].set(own_errors), variances.at[sloped].set(own_variances)
