"""The deep Gaussian covariance network (Cremanns and Roos 2017; Lämmle et al. 2023, A.2.1)."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from jaxsample import kernels
from jaxsample.errors import check_setting, true_or_false, whole_number
from jaxsample.numerics.arrays import pairwise_squared_distances, squared_distance, total
from jaxsample.numerics.data import Data
from jaxsample.numerics.optimize.descent import descend
from jaxsample.numerics.pytree import static
from jaxsample.numerics.shapes import Point, Scalar
from jaxsample.surrogates import exact, gaussian
from jaxsample.surrogates.exact import Hyperparameters
from jaxsample.surrogates.network import Network, checked_topology

_CORRELATIONS = (
    kernels.SquaredExponential().correlation,
    kernels.Matern12().correlation,
    kernels.Matern32().correlation,
    kernels.Matern52().correlation,
    lambda r2: 1 / (1 + r2 / 2),  # rational quadratic, with α = 1
)
_INITIAL_NOISE = 1e-3
_NOISE_WIDTH = 4  # of the noise network's one hidden layer
_GAIN = 0.3  # on the networks' outputs, so that a step of Adam moves constants more than them


class Warped(kernels.Kernel):
    """Σₖ varianceₖ · correlationₖ(‖a / lₖ(a) − b / lₖ(b)‖), with inputs measured from the centre.

    Each term is a stationary kernel of features of one point, and so positive semi-definite.
    """

    log_variances: Float[Array, "5"]
    log_lengths: Float[Array, "5 dim"]
    network: Network  # adds to `log_lengths`

    def length_scales(self, x: Point) -> Float[Array, "5 dim"]:
        return jnp.exp(self.log_lengths + _GAIN * self.network(x).reshape(self.log_lengths.shape))

    def _features(self, columns: Float[Array, "dim n"]) -> Float[Array, "5 dim n"]:
        return (columns - 0.5) / jax.vmap(self.length_scales, 1, 2)(columns)

    def _sum(self, distances: list[Array]) -> Array:
        # One point's features differ by rounding from call to call, which would give the absolute
        # exponential a slope at its kink.
        rounding = (100 * jnp.finfo(self.log_lengths.dtype).eps) ** 2
        terms = zip(jnp.exp(self.log_variances), _CORRELATIONS, distances, strict=True)
        return total(
            v * correlation(jnp.where(r2 > rounding, r2, 0)) for v, correlation, r2 in terms
        )

    def __call__(self, a: Point, b: Point) -> Scalar:
        return self.against(a, b[:, None])[0]

    def against(self, x: Point, columns: Float[Array, "dim n"]) -> Float[Array, "n"]:
        pairs = zip(self._features(x[:, None]), self._features(columns), strict=True)
        return self._sum([squared_distance(a, b) for a, b in pairs])

    def gram(self, columns: Float[Array, "dim n"]) -> Float[Array, "n n"]:
        return self._sum([pairwise_squared_distances(z, z) for z in self._features(columns)])

    def diagonal(self, x: Point) -> Scalar:
        return jnp.exp(self.log_variances).sum()


class Params(exact.Params):
    diverged: Bool[Array, ""]


class DGCN(exact.ExactGP):
    """A Gaussian process whose length scales and noise are functions, given by two networks.

    Both start as constants, and a Gaussian prior on their weights holds them there until the
    likelihood pays for more. That is what keeps 40 samples from being overfitted.

    Args:
        hidden: the widths of the length-scale network's hidden layers, which are tanh.
        stiffness: the prior's precision on the last layers' weights. On the others it is 1.
        steps: Adam's steps in a first fit.
        warm_steps: in later fits, which go on from the last.
        learning_rate: Adam's, at the start of each fit.
    """

    hidden: Any = static(default=(16,))
    stiffness: Float[ArrayLike, ""] = 256.0
    steps: int = static(default=300)
    warm_steps: int = static(default=60)
    learning_rate: Float[ArrayLike, ""] = 0.08
    rounding_margin = 1024  # Adam cannot step back from a failed factorisation
    interpolates = False
    revision = 2

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "constant_mean", true_or_false("constant_mean", self.constant_mean)
        )
        object.__setattr__(self, "hidden", checked_topology(self.hidden, "tanh"))
        whole_number("steps", self.steps, 1)
        whole_number("warm_steps", self.warm_steps, 1)
        check_setting("stiffness", self.stiffness)
        check_setting("learning_rate", self.learning_rate, positive=True)

    def _nugget(self, hyper: Any, x: Point, jitter_factor: ArrayLike = 1) -> Scalar:
        return jitter_factor * self._jitter(hyper, x) + _INITIAL_NOISE * jnp.exp(hyper.noise(x)[0])

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        dim, dtype, terms = data.dim, data.y.dtype, len(_CORRELATIONS)
        first, second = jax.random.split(key)
        kernel = Warped(
            jnp.log(jnp.array([0.3, 0.03, 0.2, 0.3, 0.2], dtype)),
            jnp.full((terms, dim), math.log(0.3 * math.sqrt(dim)), dtype),
            Network.of(first, (dim, *self.hidden, terms * dim), "tanh", dtype, 0),
        )
        noise: Any = Network.of(second, (dim, _NOISE_WIDTH, 1), "tanh", dtype, 0)
        zero = jnp.zeros((), dtype)
        return Params(Hyperparameters(kernel, noise), zero, jnp.int32(0), jnp.array(False))

    def fit(self, key: PRNGKeyArray, params: Params, data: Data) -> Params:
        self, params, data = jax.lax.stop_gradient((self, params, data))
        count = jnp.maximum(data.count, 1).astype(data.y.dtype)
        usual = self.init(key, data).hyper

        @exact.trimmed_loss(data)
        def deviance(hyper: Any, data: Data) -> Scalar:
            return gaussian.deviance(self._system(hyper, data))

        def loss(hyper: Any, step: Array, _: None) -> tuple[Scalar, None]:
            return (deviance(hyper) / 2 + self._penalty(hyper, usual)) / count, None

        steps = jnp.where(data.count > 2 * params.fitted_on, self.steps, self.warm_steps)
        hyper, diverged = descend(loss, params.hyper, steps, self.learning_rate)
        fitted_on = jnp.where(diverged, params.fitted_on, data.count).astype(jnp.int32)
        return Params(hyper, params.constant, fitted_on, diverged)

    def _penalty(self, hyper: Any, usual: Any) -> Scalar:
        """Minus the log prior: weights stay near their start, and length scales together."""
        change = jax.tree.map(jnp.subtract, hyper, usual)
        lengths = change.kernel.log_lengths
        constants = lengths.var(axis=1).sum() * lengths.shape[1] + jnp.sum(lengths**2) / 16
        constants += jnp.sum(change.kernel.log_variances**2) / 64
        constants += jnp.sum(change.kernel.network.biases[-1] ** 2)
        networks = (change.kernel.network, change.noise)
        return constants / 2 + total(network.decay(1, self.stiffness) for network in networks)

    def diverged(self, params: Params) -> Bool[Array, ""]:
        return params.diverged
