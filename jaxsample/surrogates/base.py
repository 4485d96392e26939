"""What the loop asks of a surrogate."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsample.numerics.arrays import tiled
from jaxsample.numerics.data import Data, Scaling
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Index, Point, Scalar

NEGLIGIBLE_NOISE = 1e-6  # a variance of standardised outputs

Compiler = Callable[[Callable[..., Any]], Callable[..., Any]]  # such as `jax.jit`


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

    # The most samples that a study will fit it on.
    max_samples: ClassVar[int] = 5000
    # Whether `params` hold what the data says, so that leaving a row out takes a new fit.
    memorises: ClassVar[bool] = False
    # Whether its variance vanishes at a sample without noise, whatever the fit.
    interpolates: ClassVar[bool] = True
    # Whether it reads `Data.gradient`.
    takes_gradients: ClassVar[bool] = False
    # Raised with each change to its results, so that a sweep can tell its older runs.
    revision: ClassVar[int] = 1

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

    def basis(self, posterior: Any, x: Point) -> Float[Array, "terms"] | None:
        """The functions of which the mean is a least-squares sum; zero if unused. Optional."""
        return None

    def rounding_variance(self, posterior: Any, x: Point) -> Scalar:
        """The variance below which `predict` is lost in rounding: a floor for error bars."""
        return jnp.zeros((), x.dtype)

    def diverged(self, params: Any) -> Bool[Array, ""]:
        """Whether the latest fit ran away, and so left the parameters as they were."""
        return np.False_  # type: ignore[return-value]

    def smooths(self, params: Any) -> Bool[Array, ""]:
        """Whether this fit passes beside the samples. One that may learn noise need not."""
        return jnp.array(not self.interpolates)

    def ensemble_share(self, posterior: Any) -> Scalar | None:
        """How much of the variance is an ensemble's, which is largest where its members disagree.

        That can be a thin sheet, which `joint` knows nothing of. None means that there is none.
        """
        return None

    def exacting(self, params: Any) -> Any:
        """Parameters, outside `jit`, whose fits go for the last digits, though that takes longer.

        A study asks for it in the model that it hands over, but not to choose points.
        """
        return params

    def scaling(self, observed: Data) -> Scaling:
        """How outputs are standardised for this surrogate."""
        return Scaling.of(observed)

    def can(self, ability: str) -> bool:
        """Whether an optional method, such as "joint", is defined."""
        return getattr(type(self), ability) is not getattr(Surrogate, ability)

    # The rest are shortcuts. An override must give the same result as these, only sooner.

    def fit_in_stages(self, compiled: Compiler, key: PRNGKeyArray, params: Any, data: Data) -> Any:
        """`fit`, outside `jit`, where a stage that the data does not call for is never compiled."""
        return compiled(refine)(key, self, params, data)

    def pruned(self, params: Any) -> Any:
        """Parameters, outside `jit`, without the parts that this fit does not predict with.

        Programs that take them compile sooner. If they are fitted again, those parts stay out.
        """
        return params

    def covariance(
        self, params: Any, posterior: Any, a: Float[Array, "m dim"], b: Float[Array, "n dim"]
    ) -> Float[Array, "m n"]:
        """The block of `joint` between two sets of points."""
        joint = self.joint(params, posterior, jnp.concatenate([a, b]))
        assert joint is not None
        return joint.covariance[: len(a), len(a) :]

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

    def past_means(
        self, params: Any, posterior: Any, data: Data, counts: Array, points: Float[Array, "n dim"]
    ) -> Float[Array, "n steps"]:
        """`earlier_means` at many points."""
        return tiled(self.earlier_means(params, posterior, data, counts), points)


def refine(key: PRNGKeyArray, surrogate: Surrogate, params: Any, data: Data) -> Any:
    return surrogate.fit(key, params, data)
