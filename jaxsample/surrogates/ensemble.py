"""Several fits of one surrogate, which start apart, mixed equally."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxsample.errors import whole_number
from jaxsample.numerics.arrays import dot, select
from jaxsample.numerics.data import Data, Scaling
from jaxsample.numerics.features import Features
from jaxsample.numerics.pytree import static
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.surrogates.base import Surrogate, check_parts
from jaxsample.surrogates.optional import Forecast, Joint, Points


def mixed(means: Float[Array, "members ..."], variances: Array) -> tuple[Array, Array]:
    """The mean and the variance of an equal mixture."""
    return means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0)


class Ensemble(Surrogate):
    """Its variance is the members' own, plus their disagreement.

    Each member has its own random key, and all but the first have the features of a deep kernel
    partly redrawn. Parameters and posteriors have a leading axis over the members.

    Args:
        surrogate: any.
        members: how many there are.
    """

    surrogate: Surrogate
    members: int = static(default=8)

    def __post_init__(self) -> None:
        check_parts(self.surrogate)
        for name in ("max_samples", "memorises", "interpolates", "takes_gradients"):
            object.__setattr__(self, name, getattr(self.surrogate, name))
        whole_number("members", self.members, 1)

    def can(self, ability: str) -> bool:
        return super().can(ability) and self.surrogate.can(ability)

    def scaling(self, observed: Data) -> Scaling:
        return self.surrogate.scaling(observed)

    def init(self, key: PRNGKeyArray, data: Data) -> Any:
        def member(number: Array, key: PRNGKeyArray) -> Any:
            params = self.surrogate.init(key, data)
            parts, structure = jax.tree.flatten(params, lambda node: isinstance(node, Features))
            for place, part in enumerate(parts):
                if isinstance(part, Features):
                    redrawn = part.redrawn(jax.random.fold_in(key, place))
                    parts[place] = select(number == 0, part, redrawn)
            return jax.tree.unflatten(structure, parts)

        return jax.vmap(member)(jnp.arange(self.members), jax.random.split(key, self.members))

    def _each(self, method: str, stacked: tuple[Any, ...], *shared: Any) -> Any:
        """For each member in turn, so that none waits for the slowest."""
        return jax.lax.map(lambda own: getattr(self.surrogate, method)(*own, *shared), stacked)

    def fit(self, key: PRNGKeyArray, params: Any, data: Data) -> Any:
        return self._each("fit", (jax.random.split(key, self.members), params), data)

    def diverged(self, params: Any) -> Bool[Array, ""]:
        return jax.vmap(self.surrogate.diverged)(params).any()

    def smooths(self, params: Any) -> Bool[Array, ""]:
        return jax.vmap(self.surrogate.smooths)(params).all()

    def posterior(self, params: Any, data: Data) -> Any:
        return self._each("posterior", (params,), data)

    def predict(self, posterior: Any, x: Point) -> tuple[Scalar, Scalar]:
        return mixed(*jax.vmap(self.surrogate.predict, (0, None))(posterior, x))

    def rounding_variance(self, posterior: Any, x: Point) -> Scalar:
        return jax.vmap(self.surrogate.rounding_variance, (0, None))(posterior, x).mean()

    def leave_one_out(self, posterior: Any) -> tuple[Array, Array] | None:
        return (each := self._each("leave_one_out", (posterior,))) and mixed(*each)

    def joint(self, params: Any, posterior: Any, points: Points) -> Joint | None:
        if (joints := self._each("joint", (params, posterior), points)) is None:
            return None
        each = self._each("forecast", (posterior,), points, False)
        gains = jnp.ones_like(each.mean) if each.gain is None else each.gain
        own = jnp.mean(gains[:, :, None] * joints.covariance * gains[:, None], axis=0)
        offsets, noise = each.mean - each.mean.mean(axis=0), (gains**2 * joints.noise).mean(axis=0)
        return Joint(own + dot(offsets.T, offsets) / self.members, noise)

    def condition(self, params: Any, posterior: Any, data: Data, index: Index) -> Any:
        return self._each("condition", (params, posterior), data, index)

    def forecast(self, posterior: Any, points: Points, cache: bool) -> Forecast:
        each = self._each("forecast", (posterior,), points, cache)
        return Forecast(points, *mixed(each.mean, each.variance), cache=each)

    def update_forecast(self, posterior: Any, forecast: Forecast, index: Index) -> Forecast:
        each = self._each("update_forecast", (posterior, forecast.cache), index)
        return Forecast(forecast.points, *mixed(each.mean, each.variance), each).like(forecast)
