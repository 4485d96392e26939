"""The linear solver: from a kernel and observations to their likelihood, and to a posterior."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxsample.kernels import Kernel
from jaxsample.numerics import gaussian
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Scalar
from jaxsample.surrogates.core.latent import Jitter, Latent
from jaxsample.surrogates.core.observations import Observations


class Dense(Pytree):
    """It factorises the whole covariance."""

    jitter: Jitter

    def _jitters(self, kernel: Kernel, observations: Observations, prior: Array) -> Array:
        """Relative to each variance, since a derivative's may be thousands of times a value's."""
        variances = jax.vmap(kernel.diagonal, 1)(observations.sites.columns)
        if observations.sites.derivatives is not None:
            variances = jnp.concatenate([variances, jnp.diagonal(prior)[len(variances) :]])
        return self.jitter.beside(variances)

    def system(self, kernel: Kernel, observations: Observations, trend: bool) -> gaussian.System:
        """With a `trend`, the values have a constant mean that is yet to be found."""
        sites, mask, prior = observations.sites, observations.mask, observations.sites.gram(kernel)
        nugget = observations.noise + self._jitters(kernel, observations, prior)
        if (shared := observations.shared_noise) is not None:
            prior += jnp.pad(shared, (0, len(prior) - len(shared)))
        constant = (sites.are_values(mask) & trend).astype(prior.dtype)
        return gaussian.System(prior, nugget, observations.y, constant, mask)

    def deviance(self, kernel: Kernel, observations: Observations, trend: bool) -> Scalar:
        """−2 log density, up to log 2π for each observation."""
        return gaussian.deviance(self.system(kernel, observations, trend))

    def posterior(
        self,
        kernel: Kernel,
        observations: Observations,
        constant: Float[ArrayLike, ""] = 0.0,
        cuts: tuple[int, ...] = (),
    ) -> Latent:
        """It takes as much more jitter as the factorisation needs."""
        system, mask = self.system(kernel, observations, False), observations.mask
        jitters = self._jitters(kernel, observations, system.prior)
        lower, multiple = gaussian.steadied_factor(system, jitters)
        whitener, zeros = gaussian.invert_lower(lower) * mask[:, None], jnp.zeros_like(system.y)
        # A strategy may have resized the data.
        cuts = () if len(mask) % 8 or observations.sites.derivatives else cuts
        prior = kernel, jnp.asarray(constant, zeros.dtype), self.jitter.replace(multiple=multiple)
        blank = Latent(*prior, observations.sites, mask, whitener, zeros, zeros, cuts)
        return blank.with_outputs(system.y)
