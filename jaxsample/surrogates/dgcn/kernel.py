"""Five kernels whose length scales and amplitudes are functions of the inputs."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsample import kernels
from jaxsample.numerics.arrays import dot, pairwise_squared_distances, squared_distance, total
from jaxsample.numerics.network import Network, standardised
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Point, Scalar

CORRELATIONS = (
    kernels.SquaredExponential().correlation,
    kernels.Matern12().correlation,
    kernels.Matern32().correlation,
    kernels.Matern52().correlation,
    lambda r2: 1 / (1 + r2 / 2),  # rational quadratic, with α = 1
)
GAIN = 0.3  # on the network's outputs, so that a step of Adam moves constants more than them


class Bumps(Pytree):
    """Gaussian units. One can single out a spot, which takes two tanh units for each input."""

    centres: Float[Array, "bumps dim"]  # standardised, as a network's inputs are
    log_widths: Float[Array, "bumps dim"]
    heights: Float[Array, "bumps outputs"]

    def __call__(self, x: Point) -> Float[Array, "outputs"]:
        offsets = (standardised(x) - self.centres) * jnp.exp(-self.log_widths)
        return dot(jnp.exp(-total(offsets.T**2) / 2), self.heights)


class Nonstationary(kernels.Kernel):
    """Σₖ sₖ(a) sₖ(b) correlationₖ(‖a / lₖ(a) − b / lₖ(b)‖), with inputs measured from the centre.

    Each term is a stationary kernel of features of one point, and so positive semi-definite. The
    network and the bumps add to log lₖ and, if they have one more output for each term, to log sₖ.
    """

    log_variances: Float[Array, "5"] = kernels.signed()
    log_lengths: Float[Array, "5 dim"] = kernels.signed()
    network: Network = kernels.signed()
    bumps: Bumps | None = kernels.signed(default=None)
    is_smooth: bool = static(default=False)  # whether Matérn 3/2 stands in for the roughest term

    @property
    def varies(self) -> Bool[Array, ""]:
        """Whether any unit or bump has an effect."""
        heights = 0 if self.bumps is None else self.bumps.heights
        return jnp.any(self.network.weights[-1] != 0) | jnp.any(jnp.asarray(heights) != 0)

    def _logs(self, x: Point) -> tuple[Float[Array, "5 dim"], Float[Array, "5"]]:
        changes = GAIN * self.network(x) + (0 if self.bumps is None else self.bumps(x))
        of_lengths, of_amplitudes = jnp.split(changes.reshape(len(CORRELATIONS), -1), [len(x)], 1)
        return self.log_lengths + of_lengths, self.log_variances / 2 + of_amplitudes.sum(axis=1)

    def length_scales(self, x: Point) -> Float[Array, "5 dim"]:
        return jnp.exp(self._logs(x)[0])

    def amplitudes(self, x: Point) -> Float[Array, "5"]:
        return jnp.exp(self._logs(x)[1])

    def features(self, x: Point) -> tuple[Float[Array, "5 dim"], Float[Array, "5"]]:
        """Where each term sees the point, and its amplitude there."""
        lengths, amplitudes = self._logs(x)
        return (x - 0.5) * jnp.exp(-lengths), jnp.exp(amplitudes)

    def _terms(self, distances: list[Array]) -> list[Array]:
        if self.is_smooth:
            return [CORRELATIONS[k](r2) for k, r2 in zip((0, 2, 2, 3, 4), distances, strict=True)]
        # One point's features differ by rounding from call to call, which would give the absolute
        # exponential a slope at its kink.
        rounding = (100 * jnp.finfo(self.log_lengths.dtype).eps) ** 2
        pairs = zip(CORRELATIONS, distances, strict=True)
        return [correlation(jnp.where(r2 > rounding, r2, 0)) for correlation, r2 in pairs]

    def __call__(self, a: Point, b: Point) -> Scalar:
        return self.against(a, b[:, None])[0]

    def against(self, x: Point, columns: Float[Array, "dim n"]) -> Float[Array, "n"]:
        (here, own), (there, theirs) = self.features(x), jax.vmap(self.features, 1, -1)(columns)
        terms = self._terms([squared_distance(a, b) for a, b in zip(here, there, strict=True)])
        return total(s * t * term for s, t, term in zip(own, theirs, terms, strict=True))

    def gram(self, columns: Float[Array, "dim n"]) -> Float[Array, "n n"]:
        places, amplitudes = jax.vmap(self.features, 1, -1)(columns)
        terms = self._terms([pairwise_squared_distances(z, z) for z in places])
        return total(s[:, None] * s * term for s, term in zip(amplitudes, terms, strict=True))

    def diagonal(self, x: Point) -> Scalar:
        return jnp.sum(self.amplitudes(x) ** 2)
