"""How accurate an emulator is, and which of its inputs matter.

A logarithmic output is judged by its logarithm throughout.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial import KDTree

from jaxsample.emulator.fitted import Fitted, Values
from jaxsample.emulator.validation import root_mean_square
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.space import Points, Space

Z_95 = float(stats.norm.ppf(0.975))

_SOBOL_SAMPLES = 2**13
_BINS = 32
_TELLING_VALUES, _CURVE_POINTS = 64, 400
_PAIRED = 2**11  # points whose nearest neighbours are looked for


def accuracy(fitted: Fitted, outputs: Outputs) -> pd.DataFrame:
    """For each output: cross-validated R² and RMSE, and the share inside the 95% intervals.

    They are over all the values of an output with a size, and over the runs at the target fidelity.
    """
    columns = dict.fromkeys(("r2", "rmse", "coverage_95"), np.full(len(outputs), np.nan))
    if fitted.at_target.any():
        actual, predicted, std = (each[fitted.at_target] for each in fitted.held_out)
        errors, offsets = actual - predicted, actual - actual[0]
        rmse, spread = outputs.pooled(errors), outputs.pooled(offsets - offsets.mean(axis=0))
        r2 = 1 - (rmse / np.where(spread > 0, spread, np.nan)) ** 2
        inside = np.mean(np.abs(errors) <= Z_95 * std, axis=0)
        coverage = np.array([inside[span].mean() for span in outputs.spans.values()])
        columns = {"r2": r2, "rmse": rmse, "coverage_95": coverage}
    return pd.DataFrame(columns, index=pd.Index(list(outputs), name="output"))


def telling_values(fitted: Fitted, span: slice, count: int) -> np.ndarray:
    """Columns that each stand for an equal share of an output's variance, and so may repeat."""
    if span.stop - span.start == 1:
        return np.array([span.start])
    values = np.array([np.asarray(run.y)[span] for run in fitted.runs])
    variances = np.var(values / np.abs(values).max().clip(np.finfo(float).tiny), axis=0)
    shares = np.cumsum(variances if variances.any() else np.ones_like(variances))
    return span.start + np.searchsorted(shares, (np.arange(count) + 0.5) / count * shares[-1])


def sensitivity(fitted: Fitted, outputs: Outputs) -> pd.DataFrame:
    """Sobol indices of the mean, over the space's distribution.

    Those of an output with a size are its values' indices, weighted by their variances.
    """
    space = fitted.space
    picks = [telling_values(fitted, span, _TELLING_VALUES) for span in outputs.spans.values()]
    fitted = fitted.at(np.concatenate(picks).tolist()) if outputs.sizes else fitted
    # The indices are ratios of squares, which outputs of extreme size would overflow.
    sizes = np.abs(np.array([run.y for run in fitted.runs])).max(axis=0).clip(np.finfo(float).tiny)
    indices = _of_dependent if space.is_coupled else _of_independent
    with np.errstate(invalid="ignore", divide="ignore"):
        found = indices(space, lambda x: fitted.means(x) / sizes)
    ends = np.cumsum(list(map(len, picks)))[:-1]
    first_order, total = (
        [part.mean(axis=0) for part in np.split(np.reshape(each, (-1, space.dim)), ends)]
        for each in found
    )
    columns = {"first_order": first_order, "total": total}
    index = pd.MultiIndex.from_product([list(outputs), space.names], names=["output", "input"])
    return pd.DataFrame({name: np.clip(np.ravel(v), 0, 1) for name, v in columns.items()}, index)


class Curve(NamedTuple):
    """A run's values, and their prediction from the other runs with its 95% interval."""

    run: int  # among the results
    label: str
    actual: np.ndarray
    predicted: np.ndarray
    low: np.ndarray
    high: np.ndarray


def held_out_curves(fitted: Fitted, outputs: Outputs, name: str) -> tuple[np.ndarray, list[Curve]]:
    """Some positions in an output with a size, and there the best, median and worst predicted."""
    span = outputs.spans[name]
    actual, predicted, std = (each[:, span] for each in fitted.held_out)
    order = np.argsort(root_mean_square((actual - predicted).T))
    positions = np.unique(np.linspace(0, actual.shape[1] - 1, _CURVE_POINTS).round().astype(int))
    curves = []
    for label, run in zip(
        ("best", "median", "worst"), order[[0, len(order) // 2, -1]], strict=True
    ):
        bands = (predicted[run] + z * std[run] for z in (0, -Z_95, Z_95))
        lines = np.array([actual[run], *bands])[:, positions]
        curves.append(Curve(int(run), label, *(np.exp(lines) if name in outputs.logs else lines)))
    return positions, curves


def _of_independent(space: Space, mean: Callable[[Points], Values]) -> tuple[np.ndarray, ...]:
    found = stats.sobol_indices(
        func=lambda uniform: mean(space.spread(uniform.T)).T,
        n=_SOBOL_SAMPLES,
        dists=[stats.uniform()] * space.dim,
        rng=0,
    )
    return found.first_order, found.total_order


def _of_dependent(space: Space, mean: Callable[[Points], Values]) -> tuple[np.ndarray, ...]:
    """The same definitions, Var E[y | xᵢ] and E Var[y | the others], estimated from a sample.

    The first is an analysis of variance in bins of xᵢ. For the second, a point takes its xᵢ from
    the one that is nearest to it in the other inputs.
    """
    x = np.vstack(list(space.population(2 * _SOBOL_SAMPLES)))
    x = x[(rng := np.random.default_rng(0)).permutation(len(x))]
    y, unit = mean(x), space.to_unit(x)
    jitter = 1e-9 * rng.random(unit.shape)  # or ties would all go to the same neighbour
    variance, first_order, total = y.var(axis=0), [], []
    for column, values in enumerate(x.T):
        bins = np.unique(values, return_inverse=True)[1]
        if column not in space.named and bins.max() >= (most := min(_BINS, len(x) ** 0.5)):
            bins = (stats.rankdata(values, "min") - 1) * int(most) // len(x)
        within = (y - pd.DataFrame(y).groupby(bins).transform("mean").to_numpy()) ** 2
        first_order.append(
            1 - within.sum(axis=0) / max(1, len(x) - len(set(bins))) / y.var(0, ddof=1)
        )

        others, swapped = unit * (space.transform.owners != column) + jitter, x[:_PAIRED].copy()
        pairs = KDTree(others).query(others[:_PAIRED], min(2, len(x)))[1].reshape(len(swapped), -1)
        is_itself = pairs[:, 0] == np.arange(len(pairs))
        swapped[:, column] = values[np.where(is_itself, pairs[:, -1], pairs[:, 0])]
        total.append(np.mean((mean(swapped) - y[:_PAIRED]) ** 2, axis=0) / 2 / variance)
    return tuple(np.nan_to_num(np.transpose(indices)) for indices in (first_order, total))
