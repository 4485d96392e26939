"""How much wider a varying DGCN's error bars must be than its covariance says.

The networks have more weights than there are samples, so they explain each sample even when it is
left out of the covariance. Only networks that never saw a sample give an honest error there. So the
best start is trained again without a fold of the samples, a few times over.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsample.numerics.data import Data
from jaxsample.numerics.shapes import Index, Scalar

_FOLDS, _FEWEST_FOLDS = 6, 2
_ENOUGH = 48  # held-out samples
_COVERAGE = 0.95  # of two standard deviations
_WIDEST = 10.0  # the root mean square of the standard deviations, over that of the errors


def folds_to_try(data: Data) -> Int[Array, ""]:
    """All of them while fits are cheap, and fewer as each holds more."""
    return jnp.clip(-(-_ENOUGH * _FOLDS // jnp.maximum(data.count, 1)), _FEWEST_FOLDS, _FOLDS)


def in_fold(data: Data, fold: Index) -> Bool[Array, "capacity"]:
    """The samples are dealt out in turn. A negative fold has none."""
    return data.mask & (jnp.cumsum(data.mask) % _FOLDS == fold)


def factor(
    errors: Float[Array, "rows"], variances: Float[Array, "rows"], told: Float[Array, "rows"]
) -> Scalar:
    """The least factor on standard deviations, from 1, by which they cover the held-out errors.

    Rows that were not held out have NaN errors. The `told` noise is known, and is not widened.
    The factor has a limit, or a calm region where the variance has collapsed would make the bars
    wider than the function everywhere else.
    """
    variances = jnp.where(jnp.isnan(errors), jnp.nan, variances)
    needed = jnp.nanquantile((errors**2 / 4 - told) / variances, _COVERAGE)
    widest = _WIDEST**2 * jnp.nansum(errors**2) / jnp.nansum(variances)
    return jnp.sqrt(jnp.fmax(jnp.minimum(needed, widest), 1))
