"""The hyperparameters of a warped Gaussian process on any kernel: starts, bounds and prior."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Bool, PRNGKeyArray

from jaxsample.errors import InputError
from jaxsample.kernels import Kernel
from jaxsample.numerics.data import Data
from jaxsample.numerics.shapes import Scalar
from jaxsample.surrogates.gp import noise_penalty
from jaxsample.surrogates.structured import search
from jaxsample.surrogates.warped import MayLearnNoise, Unknowns

_LOG_STRETCHES = np.array([0.0, -1.6, 1.0, -0.8])  # of a given kernel's length scales, by story
_UNWARPED = 6.0  # the log width of an output warp that does next to nothing


class Searched(MayLearnNoise):
    """With no `kernel` it has those of `Structured`, and its warps.

    Otherwise its unknowns are the logarithms of factors on that kernel's hyperparameters.
    """

    kernel: Kernel | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.kernel is not None and not isinstance(self.kernel, Kernel):
            raise InputError(
                f"kernel is {self.kernel!r}; give one such as js.kernels.Matern52(), or None."
            )

    def kernel_at(self, unknowns: Unknowns, dim: int) -> Kernel:
        if self.kernel is None:
            return unknowns.kernel
        dtype = unknowns.kernel.dtype
        floats = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), self.kernel.sized(dim))
        values, unravel = ravel_pytree(floats)
        return unravel(values * jnp.exp(unknowns.kernel))

    def noise_at(self, unknowns: Unknowns) -> Scalar:
        return jnp.exp(unknowns.log_noise) * bool(self.learn_noise)

    def _are_named(self, name: str, dim: int) -> Bool[np.ndarray, "hyperparameters"]:
        assert self.kernel is not None
        leaves = jax.tree.leaves_with_path(self.kernel.sized(dim))
        names = [getattr(path[-1], "name", "") for path, _ in leaves]
        return np.repeat(np.equal(names, name), [jnp.size(leaf) for _, leaf in leaves])

    def start(
        self, key: PRNGKeyArray, data: Data, story: Array | int, log_variance: ArrayLike = 0.0
    ) -> Unknowns:
        """One of `search.STARTS` starting points, for outputs of about this variance."""
        found, dtype = search.start(key, data, story), data.y.dtype
        found = found.replace(log_noise=found.log_noise + log_variance)
        if self.kernel is None:
            variances = found.kernel.variances + log_variance
            return found.replace(kernel=found.kernel.replace(variances=variances))
        lengths, variances = (self._are_named(n, data.dim) for n in ("length_scale", "variance"))
        factors = lengths * jnp.asarray(_LOG_STRETCHES, dtype)[story] + variances * log_variance
        zero = jnp.zeros((), dtype)
        return Unknowns(factors.astype(dtype), found.log_noise, zero, zero + _UNWARPED)

    def bounds(self, dim: int) -> tuple[Unknowns, Unknowns]:
        low, high = search.bounds(dim)
        if self.kernel is None:
            return low, high
        variances, held = self._are_named("variance", dim), (jnp.zeros(()), jnp.array(_UNWARPED))
        return (
            Unknowns(jnp.where(variances, -25.0, -5.0), low.log_noise, *held),
            Unknowns(jnp.where(variances, 12.0, 7.0), high.log_noise, *held),
        )

    def penalty(self, unknowns: Unknowns, dim: int) -> Scalar:
        """Minus the log prior."""
        noise = noise_penalty(self.learn_noise, jnp.exp(unknowns.log_noise))
        if self.kernel is None:
            return search.penalty(unknowns) + noise
        return (
            jnp.sum(jnp.where(self._are_named("variance", dim), 0, unknowns.kernel**2)) / 8 + noise
        )
