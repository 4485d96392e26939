"""What a surrogate may define besides its four methods, in four small protocols with defaults."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsample.numerics.arrays import tiled
from jaxsample.numerics.data import Data, Scaling
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Index, Point, Scalar

Compiler = Callable[[Callable[..., Any]], Callable[..., Any]]  # such as `jax.jit`
Points = Float[Array, "n dim"]
Means = Callable[[Point], Float[Array, "steps"]]
Moments = Callable[[Point], tuple[Float[Array, "steps"], Float[Array, "steps"]]]


class Forecast(Pytree):
    """Predictions at fixed points. `cache` is whatever makes them cheap to update."""

    points: Points
    mean: Float[Array, "n"]
    variance: Float[Array, "n"] | None
    cache: Any = None
    # For a surrogate with a `joint`: the latest sample took the outer product of `influence` off
    # the covariance, and `gain` is the output's change per unit of the function it describes.
    influence: Float[Array, "n"] | None = None
    gain: Float[Array, "n"] | None = None

    def like(self, earlier: "Forecast") -> "Forecast":
        """Without variances, if the forecast that it follows had none."""
        return self.replace(variance=None, influence=None) if earlier.variance is None else self


class Joint(Pytree):
    """The posterior covariance among some points, and the noise variance of a sample there."""

    covariance: Float[Array, "n n"]
    noise: Float[Array, "n"]


class Abilities:
    """What some strategies need. None means that the surrogate cannot say."""

    def leave_one_out(self, posterior: Any) -> tuple[Array, Array] | None:
        """Each output minus its prediction from the others, and the variance of that error."""
        return None

    def joint(self, params: Any, posterior: Any, points: Points) -> Joint | None:
        """How the function's values at some points vary together."""
        return None

    def basis(self, posterior: Any, x: Point) -> Float[Array, "terms"] | None:
        """The functions of which the mean is a least-squares sum; zero if unused."""
        return None

    def ensemble_share(self, posterior: Any) -> Scalar | None:
        """How much of the variance is a disagreement that `joint` knows nothing of."""
        return None

    def can(self, ability: str) -> bool:
        """Whether one of these, such as "joint", is defined."""
        return getattr(type(self), ability) is not getattr(Abilities, ability, None)


class Diagnostics:
    """What to make of a fit."""

    def rounding_variance(self, posterior: Any, x: Point) -> Scalar:
        """The variance below which `predict` is lost in rounding: a floor for error bars."""
        return jnp.zeros((), x.dtype)

    def diverged(self, params: Any) -> Bool[Array, ""]:
        """Whether the latest fit ran away, and so left the parameters as they were."""
        return np.False_  # type: ignore[return-value]

    def smooths(self: Any, params: Any) -> Bool[Array, ""]:
        """Whether this fit passes beside the samples. One that may learn noise need not."""
        return jnp.array(not self.interpolates)


class Training:
    """How a host prepares a fit. All but `scaling` are called outside `jit`."""

    def scaling(self, observed: Data) -> Scaling:
        """How outputs are standardised for this surrogate."""
        return Scaling.of(observed)

    def thorough(self, params: Any) -> Any:
        """Parameters whose fits go for the last digits, as in the model that a study hands over."""
        return params

    def exacting(self, params: Any) -> Any:
        """Another name for `thorough`. Either may be overridden."""
        return self.thorough(params)

    def fit_in_stages(self, compiled: Compiler, key: PRNGKeyArray, params: Any, data: Data) -> Any:
        """`fit`, where a stage that the data does not call for is never compiled."""
        return compiled(refine)(key, self, params, data)

    def pruned(self, params: Any) -> Any:
        """Parameters without the parts that this fit does not predict with.

        Programs that take them compile sooner. If they are fitted again, those parts stay out.
        """
        return params


class Shortcuts:
    """These follow from the rest. An override must give the same result, only sooner."""

    def mean(self: Any, posterior: Any, x: Point) -> Scalar:
        """The mean at one point. Its `jax.grad` is the surrogate's gradient."""
        return self.predict(posterior, x)[0]

    def covariance(self: Any, params: Any, posterior: Any, a: Points, b: Points) -> Array:
        """The block of `joint` between two sets of points."""
        return self.joint(params, posterior, jnp.concatenate([a, b])).covariance[: len(a), len(a) :]

    def condition(self: Any, params: Any, posterior: Any, data: Data, index: Index) -> Any:
        """The posterior on `data`, from the one that lacks only row `index`."""
        return self.posterior(params, data)

    def forecast(self: Any, posterior: Any, points: Points, cache: bool) -> Forecast:
        """Predictions at many points. `cache` says whether updates will follow."""
        return Forecast(points, *tiled(lambda x: self.predict(posterior, x), points))

    def update_forecast(self, posterior: Any, forecast: Forecast, index: Index) -> Forecast:
        """The forecast of `posterior`, from the one made before row `index` was added."""
        return self.forecast(posterior, forecast.points, cache=False).like(forecast)

    def earlier_means(
        self: Any, params: Any, posterior: Any, data: Data, counts: Int[Array, "steps"]
    ) -> Means:
        """The mean function as it was when the data had each of `counts` rows."""
        earlier = jax.vmap(lambda count: self.posterior(params, data.first(count)))(counts)
        return lambda x: jax.vmap(self.mean, (0, None), axis_size=len(counts))(earlier, x)

    def earlier_moments(
        self: Any, params: Any, posterior: Any, data: Data, counts: Int[Array, "steps"]
    ) -> Moments:
        """Likewise for `predict`."""
        earlier = jax.vmap(lambda count: self.posterior(params, data.first(count)))(counts)
        return lambda x: jax.vmap(self.predict, (0, None), axis_size=len(counts))(earlier, x)

    def past_means(
        self, params: Any, posterior: Any, data: Data, counts: Array, points: Points
    ) -> Float[Array, "n steps"]:
        """`earlier_means` at many points."""
        return tiled(self.earlier_means(params, posterior, data, counts), points)


def refine(key: PRNGKeyArray, surrogate: Any, params: Any, data: Data) -> Any:
    return surrogate.fit(key, params, data)


def is_cold(count: Index, fitted_on: Index) -> Bool[Array, ""]:
    """Whether the samples have so outgrown the last fit that the next one searches afresh."""
    return jnp.asarray(count) > 2 * fitted_on
