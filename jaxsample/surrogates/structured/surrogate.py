"""Fitting the structured kernel, and calibrating its error bars."""

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PRNGKeyArray

from jaxsample.numerics.arrays import ratio, select
from jaxsample.numerics.data import Data
from jaxsample.numerics.optimize.lbfgs import minimise
from jaxsample.numerics.shapes import Scalar
from jaxsample.surrogates.exact import trimmed_loss
from jaxsample.surrogates.structured import search
from jaxsample.surrogates.warped import Params, Posterior, WarpedGP, distinctness, is_varied

_TOLERANCE = 0.02  # in log likelihood
_COLD_EVALUATIONS, _WARM_EVALUATIONS = 90, 35
_OPTIMISM = 0.8


class Structured(WarpedGP):
    """Finds a smooth function's structure: sums, products, ridges, logarithms and noise.

    Its prediction is the posterior median, which is the mean if the output needs no warp.
    """

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        return self.untrained(search.start(key, data.blanked(), 0), data.blanked())

    def fit(self, key: PRNGKeyArray, params: Params, data: Data) -> Params:
        return self.fitted(key, params, data)[0]

    def fitted(self, key: PRNGKeyArray, params: Params, data: Data) -> tuple[Params, Posterior]:
        """Maximise the posterior density, and then calibrate.

        A first fit climbs from every start, and on from the best. A later one climbs from `params`
        and from one start, each in its turn, so that it can leave a poor optimum.
        """
        params, data = jax.lax.stop_gradient((params, data.blanked()))
        warm, unravel = ravel_pytree(params.unknowns)
        lower, upper = (
            ravel_pytree(side)[0].astype(warm.dtype) for side in search.bounds(data.dim)
        )
        count, weights = jnp.maximum(data.count, 1).astype(warm.dtype), distinctness(data)

        @trimmed_loss(data)
        def loss(vector: Array, data: Data) -> Scalar:
            unknowns = unravel(vector)
            return (search.penalty(unknowns) + self.misfit(unknowns, data, weights)) / count

        cold = data.count > 2 * params.fitted_on
        starts = jnp.where(cold, search.STARTS, 1)

        def climb(turn: Array, best: tuple[Array, Scalar]) -> tuple[Array, Scalar]:
            story = jnp.where(cold, turn, params.fits) % search.STARTS
            fresh = ravel_pytree(search.start(key, data, story))[0]
            found = minimise(
                loss,
                jnp.where(turn < starts, fresh, jnp.where(cold, best[0], warm)),
                lower,
                upper,
                tolerance=_TOLERANCE / count,
                max_evaluations=jnp.where(cold, _COLD_EVALUATIONS, _WARM_EVALUATIONS),
            )
            return select(found[1] < best[1], found, best)

        varied, unbeaten = is_varied(data), (warm, jnp.array(jnp.inf, warm.dtype))
        best, _ = jax.lax.fori_loop(0, varied * (starts + 1), climb, unbeaten)
        found, posterior = self.settled(unravel(best), data)

        errors, variances = self.latent.leave_one_out(posterior.latent)
        # The hyperparameters have seen the sample that is left out, which flatters its error.
        optimism = 1 + _OPTIMISM * jnp.minimum(len(warm) / count, 2)
        misfit = jnp.sqrt(ratio(errors**2, variances).sum() / count)
        calibration = jnp.where(varied, optimism * jnp.clip(misfit, 0.7, 3), 1)
        found = found.replace(fitted_on=varied * found.fitted_on, fits=params.fits + 1)
        return found.replace(calibration=calibration), posterior.replace(calibration=calibration)
