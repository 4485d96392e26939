"""Where the search for a structure starts, and how its error bars are calibrated."""

import math
from dataclasses import field
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsample.errors import whole_number
from jaxsample.kernels import Kernel, fixed
from jaxsample.numerics.arrays import dot, ratio
from jaxsample.numerics.data import Data
from jaxsample.numerics.hyperparameters import Packing, as_floats
from jaxsample.numerics.pytree import static
from jaxsample.numerics.shapes import Scalar
from jaxsample.surrogates.core import starts
from jaxsample.surrogates.core.exact import Hyperparameters, Params, Posterior
from jaxsample.surrogates.core.fitted import FittedGP, checked_kernel
from jaxsample.surrogates.core.objective import Objective
from jaxsample.surrogates.structured.kernel import Parts
from jaxsample.warps import Asinh

# Log variances of the one-input, joint, joint and pairwise terms; log length scales of the first
# three; log noise; log width of the output warp; the length of the ridges; and, for a given kernel,
# the logarithm of a factor on its length scales.
_STARTS = np.array(
    [
        [-1, -1, -2, -3, -1.0, 0.0, 0.0, -7, 1.5, 0.0, 0.0],  # a little of everything
        [0, -3, -3, -5, -2.8, -0.3, -0.3, -5, 1.5, 0.0, -1.6],  # a sum of wiggly one-input terms
        [-1, 1, -5, -3, 0.0, 0.3, 0.5, -9, -0.5, 1.0, 1.0],  # smooth, and skewed
        [-3, -1, -1, -3, -0.5, -1.2, -1.2, -4, 1.5, 1.5, -0.8],  # rough in all inputs at once
    ]
)
_LOG_BOUNDS = {
    "noise": (-28, 2),
    "gradient_noise": (-28, 8),
    "variance": (-25, 12),
    "length_scale": (-5.7, 6.3),
}
_OPTIMISM = 0.8


class Unwarped(Asinh):
    """So wide that it only standardises."""

    centre: Any = fixed(default=0.0)
    width: Any = fixed(default=math.exp(6))


class Structured(FittedGP):
    """Finds a smooth function's structure: sums, products, ridges, logarithms and noise.

    Its prediction is the posterior median, which is the mean if the output needs no warp.

    Args:
        kernel: in place of its own, and of its warps. It keeps its starts, a prior that holds the
            hyperparameters near those given, and the calibration of its error bars.
        steps: the most that the optimiser takes from each start.
        warm_steps: the same, in a fit that goes on from the last.
    """

    kernel: Kernel | None = None
    jitter: Float[ArrayLike, ""] = field(default=1e-12, kw_only=True)
    constant_mean: bool = static(default=True, kw_only=True)
    steps: int = static(default=90, kw_only=True)
    warm_steps: int = static(default=35, kw_only=True)
    starts: ClassVar[int] = len(_STARTS)
    rounding_margin = 128  # its kernel is a longer sum, and its fits go closer to singular
    tolerance = 0.02

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("steps", self.steps, 1)
        whole_number("warm_steps", self.warm_steps, 1)

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return {name: (math.exp(low), math.exp(high)) for name, (low, high) in _LOG_BOUNDS.items()}

    def _given(self, dim: int, dtype: Any) -> Packing[Kernel]:
        return Packing(as_floats(checked_kernel(self.kernel).sized(dim), dtype))

    def start(
        self, key: PRNGKeyArray, data: Data, number: Any = 0, log_variance: ArrayLike = 0.0
    ) -> Hyperparameters:
        """One of a few guesses at the function, for outputs of about this variance."""
        dim, dtype = data.dim, data.y.dtype
        values, zeros = jnp.asarray(_STARTS, dtype)[number], jnp.zeros((3, dim), dtype)
        noise = jnp.exp(values[7] + log_variance)
        if self.kernel is not None:
            given = self._given(dim, dtype)
            factors = values[10] * given.is_named("length_scale")
            kernel = given.unpack(given.pack(given.like) + factors).scaled(jnp.exp(log_variance))
            return self.assembled(kernel, noise, Unwarped(), data)
        # One ridge starts along the linear trend, and one at random.
        ridges = jnp.stack([dot(data.y, data.x - 0.5), jax.random.normal(key, (dim,), dtype)])
        kernel = Parts(
            variances=values[:4] + log_variance,
            shares=zeros[0],
            lengths=values[4:7] + jnp.array([0, 1, 1], dtype) * math.log(dim / 4) / 2,
            stretches=zeros,
            roundness=jnp.array([1, 3, -1], dtype),
            ridges=values[9] * ratio(ridges, jnp.linalg.norm(ridges, axis=1, keepdims=True)),
            bends=zeros[0],
        )
        return self.assembled(kernel, noise, Asinh.at(values[8], data), data)

    def prior_cost(self, hyper: Hyperparameters, dim: int) -> Scalar:
        cost = super().prior_cost(hyper, dim)
        if self.kernel is None:
            return cost
        given = self._given(dim, jnp.result_type(cost))
        log_factors = given.pack(hyper.kernel) - given.pack(given.like)
        return (
            cost
            + jnp.sum(log_factors**2, where=given.is_logarithm & ~given.is_named("variance")) / 8
        )

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        return super().init(key, data).replace(calibration=jnp.ones((), data.y.dtype))

    def search(self, key: PRNGKeyArray, last: Params, objective: Objective) -> Hyperparameters:
        def start(number: Array) -> Hyperparameters:
            return self.start_like(last.hyper, key, objective.data, number)

        return starts.in_rotation(
            objective, last, start, self.starts, (self.steps, self.warm_steps)
        )

    def freedom(self, hyper: Hyperparameters, data: Data) -> Scalar:
        """How many hyperparameters there are for each observation."""
        observations = Structured.observations(self, hyper, data).mask.sum(dtype=data.y.dtype)
        return Packing(hyper).size / jnp.maximum(observations, 1)

    def fitted(self, key: PRNGKeyArray, params: Params, data: Data) -> tuple[Params, Posterior]:
        """Maximise the posterior density, and then calibrate by the leave-one-out errors.

        The hyperparameters have seen the run that is left out, which flatters its error: the more
        so, the greater their freedom.
        """
        params, posterior = super().fitted(key, params, data)
        errors, variances = posterior.latent.leave_one_out()
        runs = jnp.maximum(data.count, 1).astype(errors.dtype)
        misfit = jnp.sqrt(ratio(errors**2, variances).sum() / runs).clip(0.7, 3)
        factor = misfit * (1 + _OPTIMISM * jnp.minimum(self.freedom(params.hyper, data), 2))
        factor = jnp.where(data.is_varied, factor, 1)
        return params.replace(calibration=factor), posterior.replace(calibration=factor)
