"""The hyperparameters of a warped Gaussian process on any kernel, and the search for them."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxsample.errors import InputError
from jaxsample.kernels import Kernel
from jaxsample.numerics.arrays import ratio, select
from jaxsample.numerics.data import Data
from jaxsample.numerics.optimize.lbfgs import minimise
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Scalar
from jaxsample.surrogates.gp import noise_penalty
from jaxsample.surrogates.structured import search
from jaxsample.surrogates.warped import MayLearnNoise, Unknowns

T = TypeVar("T")

_TOLERANCE = 0.02  # in log likelihood
_COLD_EVALUATIONS, _WARM_EVALUATIONS = 90, 35
_OPTIMISM = 0.8
_LOG_STRETCHES = np.array([0.0, -1.6, 1.0, -0.8])  # of a given kernel's length scales, by story
_UNWARPED = 6.0  # the log width of an output warp that does next to nothing


class History(Pytree):
    fitted_on: Int[Array, ""]  # how many observations the last fit saw
    fits: Int[Array, ""]  # how many there have been

    @classmethod
    def blank(cls) -> "History":
        return cls(jnp.int32(0), jnp.int32(0))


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


def likeliest(
    loss: Callable[[T], Scalar],
    start: Callable[[Array], T],
    stories: int,
    bounds: tuple[T, T],
    last: tuple[T, History],
    count: Int[Array, ""],
) -> tuple[T, History]:
    """The unknowns of least loss on `count` observations; with none, those of the `last` fit.

    A first fit climbs from every start, and on from the best. A later one climbs from the last and
    from one start, each in its turn, so that it can leave a poor optimum.
    """
    (warm, unravel), history = ravel_pytree(last[0]), last[1]
    lower, upper = (ravel_pytree(side)[0].astype(warm.dtype) for side in bounds)
    cold, size = count > 2 * history.fitted_on, jnp.maximum(count, 1).astype(warm.dtype)
    starts = jnp.where(cold, stories, 1)

    def climb(turn: Array, best: tuple[Array, Scalar]) -> tuple[Array, Scalar]:
        fresh = ravel_pytree(start(jnp.where(cold, turn, history.fits) % stories))[0]
        found = minimise(
            lambda vector: loss(unravel(vector)) / size,
            jnp.where(turn < starts, fresh, jnp.where(cold, best[0], warm)),
            lower,
            upper,
            tolerance=_TOLERANCE / size,
            max_evaluations=jnp.where(cold, _COLD_EVALUATIONS, _WARM_EVALUATIONS),
        )
        return select(found[1] < best[1], found, best)

    unbeaten = warm, jnp.array(jnp.inf, warm.dtype)
    best, _ = jax.lax.fori_loop(0, (count > 0) * (starts + 1), climb, unbeaten)
    return unravel(best), History(count.astype(jnp.int32), history.fits + 1)


def calibration(
    errors: Float[Array, "rows"], variances: Float[Array, "rows"], runs: Array, freedom: ArrayLike
) -> Scalar:
    """A factor on standard deviations, from the leave-one-out errors of some runs.

    The hyperparameters have seen the run that is left out, which flatters its error: the more so,
    the greater their `freedom`, which is how many of them there are for each observation.
    """
    misfit = jnp.sqrt(ratio(errors**2, variances).sum() / jnp.maximum(runs, 1))
    return (1 + _OPTIMISM * jnp.minimum(freedom, 2)).astype(errors.dtype) * jnp.clip(misfit, 0.7, 3)
