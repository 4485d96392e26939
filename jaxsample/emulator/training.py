"""Fitting a surrogate to each output of some runs.

A fit is a function of the runs and the seed, and not of earlier fits, so that a study that is
reopened behaves as if it had never stopped.
"""

import logging
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from scipy.spatial import KDTree

from jaxsample.emulator import programs, validation
from jaxsample.errors import InputError
from jaxsample.numerics.data import Data, Scaling
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.spaces.chart import Chart
from jaxsample.spaces.runs import Run, points_of
from jaxsample.spaces.space import Space
from jaxsample.strategies import Strategy
from jaxsample.surrogates import Surrogate

_SEARCHED_ON = 256  # the hyperparameters are searched for on this many runs,
_REFINED_ON = 1024  # and refined on twice as many at a time, up to this many
_LIKENED_ON = 320  # the likeness of levels is learnt from this many
_COARSE, _FINE = 2.0**-12, 2.0**-22  # steps to which standardised data is rounded
_ORDINARY_SIZES = (1e-60, 1e60)
_REPLICATE = 1e-6  # runs this near on the unit cube are repeats of one point


class Fit(Pytree):
    """What training gives for one output."""

    params: Any
    scaling: Scaling
    chart: Chart = static()  # through which the surrogate sees the points


def check_size(count: int, *methods: Surrogate | Strategy) -> None:
    for method in methods:
        if count > method.max_samples:
            raise InputError(
                f"There are {count:,} runs, and {type(method).__name__} takes at most "
                f"{method.max_samples:,}; fit on a selection of them, or use the surrogate 'svgp' "
                "and the strategy 'auto'."
            )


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


def dataset(
    chart: Chart,
    surrogate: Surrogate,
    runs: Sequence[Run],
    output: int,
    scaling: Scaling,
    capacity: int | None = None,
) -> Data:
    """One output of some finished runs, scaled and padded in NumPy, which compiles nothing."""
    x, capacity = chart.to_unit(points_of(runs, chart)), capacity or capacity_for(len(runs))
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

    return Data(padded(x), padded(y), padded(noise), padded(np.ones(len(runs), bool)))


@programs.precisely()
def train(
    space: Space, surrogate: Surrogate, runs: Sequence[Run], seed: int, precise: bool
) -> list[Fit]:
    """A fit for each output. Neither the order of the runs nor their units matter.

    An optimiser amplifies the last bits of its data, which a change of units alters, so it is given
    rounded data. If that rounding limits the accuracy and `precise` is set, it is rounded less.
    """
    check_size(len(runs), surrogate)
    runs = sorted(runs, key=lambda run: (run.x, run.y))
    if len(runs) > _SEARCHED_ON:
        runs = [runs[row] for row in np.random.default_rng(seed).permutation(len(runs))]
    sizes = [min(len(runs), _SEARCHED_ON)]
    while sizes[-1] < min(len(runs), _REFINED_ON):
        sizes.append(min(len(runs), 2 * sizes[-1]))
    if surrogate.memorises or surrogate.max_samples > Surrogate.max_samples:
        sizes = [len(runs)]  # its training is made for large data, or needs all of it
    key, unlearnt = programs.key(seed), space.chart_for(x := points_of(runs, space))

    def fitted(output: int, chart: Chart, scaling: Scaling, step: float) -> Fit:
        subsets = [
            _rounded(dataset(chart, surrogate, runs[:n], output, scaling), step) for n in sizes
        ]
        params = programs.init(key, surrogate, subsets[0])
        for data in subsets:
            params = programs.refine(key, surrogate, params, data)
        return Fit(params, scaling, chart)

    fits = []
    for output in range(len(runs[0].y or ())):
        units = safe_units(runs, output)
        found = programs.scaling(surrogate, dataset(unlearnt, surrogate, runs, output, units))
        scaling = jax.tree.map(lambda value: np.asarray(value) * units.scale, found)  # noqa: B023
        chart = unlearnt
        if space.named:
            from jaxsample.emulator import likeness  # SciPy's optimisers are slow to import

            some = _rounded(dataset(chart, surrogate, runs[:_LIKENED_ON], output, scaling), _COARSE)
            chart = likeness.learn(chart, x[:_LIKENED_ON], np.asarray(some.y)[some.mask], seed)
        fit = fitted(output, chart, scaling, _COARSE)
        if precise and not surrogate.memorises:
            data = dataset(chart, surrogate, runs, output, scaling)
            posterior = programs.posterior(surrogate, fit.params, data)
            errors, _ = validation.held_out(surrogate, fit.params, posterior, data)
            if np.median(np.abs(errors)) < _COARSE:
                fit = fitted(output, chart, scaling, _FINE)
        if surrogate.diverged(fit.params):
            logging.getLogger("jaxsample").warning(
                "The fit of output %d diverged, and has its last good parameters.", output
            )
        fits.append(fit)
    return jax.device_get(fits)


def _rounded(data: Data, step: float) -> Data:
    """Standardised data on a grid, with the rounding declared as noise."""
    noise = (np.round(np.sqrt(data.noise) / step) ** 2 + 1 / 12) * step**2
    return data.replace(
        x=np.round(data.x / _FINE) * _FINE, y=np.round(data.y / step) * step, noise=noise
    )
