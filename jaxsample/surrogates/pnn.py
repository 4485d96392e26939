"""An ensemble of probabilistic neural networks (Lämmle et al. 2023, Appendices A.2.2 and B)."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxsample.errors import check_setting, true_or_false, whole_number
from jaxsample.numerics.arrays import tiled
from jaxsample.numerics.data import Data
from jaxsample.numerics.optimize.descent import descend
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.surrogates.base import Forecast, Surrogate
from jaxsample.surrogates.network import Network, checked_topology
from jaxsample.surrogates.shade import Shade

_HIDDEN_DECAY, _OUTPUT_DECAY = 1e-4, 5e-4
_LOG_VARIANCES = (-10.0, 0.5)  # soft limits, as in Chua et al. (2018)


class Params(Pytree):
    members: Network  # stacked
    fitted_on: Int[Array, ""]  # the rows that the last fit saw
    diverged: Bool[Array, ""]


class Posterior(Pytree):
    members: Network
    data: Data
    shade: Shade


def heads(network: Network, x: Float[Array, "... dim"]) -> tuple[Array, Array]:
    """One network's mean and variance."""
    outputs = network(x)
    low, high = (jnp.exp(jnp.asarray(limit, x.dtype)) for limit in _LOG_VARIANCES)
    return outputs[..., 0], low + high * jax.nn.sigmoid(outputs[..., 1])


def mixture(members: Network, x: Point) -> tuple[Scalar, Scalar]:
    """The mean and variance of the members' Gaussians, mixed equally."""
    means, variances = jax.vmap(heads, (0, None))(members, x)
    return means.mean(), variances.mean() + means.var()


def bootstrap(key: PRNGKeyArray, data: Data, members: int) -> Int[Array, "members capacity"]:
    """Rows drawn with replacement from the samples. Each member uses its first `data.count`."""
    (rows,) = jnp.nonzero(data.mask, size=data.capacity)
    # Members vary fastest, so that more padding only appends draws.
    return rows[jax.random.randint(key, (data.capacity, members), 0, data.count, jnp.int32)].T


class PNN(Surrogate):
    """Networks with a mean and a variance head, each trained on a bootstrap sample of the data.

    It cannot condition. Between refits its mean stays as it is, and its variance is lowered around
    each new or pending sample. Residuals stand in for leave-one-out errors, as in the paper.

    Args:
        hidden: the hidden layers' widths. The paper has 64 with "swish", and 48 with "tanh".
        activation: "swish" or "tanh".
        members: how many networks.
        steps: Adam's steps in a first fit: the paper's 500 epochs of 5 batches.
        warm_steps: in later fits, which go on from the last.
        batch_size: samples per step.
        learning_rate: Adam's, at the start of each fit. It falls, and averages the paper's 0.03.
        resample: whether to bootstrap, as the paper does. A network then misses about a third of
            the samples, and on noisy data can be far off at them. If not, each sees them all.
    """

    hidden: Any = static(default=(64,))
    activation: str = static(default="swish")
    members: int = static(default=5)
    steps: int = static(default=2500)
    warm_steps: int = static(default=2500)
    batch_size: int = static(default=32)
    learning_rate: Float[ArrayLike, ""] = 0.06
    resample: bool = static(default=True, kw_only=True)
    memorises = True
    interpolates = False
    max_samples = 100_000

    def __post_init__(self) -> None:
        object.__setattr__(self, "hidden", checked_topology(self.hidden, self.activation))
        object.__setattr__(self, "resample", true_or_false("resample", self.resample))
        for name in ("members", "steps", "warm_steps", "batch_size"):
            whole_number(name, getattr(self, name), 1)
        check_setting("learning_rate", self.learning_rate, positive=True)

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        def member(key: PRNGKeyArray) -> Network:
            return Network.of(key, (data.dim, *self.hidden, 2), self.activation, data.y.dtype, 0.1)

        members = jax.vmap(member)(jax.random.split(key, self.members))
        return Params(members, jnp.int32(0), jnp.array(False))

    def fit(self, key: PRNGKeyArray, params: Params, data: Data) -> Params:
        self, params, data = jax.lax.stop_gradient((self, params, data.blanked()))
        resample, shuffle = jax.random.split(key)
        shape = (max(self.steps, self.warm_steps), self.members, self.batch_size)
        draws = jax.random.randint(shuffle, shape, 0, data.count, jnp.int32)
        if self.resample:
            rows = jnp.take_along_axis(bootstrap(resample, data, self.members)[None], draws, axis=2)
        else:
            rows = jnp.nonzero(data.mask, size=data.capacity)[0][draws]

        def member_loss(network: Network, batch: Array) -> Scalar:
            mean, variance = heads(network, data.x[batch])
            variance += data.noise[batch]
            misfit = (mean - data.y[batch]) ** 2 / variance + jnp.log(variance)  # Eq. A.2
            return misfit.mean() + network.decay(_HIDDEN_DECAY, _OUTPUT_DECAY)

        def loss(members: Network, step: Array, _: None) -> tuple[Scalar, None]:
            return jax.vmap(member_loss)(members, rows[step]).mean(), None

        steps = jnp.where(params.fitted_on > 0, self.warm_steps, self.steps)
        members, diverged = descend(loss, params.members, steps, self.learning_rate)
        fitted_on = jnp.where(diverged, params.fitted_on, data.extent).astype(jnp.int32)
        return Params(members, fitted_on, diverged)

    def diverged(self, params: Params) -> Bool[Array, ""]:
        return params.diverged

    def posterior(self, params: Params, data: Data) -> Posterior:
        shade = Shade.of(data, params.fitted_on, data.first(params.fitted_on).count)
        return Posterior(params.members, data.blanked(), shade)

    def predict(self, posterior: Posterior, x: Point) -> tuple[Scalar, Scalar]:
        mean, variance = mixture(posterior.members, x)
        return mean, variance * posterior.shade.at(x)

    def leave_one_out(self, posterior: Posterior) -> tuple[Array, Array]:
        data = posterior.data
        mean, variance = tiled(lambda x: mixture(posterior.members, x), data.x)
        errors, variances = data.y - mean, variance + data.noise
        return jnp.where(data.mask, errors, 0), jnp.where(data.mask, variances, 0)

    def forecast(
        self, posterior: Posterior, points: Float[Array, "n dim"], cache: bool
    ) -> Forecast:
        mean, variance = tiled(lambda x: mixture(posterior.members, x), points)
        return Forecast(points, mean, variance * posterior.shade.over(points))

    def update_forecast(self, posterior: Posterior, forecast: Forecast, index: Index) -> Forecast:
        if forecast.variance is None:
            return forecast
        factor = posterior.shade.of_row(index, forecast.points)
        return forecast.replace(variance=forecast.variance * factor)

    def earlier_means(
        self, params: Params, posterior: Posterior, data: Data, counts: Int[Array, "steps"]
    ) -> Callable[[Point], Float[Array, "steps"]]:
        return lambda x: jnp.full(len(counts), self.mean(posterior, x))
