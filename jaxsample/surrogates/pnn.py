"""An ensemble of probabilistic neural networks (Lämmle et al. 2023, Appendices A.2.2 and B)."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxsample.errors import check_setting, true_or_false, whole_number
from jaxsample.numerics.arrays import take, tiled
from jaxsample.numerics.data import Data
from jaxsample.numerics.network import Network, checked_topology
from jaxsample.numerics.optimize.training import train
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.surrogates.base import Forecast, TakesOptimizer
from jaxsample.surrogates.ensemble import mixed
from jaxsample.surrogates.local_penalty import LocalPenalty
from jaxsample.surrogates.optional import Means, Points

_HIDDEN_DECAY, _OUTPUT_DECAY = 1e-4, 5e-4
_SPARSITY = 2e-3  # the guide's cost of a first layer's absolute weights
_MOST_BOOTSTRAPS = 10  # in one fit
_LOG_VARIANCES = (-10.0, 0.5)  # soft limits, as in Chua et al. (2018)


class Params(Pytree):
    members: Network  # stacked
    fitted_on: Int[Array, ""]  # the rows that the last fit saw
    diverged: Bool[Array, ""]


class Posterior(Pytree):
    members: Network
    data: Data
    penalty: LocalPenalty


def heads(network: Network, x: Float[Array, "... dim"]) -> tuple[Array, Array]:
    """One network's mean and variance."""
    outputs = network(x)
    low, high = (jnp.exp(jnp.asarray(limit, x.dtype)) for limit in _LOG_VARIANCES)
    return outputs[..., 0], low + high * jax.nn.sigmoid(outputs[..., 1])


def mixture(members: Network, x: Point) -> tuple[Scalar, Scalar]:
    """The mean and variance of the members' Gaussians, mixed equally."""
    return mixed(*jax.vmap(heads, (0, None))(members, x))


def loss(network: Network, batch: Data, guidance: ArrayLike = 0.0) -> Scalar:
    """Eq. A.2 for each sample, and weight decay. `guidance`, from 0 to 1, adds two aids.

    The likelihood lets a network give up on a hard region by raising its variance there. Weights of
    variance^guidance prevent that (the β-NLL of Seitzer et al. 2022). And a cost on the first
    layer's absolute weights leads each unit to a few inputs.
    """
    mean, own = heads(network, batch.x)
    variance = own + batch.noise
    misfit = (mean - batch.y) ** 2 / variance + jnp.log(variance)
    weights = jax.lax.stop_gradient(own**guidance)
    sparsity = guidance * _SPARSITY * jnp.abs(network.weights[0]).sum()
    decay = network.decay(_HIDDEN_DECAY, _OUTPUT_DECAY)
    return jnp.sum(weights * misfit) / weights.sum() + decay + sparsity


def guidance_at(progress: ArrayLike) -> Scalar:
    """Full for three fifths of a fit, and none in the last fifth."""
    return jnp.clip((0.8 - progress) / 0.2, 0, 1)


def bootstrap(key: PRNGKeyArray, data: Data, members: int) -> Int[Array, "members capacity"]:
    """Rows drawn with replacement from the samples. Each member uses its first `data.count`."""
    (rows,) = jnp.nonzero(data.mask, size=data.capacity)
    # Members vary fastest, so that more padding only appends draws.
    return rows[jax.random.randint(key, (data.capacity, members), 0, data.count, jnp.int32)].T


