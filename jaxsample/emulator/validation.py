"""Cross-validation: predicting each run from the others."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

from jaxsample.emulator import programs
from jaxsample.numerics.data import Data
from jaxsample.surrogates import MultiFidelity, Surrogate

_FOLDS = 10
_ROWS_REFACTORISED = 2**15  # folds × capacity: while that is cheap, each group has its own fold
_REPEAT = 0.01  # of the runs' spacing: runs this near give each other away


def held_out(
    surrogate: Surrogate, params: Any, posterior: Any, data: Data
) -> Float[np.ndarray, "2 runs"]:
    """Each run's standardised error when predicted from the others, and its standard deviation.

    Repeats of a point are left out together, on all levels of a fidelity.
    """
    count = int(np.sum(data.mask))
    x, y, noise = (np.asarray(column)[:count] for column in (data.x, data.y, data.noise))
    groups = groups_of(x[:, :-1] if isinstance(surrogate, MultiFidelity) else x)
    if surrogate.memorises or (loo := programs.leave_one_out(surrogate, posterior)) is None:
        errors, variances, folds = np.zeros(count), np.zeros(count), groups % _FOLDS
    else:
        errors, variances = np.array(loo)[:, :count]
        most = max(_FOLDS, _ROWS_REFACTORISED // data.capacity)
        folds = np.where(np.bincount(groups)[groups] > 1, groups % most, -1)

    for fold in np.unique(folds[folds >= 0]):
        out = folds == fold
        model = knowing_only(~out, surrogate, params, data)
        mean, variance = programs.in_tiles(programs.moments, surrogate, model, x[out]).T
        errors[out], variances[out] = y[out] - mean, variance + noise[out]
    return np.stack([errors, np.sqrt(variances)])


def knowing_only(kept: np.ndarray, surrogate: Surrogate, params: Any, data: Data) -> Any:
    """The posterior on some of the runs. The parameters are held, unless they give runs away."""
    rest = data.replace(mask=np.pad(kept, (0, data.capacity - len(kept))))
    if surrogate.memorises:
        key = programs.key(0)
        params = programs.refine(key, surrogate, programs.init(key, surrogate, rest), rest)
    return programs.posterior(surrogate, params, rest)


def groups_of(x: Float[np.ndarray, "runs dim"]) -> Int[np.ndarray, "runs"]:
    """A number for each run, which its repeats share."""
    points, which = np.unique(x, axis=0, return_inverse=True)
    radius = _REPEAT * len(points) ** (-1 / x.shape[1])
    links = KDTree(points).query_pairs(radius, output_type="ndarray").T
    graph = coo_array((np.ones(links.shape[1]), tuple(links)), shape=(len(points),) * 2)
    return csgraph.connected_components(graph, directed=False)[1][which.ravel()]


def root_mean_square(values: Float[np.ndarray, "points outputs"]) -> Float[np.ndarray, "outputs"]:
    """Without squaring, which would overflow or underflow for outputs of extreme size."""
    return np.hypot.reduce(np.abs(values), axis=0) / np.sqrt(len(values))
