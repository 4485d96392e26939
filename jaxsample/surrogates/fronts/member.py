"""One member of the ensemble: its kernel, its prior, and where its search starts."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxsample.kernels import Kernel
from jaxsample.numerics.arrays import dot, pairwise_squared_distances, total
from jaxsample.numerics.data import Data
from jaxsample.numerics.shapes import Point, Scalar
from jaxsample.surrogates.rounded import rounded_matern
from jaxsample.surrogates.warped import Latent, Posterior, Unknowns, WarpedGP, student
from jaxsample.surrogates.warps import bend

_HIDDEN, _LEARNT = 6, 4
_FIRST_LOG_NOISE = -3.0  # with less, a front sticks among the samples that crowd around it


class Member(WarpedGP):
    jitter: Scalar

    @property
    def latent(self) -> Latent:  # type: ignore[override]
        return Latent(jitter=self.jitter, constant_mean=True)

    def predict(self, posterior: Posterior, x: Point) -> tuple[Scalar, Scalar]:
        """A variance that rounding had taken to zero would outvote all the other members."""
        mean, variance = self.latent.predict(posterior.latent, x)
        return posterior.moments(mean, variance + self.jitter)[:2]


class Coordinates(Kernel):
    """A stationary kernel on the inputs and on four more coordinates, asinh(steepness · u(x)).

    Each u is a small network, and is zero along a front. A great steepness pulls the two sides
    apart, and a slight one makes an oblique axis. A tanh in place of the asinh would leave
    a distant sample no gradient by which to move the front.
    """

    bends: Float[Array, "dim"]
    log_scales: Float[Array, "dim"]
    inner: Float[Array, "hidden dim"]
    inner_biases: Float[Array, "hidden"]
    outer: Float[Array, "learnt hidden"]
    direct: Float[Array, "learnt dim"]
    biases: Float[Array, "learnt"]
    log_steepness: Float[Array, "learnt"]
    log_gains: Float[Array, "learnt"]
    log_roundness: Scalar
    log_variance: Scalar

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


def penalty(unknowns: Unknowns) -> Scalar:
    """Minus the log prior: gentle, nearly flat fronts, until the data says otherwise."""
    k: Coordinates = unknowns.kernel
    deviations = (
        (k.log_scales + 1) / 2,
        k.inner / 1.5,
        k.inner_biases,
        k.outer,
        k.direct / 2,
        k.biases / 5,
        k.log_steepness,
        (k.log_gains + 1) / 2,
        (k.log_roundness - 1) / 2,
        k.log_variance / 5,
        (unknowns.log_noise + 14) / 7,
        unknowns.centre / 5,
        4 * (unknowns.log_width - unknowns.log_width.clip(-3, 4)),
    )
    normal = total(jnp.sum(deviation**2) for deviation in deviations) / 2
    return normal + student(k.bends) + unknowns.warp_cost()


def start(key: PRNGKeyArray, data: Data, logarithmic: Bool[Array, ""]) -> Unknowns:
    """Random fronts, and an output warp that is either slight or like a logarithm."""
    dim, dtype = data.dim, data.y.dtype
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
    log_width = jnp.where(logarithmic, -0.1, zero + 1.5)
    return Unknowns.at(kernel, zero + _FIRST_LOG_NOISE, log_width, data)