class PNN(TakesOptimizer):
    """Networks with a mean and a variance head, each trained on a bootstrap sample of the data.

    It cannot condition. Between refits its mean stays as it is, and its variance is lowered around
    each new or pending sample. Residuals stand in for leave-one-out errors, as in the paper.

    Args:
        hidden: the hidden layers' widths. The paper has 64 with "swish", and 48 with "tanh".
        activation: "swish" or "tanh".
        members: how many networks.
        steps: the optimiser's steps in a first fit: the paper's 500 epochs of 5 batches.
        warm_steps: in later fits, which go on from the last.
        batch_size: samples per step.
        learning_rate: Adam's, at the start of each fit. It falls, and averages the paper's 0.03.
        optimizer: any of optax's, in place of that Adam.
        resample: whether to bootstrap, as the paper does at each new sample. So a fit goes through
            one bootstrap for each new sample, up to ten. If not, each network sees all samples.
        guided: whether a fit starts on an easier loss, which fades into the paper's.
    """

    hidden: Any = static(default=(64,))
    activation: str = static(default="swish")
    members: int = static(default=5)
    steps: int = static(default=2500)
    warm_steps: int = static(default=2500)
    batch_size: int = static(default=32)
    learning_rate: Float[ArrayLike, ""] = 0.06
    resample: bool = static(default=True, kw_only=True)
    guided: bool = static(default=True, kw_only=True)
    revision = 2
    memorises = True
    interpolates = False
    max_samples = 100_000

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "hidden", checked_topology(self.hidden, self.activation))
        for name in ("resample", "guided"):
            object.__setattr__(self, name, true_or_false(name, getattr(self, name)))
        for name in ("members", "steps", "warm_steps", "batch_size"):
            whole_number(name, getattr(self, name), 1)
        check_setting("learning_rate", self.learning_rate, positive=True)

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        def member(key: PRNGKeyArray) -> Network:
            return Network.of(key, (data.dim, *self.hidden, 2), self.activation, data.y.dtype, 0.1)

        members = jax.vmap(member)(jax.random.split(key, self.members))
        return Params(members, jnp.int32(0), jnp.array(False))

    def batches(
        self, key: PRNGKeyArray, data: Data, new: Index, steps: Index
    ) -> Callable[[Array], Int[Array, "members batch"]]:
        """The rows that each member sees at a step, in a fit with `new` samples."""
        resample, shuffle = jax.random.split(key)
        shape = (max(self.steps, self.warm_steps), self.members, self.batch_size)
        draws = jax.random.randint(shuffle, shape, 0, data.count, jnp.int32)
        if not self.resample:
            (rows,) = jnp.nonzero(data.mask, size=data.capacity)
            return lambda step: rows[draws[step]]
        bags = bootstrap(resample, data, _MOST_BOOTSTRAPS * self.members)
        used, members = jnp.clip(new, 1, _MOST_BOOTSTRAPS), jnp.arange(self.members)[:, None]
        return lambda step: bags[step * used // steps * self.members + members, draws[step]]

    def fit(self, key: PRNGKeyArray, params: Params, data: Data) -> Params:
        self, params, data = jax.lax.stop_gradient((self, params, data.blanked()))
        steps = jnp.where(params.fitted_on > 0, self.warm_steps, self.steps)
        rows = self.batches(key, data, data.extent - params.fitted_on, steps)

        def mean_loss(members: Network, step: Array, _: None) -> tuple[Scalar, None]:
            guidance = self.guided * guidance_at(step / steps).astype(data.y.dtype)
            losses = jax.vmap(loss, (0, 0, None))
            return losses(members, take(data, rows(step)), guidance).mean(), None

        descent = train(mean_loss, params.members, self.optimizer, steps, self.learning_rate)
        fitted_on = jnp.where(descent.diverged, params.fitted_on, data.extent).astype(jnp.int32)
        return Params(descent.found, fitted_on, descent.diverged)

    def diverged(self, params: Params) -> Bool[Array, ""]:
        return params.diverged

    def posterior(self, params: Params, data: Data) -> Posterior:
        penalty = LocalPenalty.of(data, params.fitted_on, data.first(params.fitted_on).count)
        return Posterior(params.members, data.blanked(), penalty)

    def predict(self, posterior: Posterior, x: Point) -> tuple[Scalar, Scalar]:
        mean, variance = mixture(posterior.members, x)
        return mean, variance * posterior.penalty.at(x)

    def leave_one_out(self, posterior: Posterior) -> tuple[Array, Array]:
        data = posterior.data
        mean, variance = tiled(lambda x: mixture(posterior.members, x), data.x)
        errors, variances = data.y - mean, variance + data.noise
        return jnp.where(data.mask, errors, 0), jnp.where(data.mask, variances, 0)

    def forecast(self, posterior: Posterior, points: Points, cache: bool) -> Forecast:
        mean, variance = tiled(lambda x: mixture(posterior.members, x), points)
        return Forecast(points, mean, variance * posterior.penalty.over(points))

    def update_forecast(self, posterior: Posterior, forecast: Forecast, index: Index) -> Forecast:
        if forecast.variance is None:
            return forecast
        factor = posterior.penalty.of_row(index, forecast.points)
        return forecast.replace(variance=forecast.variance * factor)

    def earlier_means(
        self, params: Params, posterior: Posterior, data: Data, counts: Array
    ) -> Means:
        return lambda x: jnp.full(len(counts), self.mean(posterior, x))
