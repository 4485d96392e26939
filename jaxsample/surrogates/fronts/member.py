"""One member of the ensemble: its kernel, its prior, and where its search starts."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsample.kernels import Kernel, signed
from jaxsample.numerics.arrays import dot, pairwise_squared_distances, total
from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import static
from jaxsample.numerics.shapes import Point, Scalar
from jaxsample.surrogates.core.exact import Hyperparameters, Posterior
from jaxsample.surrogates.core.fitted import FittedGP
from jaxsample.surrogates.flexible import bend, rounded_matern, student
from jaxsample.warps import Asinh

_HIDDEN, _LEARNT = 6, 4
_FIRST_NOISE = math.exp(-3)  # with less, a front sticks among the samples that crowd around it


class Coordinates(Kernel):
    """A stationary kernel on the inputs and on four more coordinates, asinh(steepness · u(x)).

    Each u is a small network, and is zero along a front. A great steepness pulls the two sides
    apart, and a slight one makes an oblique axis. A tanh in place of the asinh would leave
    a distant sample no gradient by which to move the front.
    """

    bends: Float[Array, "dim"] = signed()
    log_scales: Float[Array, "dim"] = signed()
    inner: Float[Array, "hidden dim"] = signed()
    inner_biases: Float[Array, "hidden"] = signed()
    outer: Float[Array, "learnt hidden"] = signed()
    direct: Float[Array, "learnt dim"] = signed()
    biases: Float[Array, "learnt"] = signed()
    log_steepness: Float[Array, "learnt"] = signed()
    log_gains: Float[Array, "learnt"] = signed()
    log_roundness: Scalar = signed()
    log_variance: Scalar = signed()

    def features(self, columns: Float[Array, "dim n"]) -> Float[Array, "dim+learnt n"]:
        x = 2 * bend(columns, self.bends[:, None])
        hidden = jnp.tanh(dot(self.inner, x) + self.inner_biases[:, None])
        level = dot(self.direct, x) + dot(self.outer, hidden) + self.biases[:, None]
        learnt = jnp.arcsinh(jnp.exp(self.log_steepness)[:, None] * level)
        scales = jnp.exp(jnp.concatenate([self.log_scales, self.log_gains]))
        return scales[:, None] * jnp.concatenate([x, learnt])

    def _between(self, a: Array, b: Array) -> Array:
        r2 = pairwise_squared_distances(a, b)
        return jnp.exp(self.log_variance) * rounded_matern(r2, jnp.exp(self.log_roundness))

    def __call__(self, a: Point, b: Point) -> Scalar:
        return self.against(a, b[:, None])[0]

    def against(self, x: Point, columns: Float[Array, "dim n"]) -> Float[Array, "n"]:
        return self._between(self.features(x[:, None]), self.features(columns))[0]

    def gram(self, columns: Float[Array, "dim n"]) -> Float[Array, "n n"]:
        return self._between(*[self.features(columns)] * 2)

    def diagonal(self, x: Point) -> Scalar:
        return jnp.exp(self.log_variance)

    def prior_cost(self) -> Scalar:
        """Gentle, nearly flat fronts, until the data says otherwise."""
        weights = self.inner / 1.5, self.inner_biases, self.outer, self.direct / 2, self.biases / 5
        scales = (self.log_scales + 1) / 2, self.log_steepness, (self.log_gains + 1) / 2
        shape = (self.log_roundness - 1) / 2, self.log_variance / 5
        return _normal(*weights, *scales, *shape) + student(self.bends)


def _normal(*deviations: Array) -> Scalar:
    return total(jnp.sum(deviation**2) for deviation in deviations) / 2


class Member(FittedGP):
    constant_mean: bool = static(default=True, kw_only=True)
    rounding_margin = 128
    tolerance = 0.01
    bounds = None  # its priors do that

    def start(self, key: PRNGKeyArray, data: Data, number: Any = 0) -> Hyperparameters:
        """Random fronts, and an output warp that is either slight or like a logarithm."""
        dim, dtype, key = data.dim, data.y.dtype, jax.random.fold_in(key, number)
        normal = jax.random.normal(key, (_HIDDEN + _LEARNT, dim + _HIDDEN), dtype)
        inner, outer = normal[:_HIDDEN], normal[_HIDDEN:]
        inputs, learnt, zero = (jnp.zeros(shape, dtype) for shape in (dim, _LEARNT, ()))
        spread = min(1, 2 / dim**0.5)
        kernel = Coordinates(
            bends=inputs,
            log_scales=inputs - 0.5,
            inner=0.7 * spread * inner[:, :dim],
            inner_biases=0.5 * inner[:, dim],
            outer=0.7 * outer[:, dim:],
            direct=spread * outer[:, :dim],
            biases=learnt,
            log_steepness=learnt,
            log_gains=learnt - 0.5,
            log_roundness=zero + 1,
            log_variance=zero,
        )
        warp = Asinh.at(jnp.where(number % 2 == 1, -0.1, zero + 1.5), data)
        return self.assembled(kernel, _FIRST_NOISE, warp, data)

    def prior_cost(self, hyper: Any, dim: int) -> Scalar:
        noises, log_width = (hyper.noise, hyper.gradient_noise), jnp.log(hyper.warp.width)
        deviations = [(jnp.log(noise) + 14) / 7 for noise in jax.tree.leaves(noises)]
        deviations += [hyper.warp.centre / 5, 4 * (log_width - log_width.clip(-3, 4))]
        return super().prior_cost(hyper, dim) + _normal(*deviations)

    def predict(self, posterior: Posterior, x: Point) -> tuple[Scalar, Scalar]:
        """A variance that rounding had taken to zero would outvote all the other members."""
        mean, variance = posterior.latent.predict(x)
        return posterior.moments(x, mean, variance + self.jitter)[:2]

    def noise(self, hyper: Any, data: Data) -> Float[Array, "..."]:
        """The variance of each sample's noise, told and learnt, in the units of its output."""
        return data.noise + hyper.noise_at(data.x) / hyper.warp.latent(data.y)[1] ** 2
