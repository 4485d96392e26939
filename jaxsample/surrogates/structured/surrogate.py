"""Fitting the structured kernel, and calibrating its error bars."""

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import PRNGKeyArray

from jaxsample.numerics.data import Data
from jaxsample.surrogates import multistart
from jaxsample.surrogates.structured import search
from jaxsample.surrogates.warped import Params, Posterior, WarpedGP, distinctness, is_varied


class Structured(WarpedGP):
    """Finds a smooth function's structure: sums, products, ridges, logarithms and noise.

    Its prediction is the posterior median, which is the mean if the output needs no warp.
    """

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        return self.untrained(search.start(key, data.blanked(), 0), data.blanked())

    def fit(self, key: PRNGKeyArray, params: Params, data: Data) -> Params:
        return self.fitted(key, params, data)[0]

    def fitted(self, key: PRNGKeyArray, params: Params, data: Data) -> tuple[Params, Posterior]:
        """Maximise the posterior density, and then calibrate."""
        params, data = jax.lax.stop_gradient((params, data.blanked()))
        weights, varied = distinctness(data), is_varied(data)
        unknowns, history = multistart.likeliest(
            lambda unknowns, data: search.penalty(unknowns) + self.misfit(unknowns, data, weights),
            data,
            lambda story: search.start(key, data, story),
            search.STARTS,
            search.bounds(data.dim),
            (params.unknowns, multistart.History(params.fitted_on, params.fits)),
            data.count * varied,
        )
        found, posterior = self.settled(unknowns, data)

        count = jnp.maximum(data.count, 1).astype(data.y.dtype)
        errors, variances = self.latent.leave_one_out(posterior.latent)
        freedom = len(ravel_pytree(unknowns)[0]) / count
        calibration = jnp.where(
            varied, multistart.calibration(errors, variances, count, freedom), 1
        )
        found = found.replace(fitted_on=history.fitted_on, fits=history.fits)
        return found.replace(calibration=calibration), posterior.replace(calibration=calibration)
