"""A trained surrogate that keeps its predictions at the candidates up to date."""

from typing import Any, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.surrogates.base import Forecast, Surrogate
from jaxsample.surrogates.local_penalty import LocalPenalty
from jaxsample.surrogates.optional import Points

_UNHEEDED = 0.9  # the share of its variance that a point keeps, although it has been sampled


class Model(Pytree):
    surrogate: Surrogate
    params: Any
    posterior: Any
    forecast: Forecast
    # A user's surrogate may ignore new samples until it is refitted, as an ensemble does. Then its
    # variance is lowered around them, or else a whole batch would land in one spot.
    penalty: LocalPenalty | None = None

    @classmethod
    def of(cls, surrogate: Surrogate, params: Any, data: Data, points: Points, cache: bool) -> Self:
        posterior = surrogate.posterior(params, data)
        model = cls(surrogate, params, posterior, surrogate.forecast(posterior, points, cache))
        own = type(surrogate)
        if (
            own.__module__.startswith("jaxsample.")
            or own.update_forecast is not Surrogate.update_forecast
        ):
            return model
        return model.replace(penalty=LocalPenalty.of(data, data.extent, data.count))

    def without_variance(self) -> Self:
        """The model forecasting means alone. Under `jit` the variances are never computed."""
        return self.replace(forecast=self.forecast.replace(variance=None, influence=None))

    def condition(self, data: Data, index: Index) -> Self:
        """Take in row `index` of the data, with the parameters held."""
        posterior = self.surrogate.condition(self.params, self.posterior, data, index)
        forecast = self.surrogate.update_forecast(posterior, self.forecast, index)
        if (penalty := self.penalty) is not None:
            both = self.posterior, posterior
            before, after = (self.surrogate.predict(each, data.x[index])[1] for each in both)
            penalty = penalty.including(data, index, after > _UNHEEDED * before)
            if forecast.variance is not None:
                variance = forecast.variance * penalty.over(forecast.points)
                forecast = forecast.replace(variance=variance)
        return self.replace(posterior=posterior, forecast=forecast, penalty=penalty)

    def mean(self, x: Point) -> Scalar:
        return self.surrogate.mean(self.posterior, x)

    def predict(self, x: Point) -> tuple[Scalar, Scalar]:
        mean, variance = self.surrogate.predict(self.posterior, x)
        return mean, variance if self.penalty is None else variance * self.penalty.at(x)

    @property
    def diverged(self) -> Bool[Array, ""]:
        return self.surrogate.diverged(self.params)

    @property
    def sound(self) -> Bool[Array, ""]:
        return jnp.isfinite(self.forecast.mean).all()
