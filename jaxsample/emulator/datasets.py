"""Runs as the padded data that a surrogate takes. It is NumPy, which compiles nothing."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from jaxsample.numerics.data import Data, Scaling
from jaxsample.spaces.runs import Run, points_of
from jaxsample.spaces.transform import InputTransform
from jaxsample.surrogates import Surrogate

COARSE, FINE = 2.0**-12, 2.0**-22  # steps to which standardised data is rounded

_ORDINARY_SIZES = (1e-60, 1e60)
_REPLICATE = 1e-6  # runs this near on the unit cube are repeats of one point


def capacity_for(count: int) -> int:
    """Few capacities, as each is compiled: powers of two, then multiples of 512 or of an eighth."""
    power = 2 ** (count - 1).bit_length()
    step = 512 if count <= 8192 else power // 8
    return max(64, power) if count <= 1024 else step * math.ceil(count / step)


def safe_units(runs: Sequence[Run], output: int) -> Scaling:
    """The user's units or, where their squares would overflow or vanish, a power of two of them."""
    size = max((abs(run.y[output]) for run in runs if run.y), default=0)
    ordinary = size == 0 or _ORDINARY_SIZES[0] < size < _ORDINARY_SIZES[1]
    shift, scale = np.array([0.0, 1.0 if ordinary else 2.0 ** math.frexp(size)[1]])
    return Scaling(shift, scale)


def has_gradients(surrogate: Surrogate, runs: Sequence[Run], output: int) -> bool:
    """Whether the fit of this output learns from any."""
    told = (run.slopes()[output] for run in runs if run.gradient)
    return surrogate.takes_gradients and any(not np.isnan(slopes).all() for slopes in told)


def dataset(
    transform: InputTransform,
    surrogate: Surrogate,
    runs: Sequence[Run],
    output: int,
    scaling: Scaling,
    capacity: int | None = None,
) -> Data:
    """One output of some finished runs, scaled and padded."""
    x, capacity = transform.to_unit(points_of(runs, transform)), capacity or capacity_for(len(runs))
    observed: Any = np.array([run.y[output] if run.y else 0.0 for run in runs])
    y = np.asarray(scaling.standardise(observed))
    noise = (np.array([run.std[output] if run.std else 0.0 for run in runs]) / scaling.scale) ** 2
    if not getattr(surrogate, "learn_noise", False) and len(runs) > 1:
        # Repeats that disagree would otherwise wreck a model that must pass through them all.
        for row, repeats in enumerate(KDTree(x).query_ball_point(x, _REPLICATE)):
            if len(repeats) > 1:
                noise[row] = max(noise[row], np.var(y[repeats], ddof=1))

    def padded(column: np.ndarray) -> Any:
        return np.pad(column, [(0, capacity - len(runs))] + [(0, 0)] * (column.ndim - 1))

    data = Data(padded(x), padded(y), padded(noise), padded(np.ones(len(runs), bool)))
    if not has_gradients(surrogate, runs, output):
        return data
    told = np.reshape(
        [r.slopes()[output] if r.y else [np.nan] * transform.dim for r in runs], (-1, transform.dim)
    )
    gradient = transform.push_forward(points_of(runs, transform), told / scaling.scale)
    return data.replace(gradient=padded(gradient))


def rounded(data: Data, step: float) -> Data:
    """Standardised data on a grid, with the rounding declared as noise."""
    noise = (np.round(np.sqrt(data.noise) / step) ** 2 + 1 / 12) * step**2
    gradient = None if data.gradient is None else np.round(data.gradient / step) * step
    x, y = np.round(data.x / FINE) * FINE, np.round(data.y / step) * step
    return data.replace(x=x, y=y, noise=noise, gradient=gradient)
