"""The default surrogate: `structured`, and as much of `fronts` as validation supports."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxsample.numerics.arrays import dot, ratio, safe_sqrt, select
from jaxsample.numerics.control import most_of_any_lane
from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.surrogates import warped
from jaxsample.surrogates.base import Compiler, Forecast, Joint
from jaxsample.surrogates.fronts import Fronts, training
from jaxsample.surrogates.fronts import surrogate as ensemble
from jaxsample.surrogates.structured import Structured
from jaxsample.surrogates.structured.search import STARTS

T = TypeVar("T")

# Relative errors at which `structured` is not challenged: as a rule, and in an exacting fit.
_GOOD_ENOUGH, _PERFECT = 2e-3, 1e-6
_FEWEST, _FEWEST_PER_INPUT = 16, 4  # samples, from which it is challenged
_POOR, _PERSEVERES_UP_TO = 0.1, 256  # a relative error, and samples
_CAUTION = 1.4  # how far `structured`'s bands are widened, per unknown of it and per sample


class Params(Pytree):
    structured: warped.Params
    fronts: training.Params | None  # none once pruned, or for more data than it takes
    share: Scalar  # of `fronts`


class Posterior(Pytree):
    structured: warped.Posterior
    fronts: ensemble.Posterior | None  # likewise
    share: Scalar

    def blend(self, structured: tuple[Array, Array], fronts: Callable[[Any], Any]) -> Any:
        """The mixture's mean and variance. `fronts` gives the ensemble's, if it has a share."""
        (mean, variance), share = structured, self.share
        other_mean, other_variance = self.of_fronts(fronts, structured)
        variance += share * (other_variance - variance + (1 - share) * (other_mean - mean) ** 2)
        return mean + share * (other_mean - mean), variance

    def of_fronts(self, function: Callable[[Any], T], otherwise: T) -> T:
        if self.fronts is None:
            return otherwise
        return _if_shared(self.share, lambda: function(self.fronts), lambda: otherwise)


class Auto(warped.MayLearnNoise):
    """Finds a function's structure: sums, products, ridges, logarithms, noise, and fronts.

    Where `Structured` leaves an error, `Fronts` challenges it on samples that it has not seen, and
    gets a share of the prediction by how much better it does. Without a share it costs little.
    """

    revision = 4

    @property
    def structured(self) -> Structured:
        return Structured(learn_noise=self.learn_noise)

    @property
    def fronts(self) -> Fronts:
        return Fronts(learn_noise=self.learn_noise)

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        fronts = None if data.capacity > Fronts.max_samples else self.fronts.init(key, data)
        return Params(self.structured.init(key, data), fronts, jnp.zeros((), data.y.dtype))

    def fit(self, key: PRNGKeyArray, params: Params, data: Data) -> Params:
        params, errors, wanted = self._fit_structured(key, params, data)
        return params if wanted is False else self._challenge(key, params, data, errors, wanted)

    def fit_in_stages(self, compiled: Compiler, key: PRNGKeyArray, params: Any, data: Data) -> Any:
        if type(self).fit is not Auto.fit:
            return super().fit_in_stages(compiled, key, params, data)
        params, errors, wanted = compiled(Auto._fit_structured)(self, key, params, data)
        if not wanted:
            return params
        return compiled(Auto._challenge)(self, key, params, data, errors, wanted)

    def _fit_structured(
        self, key: PRNGKeyArray, params: Params, data: Data
    ) -> tuple[Params, Float[Array, "capacity"], Any]:
        """With no share for `fronts`; also the held-out errors, and whether to challenge them."""
        structured, errors = self._persevering(key, params.structured, data)
        params = Params(_cautious(structured, data), params.fronts, jnp.zeros_like(params.share))
        if params.fronts is None or data.capacity > Fronts.max_samples:
            return params, errors, False
        enough = jnp.where(params.fronts.exacting, _PERFECT, _GOOD_ENOUGH)
        wanted = data.count >= _FEWEST + _FEWEST_PER_INPUT * data.dim
        wanted &= warped.is_varied(data) & _exceed(errors, enough, data)
        return params, errors, wanted

    def _persevering(
        self, key: PRNGKeyArray, last: warped.Params, data: Data
    ) -> tuple[warped.Params, Float[Array, "capacity"]]:
        """A refit of `structured` tries one fresh start. While it stays poor, it tries the rest."""
        is_refit = (data.count <= 2 * last.fitted_on) & (data.count <= _PERSEVERES_UP_TO)

        def attempt(state: tuple) -> tuple:
            found, posterior = self.structured.fitted(key, state[1], data)
            return state[0] + 1, found, self.structured.leave_one_out(posterior)[0]

        def goes_on(state: tuple) -> Bool[Array, ""]:
            attempts, _, errors = state
            return (attempts == 0) | (is_refit & (attempts < STARTS) & _exceed(errors, _POOR, data))

        outset = jnp.int32(0), jax.lax.stop_gradient(last), jnp.zeros_like(data.y)
        return jax.lax.while_loop(goes_on, attempt, outset)[1:]

    def _challenge(
        self, key: PRNGKeyArray, params: Params, data: Data, errors: Array, wanted: Array
    ) -> Params:
        assert params.fronts is not None
        member = self.fronts.member(params.fronts)
        fronts, share = training.train(member, key, params.fronts, data, errors, wanted)
        return params.replace(fronts=select(wanted, fronts, params.fronts), share=share)

    def exacting(self, params: Params) -> Params:
        return params.replace(fronts=params.fronts and self.fronts.exacting(params.fronts))

    def smooths(self, params: Params) -> Bool[Array, ""]:
        structured = self.structured.smooths(params.structured)
        if params.fronts is None:
            return structured
        return jnp.where(params.share > 0.5, self.fronts.smooths(params.fronts), structured)

    def pruned(self, params: Params) -> Params:
        return params if float(params.share) > 0 else params.replace(fronts=None)

    def ensemble_share(self, posterior: Posterior) -> Scalar | None:
        return None if posterior.fronts is None else posterior.share

    def posterior(self, params: Params, data: Data) -> Posterior:
        structured = self.structured.posterior(params.structured, data)
        if (own := params.fronts) is None or data.capacity > Fronts.max_samples:
            return Posterior(structured, None, jnp.zeros_like(params.share))
        fronts = _if_shared(params.share, lambda: self.fronts.posterior(own, data))
        return Posterior(structured, fronts, params.share)

    def predict(self, posterior: Posterior, x: Point) -> tuple[Scalar, Scalar]:
        structured = self.structured.predict(posterior.structured, x)
        return posterior.blend(structured, lambda own: self.fronts.predict(own, x))

    def rounding_variance(self, posterior: Posterior, x: Point) -> Scalar:
        floor = self.structured.rounding_variance(posterior.structured, x)
        return floor * jnp.maximum(1 - posterior.share, jnp.finfo(x.dtype).eps ** 0.5)

    def leave_one_out(self, posterior: Posterior) -> tuple[Array, Array]:
        structured = self.structured.leave_one_out(posterior.structured)
        return posterior.blend(structured, self.fronts.leave_one_out)

    # The correlations are those of `structured`. A forecast's gain scales them to its variance.

    def joint(self, params: Params, posterior: Posterior, points: Float[Array, "n dim"]) -> Joint:
        return self.structured.joint(params.structured, posterior.structured, points)

    def covariance(self, params: Params, posterior: Posterior, a: Array, b: Array) -> Array:
        return self.structured.covariance(params.structured, posterior.structured, a, b)

    def condition(
        self, params: Params, posterior: Posterior, data: Data, index: Index
    ) -> Posterior:
        structured = self.structured.condition(params.structured, posterior.structured, data, index)
        if (fronts := posterior.fronts) is not None:
            # Only the corrections change, and whatever leaves a branch is copied.
            corrections = posterior.of_fronts(
                lambda own: self.fronts.condition(params.fronts, own, data, index).corrections,
                fronts.corrections,
            )
            fronts = fronts.replace(corrections=corrections)
        return Posterior(structured, fronts, posterior.share)

    def forecast(
        self, posterior: Posterior, points: Float[Array, "n dim"], cache: bool
    ) -> Forecast:
        structured = self.structured.forecast(posterior.structured, points, cache)
        if (own := posterior.fronts) is None:
            return _blended(posterior, structured, None)
        fronts = _if_shared(posterior.share, lambda: self.fronts.forecast(own, points, cache))
        return _blended(posterior, structured, fronts)

    def update_forecast(self, posterior: Posterior, forecast: Forecast, index: Index) -> Forecast:
        structured, fronts = forecast.cache
        structured = self.structured.update_forecast(posterior.structured, structured, index)
        fronts = posterior.of_fronts(
            lambda own: self.fronts.update_forecast(own, fronts, index), fronts
        )
        updated = _blended(posterior, structured, fronts)
        return (
            updated.replace(variance=None, influence=None) if forecast.variance is None else updated
        )

    def earlier_means(
        self, params: Params, posterior: Posterior, data: Data, counts: Int[Array, "steps"]
    ) -> Callable[[Point], Float[Array, "steps"]]:
        earlier = self.structured.earlier_means(None, posterior.structured, data, counts)

        def fronts(x: Point) -> Callable[[Any], Array]:
            return lambda own: self.fronts.earlier_means(params.fronts, own, data, counts)(x)

        return lambda x: _blended_means(posterior, earlier(x), fronts(x))

    def past_means(
        self, params: Params, posterior: Posterior, data: Data, counts: Array, points: Array
    ) -> Float[Array, "n steps"]:
        if type(self).earlier_means is not Auto.earlier_means:
            return super().past_means(params, posterior, data, counts, points)
        when = data, counts, points
        means = self.structured.past_means(None, posterior.structured, *when)
        return _blended_means(
            posterior, means, lambda own: self.fronts.past_means(params.fronts, own, *when)
        )


def _exceed(errors: Float[Array, "capacity"], limit: ArrayLike, data: Data) -> Bool[Array, ""]:
    """Whether their root mean square does."""
    return dot(errors, errors) > data.count * jnp.square(limit)


def _cautious(params: warped.Params, data: Data) -> warped.Params:
    """With wider bands. Those of `structured` cover 95% in the typical study, and 80% in some.

    Adaptive samples lie where the fit was least sure, so leaving them out says little of the places
    where it is sure, and the more unknowns it has for each sample the more often that is wrongly.
    """
    unknowns = sum(leaf.size for leaf in jax.tree.leaves(params.unknowns))
    widening = _CAUTION * unknowns / jnp.maximum(data.count, 1).astype(data.y.dtype)
    return params.replace(calibration=params.calibration * (1 + jnp.minimum(widening, 1)))


def _if_shared(
    share: Scalar, compute: Callable[[], T], otherwise: Callable[[], T] | None = None
) -> T:
    """Without a share, the ensemble is not computed. Zeros stand in for it by default."""
    compute = jax.jit(compute)  # so that it is traced once

    def zeros() -> T:
        return jax.tree.map(jnp.zeros_like, jax.eval_shape(compute))

    shared = most_of_any_lane(jax.lax.stop_gradient(share)) > 0
    return jax.lax.cond(shared, compute, otherwise or zeros)


def _blended(posterior: Posterior, structured: Forecast, fronts: Forecast | None) -> Forecast:
    assert structured.variance is not None and structured.gain is not None
    other = fronts or structured
    mean, variance = posterior.blend(
        (structured.mean, structured.variance), lambda _: (other.mean, other.variance)
    )
    widening = jnp.where(posterior.share > 0, safe_sqrt(ratio(variance, structured.variance)), 1)
    gain = structured.gain * jnp.minimum(widening, 1e6)
    return structured.replace(mean=mean, variance=variance, gain=gain, cache=(structured, fronts))


def _blended_means(posterior: Posterior, means: Array, fronts: Callable[[Any], Array]) -> Array:
    return means + posterior.share * (posterior.of_fronts(fronts, means) - means)
