"""How accurate an emulator is, and which of its inputs matter."""

import numpy as np
import pandas as pd
from scipy import stats

from jaxsample.emulator.emulator import Emulator
from jaxsample.emulator.validation import root_mean_square
from jaxsample.spaces.space import Space

Z_95 = float(stats.norm.ppf(0.975))

_SOBOL_SAMPLES = 2**13


def accuracy(emulator: Emulator) -> pd.DataFrame:
    """For each output: cross-validated R² and RMSE, and the share inside the 95% intervals."""
    actual, predicted, std = (np.reshape(v, (len(v), -1)) for v in emulator.cross_validate())
    errors = actual - predicted
    rmse, spread = root_mean_square(errors), root_mean_square(actual - actual.mean(axis=0))
    r2 = 1 - (rmse / np.where(np.ptp(actual, axis=0) > 0, spread, np.nan)) ** 2
    coverage = np.mean(np.abs(errors) <= Z_95 * std, axis=0)
    columns = {"r2": r2, "rmse": rmse, "coverage_95": coverage}
    return pd.DataFrame(columns, index=pd.Index(emulator.outputs, name="output"))


def sensitivity(emulator: Emulator, space: Space) -> pd.DataFrame:
    """Sobol indices of the mean, for independent inputs that are uniform on their own scales."""

    def mean(uniform: np.ndarray) -> np.ndarray:
        values = emulator.predict(space.spread(uniform.T))[0].reshape(uniform.shape[1], -1)
        return (values / sizes).T

    # The indices are ratios of squares, which outputs of extreme size would overflow.
    sizes = np.abs(emulator.cross_validate()[0]).max(axis=0).clip(np.finfo(float).tiny)

    with np.errstate(invalid="ignore"):
        found = stats.sobol_indices(
            func=mean, n=_SOBOL_SAMPLES, dists=[stats.uniform()] * space.dim, rng=0
        )
    columns = {"first_order": found.first_order, "total": found.total_order}
    index = pd.MultiIndex.from_product([emulator.outputs, space.names], names=["output", "input"])
    return pd.DataFrame({name: np.clip(np.ravel(v), 0, 1) for name, v in columns.items()}, index)
