"""A weighted mixture of two surrogates, whose second costs little while it has no share."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxsample.numerics.arrays import dot, ratio, safe_sqrt
from jaxsample.numerics.control import most_of_any_lane
from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import Pytree, stored_as
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.surrogates import aliases
from jaxsample.surrogates.base import Surrogate, check_parts
from jaxsample.surrogates.optional import Forecast, Joint, Means, Points

T = TypeVar("T")


def blended(first: tuple[Array, Array], second: tuple[Array, Array], share: Any) -> Any:
    """The mean and the variance of a mixture, from those of its parts."""
    (mean, variance), apart = first, second[0] - first[0]
    return mean + share * apart, variance + share * (second[1] - variance + (1 - share) * apart**2)


class Parts(Pytree):
    """The parameters or the posterior."""

    first: Any
    second: Any = stored_as("second", optional=True)  # None once pruned
    share: Scalar  # of the second

    def of_second(self, function: Callable[[Any], T], otherwise: T) -> T:
        if self.second is None:
            return otherwise
        return jax.lax.cond(self._is_shared, function, lambda _: otherwise, self.second)

    def of_second_or_zeros(self, function: Callable[[Any], T]) -> T:
        function = jax.jit(function)  # so that it is traced once
        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, self.second))
        return self.of_second(function, zeros)

    @property
    def _is_shared(self) -> Bool[Array, ""]:
        return most_of_any_lane(jax.lax.stop_gradient(self.share)) > 0

    def moments(self, first: tuple[Array, Array], second: Callable[[Any], Any]) -> Any:
        return blended(first, self.of_second(second, first), self.share)

    def means(self, first: Array, second: Callable[[Any], Array]) -> Array:
        return first + self.share * (self.of_second(second, first) - first)

    def forecast(self, first: Forecast, second: Forecast | None) -> Forecast:
        """Its correlations are those of the first, and its gain scales them to its variance."""
        assert first.variance is not None
        other = second or first
        mean, variance = self.moments(
            (first.mean, first.variance), lambda _: (other.mean, other.variance)
        )
        widening = jnp.where(self.share > 0, safe_sqrt(ratio(variance, first.variance)), 1)
        gain = (1 if first.gain is None else first.gain) * jnp.minimum(widening, 1e6)
        return first.replace(mean=mean, variance=variance, gain=gain, cache=(first, second))


class Blend(Surrogate):
    """All of a mixture but its `parts` and its training."""

    @property
    def parts(self) -> tuple[Any, Any]:
        raise NotImplementedError

    def _has_second(self, params: Parts, data: Data) -> bool:
        return params.second is not None and data.capacity <= self.parts[1].max_samples

    def init(self, key: PRNGKeyArray, data: Data) -> Parts:
        first, second = self.parts
        other = second.init(key, data) if data.capacity <= second.max_samples else None
        return Parts(first.init(key, data), other, jnp.zeros((), data.y.dtype))

    def thorough(self, params: Parts) -> Parts:
        first, second = self.parts
        other = None if params.second is None else aliases.thorough(second, params.second)
        return params.replace(first=aliases.thorough(first, params.first), second=other)

    def pruned(self, params: Parts) -> Parts:
        return params if float(params.share) > 0 else params.replace(second=None)

    def smooths(self, params: Parts) -> Bool[Array, ""]:
        first = self.parts[0].smooths(params.first)
        if params.second is None:
            return first
        return jnp.where(params.share > 0.5, self.parts[1].smooths(params.second), first)

    def posterior(self, params: Parts, data: Data) -> Parts:
        first = self.parts[0].posterior(params.first, data)
        if not self._has_second(params, data):
            return Parts(first, None, jnp.zeros_like(params.share))
        second = params.of_second_or_zeros(lambda own: self.parts[1].posterior(own, data))
        return Parts(first, second, params.share)

    def predict(self, posterior: Parts, x: Point) -> tuple[Scalar, Scalar]:
        first, second = self.parts
        return posterior.moments(first.predict(posterior.first, x), lambda p: second.predict(p, x))

    def rounding_variance(self, posterior: Parts, x: Point) -> Scalar:
        floor = self.parts[0].rounding_variance(posterior.first, x)
        return floor * jnp.maximum(1 - posterior.share, jnp.finfo(x.dtype).eps ** 0.5)

    def leave_one_out(self, posterior: Parts) -> tuple[Array, Array]:
        first, second = self.parts
        return posterior.moments(first.leave_one_out(posterior.first), second.leave_one_out)

    def joint(self, params: Parts, posterior: Parts, points: Points) -> Joint | None:
        return self.parts[0].joint(params.first, posterior.first, points)

    def covariance(self, params: Parts, posterior: Parts, a: Points, b: Points) -> Array:
        return self.parts[0].covariance(params.first, posterior.first, a, b)

    def condition(self, params: Parts, posterior: Parts, data: Data, index: Index) -> Parts:
        def conditioned(own: Any) -> Any:
            return self.parts[1].condition(params.second, own, data, index)

        first = self.parts[0].condition(params.first, posterior.first, data, index)
        if posterior.second is None:
            return posterior.replace(first=first)
        # As an operand of both branches, what does not change is not copied.
        second = jax.lax.cond(posterior._is_shared, conditioned, lambda own: own, posterior.second)
        return Parts(first, second, posterior.share)

    def forecast(self, posterior: Parts, points: Points, cache: bool) -> Forecast:
        first = self.parts[0].forecast(posterior.first, points, cache)
        if posterior.second is None:
            return posterior.forecast(first, None)
        second = posterior.of_second_or_zeros(
            lambda own: self.parts[1].forecast(own, points, cache)
        )
        return posterior.forecast(first, second)

    def update_forecast(self, posterior: Parts, forecast: Forecast, index: Index) -> Forecast:
        first, last = forecast.cache
        first = self.parts[0].update_forecast(posterior.first, first, index)
        second = posterior.of_second(lambda p: self.parts[1].update_forecast(p, last, index), last)
        return posterior.forecast(first, second).like(forecast)

    def earlier_means(self, params: Parts, posterior: Parts, data: Data, counts: Array) -> Means:
        first, second = self.parts
        earlier = first.earlier_means(params.first, posterior.first, data, counts)
        return lambda x: posterior.means(
            earlier(x), lambda own: second.earlier_means(params.second, own, data, counts)(x)
        )

    def past_means(
        self, params: Parts, posterior: Parts, data: Data, counts: Array, points: Points
    ) -> Float[Array, "n steps"]:
        (first, second), when = self.parts, (data, counts, points)
        if type(self).earlier_means is not Blend.earlier_means:
            return super().past_means(params, posterior, *when)
        means = first.past_means(params.first, posterior.first, *when)
        return posterior.means(means, lambda own: second.past_means(params.second, own, *when))


class Mixture(Blend):
    """Two surrogates, in the shares that leave the least squared leave-one-out error."""

    first: Surrogate
    second: Surrogate

    def __post_init__(self) -> None:
        check_parts(self.first, self.second, needs="leave_one_out")

    @property
    def parts(self) -> tuple[Surrogate, Surrogate]:
        return self.first, self.second

    @property
    def takes_gradients(self) -> bool:  # type: ignore[override]
        return any(part.takes_gradients for part in self.parts)

    @property
    def interpolates(self) -> bool:  # type: ignore[override]
        return all(part.interpolates for part in self.parts)

    def can(self, ability: str) -> bool:
        return super().can(ability) and self.first.can(ability)

    def fit(self, key: PRNGKeyArray, params: Parts, data: Data) -> Parts:
        def fitted(part: Any, own: Any) -> tuple[Any, Array]:
            own = part.fit(key, own, data)
            return own, part.leave_one_out(part.posterior(own, data))[0]

        first, errors = fitted(self.first, params.first)
        if not self._has_second(params, data):
            return Parts(first, params.second, jnp.zeros_like(params.share))
        second, others = fitted(self.second, params.second)
        gain = errors - others
        return Parts(first, second, ratio(dot(errors, gain), dot(gain, gain)).clip(0, 1))
