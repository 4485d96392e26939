"""A trained surrogate that keeps its predictions at the candidates up to date."""

from typing import Any, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.surrogates.base import Forecast, Surrogate
from jaxsample.surrogates.optional import Points


class Model(Pytree):
    surrogate: Surrogate
    params: Any
    posterior: Any
    forecast: Forecast

    @classmethod
    def of(cls, surrogate: Surrogate, params: Any, data: Data, points: Points, cache: bool) -> Self:
        posterior = surrogate.posterior(params, data)
        return cls(surrogate, params, posterior, surrogate.forecast(posterior, points, cache))

    def without_variance(self) -> Self:
        """The model forecasting means alone. Under `jit` the variances are never computed."""
        return self.replace(forecast=self.forecast.replace(variance=None, influence=None))

    def condition(self, data: Data, index: Index) -> Self:
        """Take in row `index` of the data, with the parameters held."""
        posterior = self.surrogate.condition(self.params, self.posterior, data, index)
        forecast = self.surrogate.update_forecast(posterior, self.forecast, index)
        return self.replace(posterior=posterior, forecast=forecast)

    def mean(self, x: Point) -> Scalar:
        return self.surrogate.mean(self.posterior, x)

    def predict(self, x: Point) -> tuple[Scalar, Scalar]:
        return self.surrogate.predict(self.posterior, x)

    @property
    def diverged(self) -> Bool[Array, ""]:
        return self.surrogate.diverged(self.params)

    @property
    def sound(self) -> Bool[Array, ""]:
        return jnp.isfinite(self.forecast.mean).all()
