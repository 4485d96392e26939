"""What the loop asks of a surrogate."""

from collections.abc import Callable
from typing import Any

import jax
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxsample.arrays import tiled
from jaxsample.data import Data
from jaxsample.pytree import Pytree

Point = Float[Array, "dim"]
Scalar = Float[Array, ""]
Index = Int[ArrayLike, ""]


class Forecast(Pytree):
    """Predictions at fixed points. `cache` is whatever makes them cheap to update."""

    points: Float[Array, "n dim"]
    mean: Float[Array, "n"]
    variance: Float[Array, "n"] | None
    cache: Any = None
    # For a surrogate with a `joint`: the latest sample took the outer product of `influence` off
    # the covariance, and `gain` is the output's change per unit of the function it describes.
    influence: Float[Array, "n"] | None = None
    gain: Float[Array, "n"] | None = None


class Joint(Pytree):
    """The posterior covariance among some points, and the noise variance of a sample there."""

    covariance: Float[Array, "n n"]
    noise: Float[Array, "n"]


class Surrogate(Pytree):
    """A probabilistic model, as pure functions of two pytrees.

    `params` is what training finds; its shapes do not depend on the amount of data. `posterior` is
    what predictions need, given `params` and the data. Inputs lie on the unit cube and outputs are
    standardised. A subclass defines `init`, `fit`, `posterior` and `predict`.
    """

    def init(self, key: PRNGKeyArray, data: Data) -> Any:
        """Untrained parameters, for data of this dimension and dtype."""
        raise NotImplementedError

    def fit(self, key: PRNGKeyArray, params: Any, data: Data) -> Any:
        """Parameters trained on `data`, starting from `params`."""
        raise NotImplementedError

    def posterior(self, params: Any, data: Data) -> Any:
        """The model given `data`, with the parameters held."""
        raise NotImplementedError

    def predict(self, posterior: Any, x: Point) -> tuple[Scalar, Scalar]:
        """The mean and variance of the noise-free function at one point."""
        raise NotImplementedError

    def mean(self, posterior: Any, x: Point) -> Scalar:
        """The mean at one point. Its `jax.grad` is the surrogate's gradient."""
        return self.predict(posterior, x)[0]

    def leave_one_out(
        self, posterior: Any
    ) -> tuple[Float[Array, "capacity"], Float[Array, "capacity"]] | None:
        """Each output minus its prediction from the others, and the variance of that error.

        Optional: None means that the surrogate cannot say.
        """
        return None

    def joint(self, params: Any, posterior: Any, points: Float[Array, "n dim"]) -> Joint | None:
        """How the function's values at some points vary together. Optional, likewise."""
        return None

    # The rest are shortcuts. An override must give the same result as these, only sooner.

    def condition(self, params: Any, posterior: Any, data: Data, index: Index) -> Any:
        """The posterior on `data`, from the one that lacks only row `index`."""
        return self.posterior(params, data)

    def forecast(self, posterior: Any, points: Float[Array, "n dim"], cache: bool) -> Forecast:
        """Predictions at many points. `cache` says whether updates will follow."""
        return Forecast(points, *tiled(lambda x: self.predict(posterior, x), points))

    def update_forecast(self, posterior: Any, forecast: Forecast, index: Index) -> Forecast:
        """The forecast of `posterior`, from the one made before row `index` was added."""
        fresh = self.forecast(posterior, forecast.points, cache=False)
        return fresh.replace(variance=None, influence=None) if forecast.variance is None else fresh

    def earlier_means(
        self, params: Any, posterior: Any, data: Data, counts: Int[Array, "steps"]
    ) -> Callable[[Point], Float[Array, "steps"]]:
        """The mean function as it was when the data had each of `counts` rows."""
        earlier = jax.vmap(lambda count: self.posterior(params, data.first(count)))(counts)
        return lambda x: jax.vmap(self.mean, (0, None))(earlier, x)
