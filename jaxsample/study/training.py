"""Fitting a surrogate to each output of some runs.

A fit is a function of the runs and the seed, and not of earlier fits, so that a study that is
reopened behaves as if it had never stopped.
"""

import functools
import logging
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from scipy.spatial import KDTree

from jaxsample.data import Data, Scaling
from jaxsample.errors import InputError
from jaxsample.hardware import COMPILER_OPTIONS
from jaxsample.pytree import Pytree
from jaxsample.space import Space
from jaxsample.strategies import Strategy
from jaxsample.study.runs import Run, points_of
from jaxsample.surrogates import Surrogate

_SEARCHED_ON = 256  # the hyperparameters are searched for on this many runs,
_REFINED_ON = 1024  # and refined on twice as many at a time, up to this many
_COARSE, _FINE = 2.0**-12, 2.0**-22  # steps to which standardised data is rounded
_FOLDS = 10
_REPLICATE = 1e-6  # runs this near on the unit cube are repeats of one point


class Fit(Pytree):
    """What training gives for one output."""

    params: Any
    scaling: Scaling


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


def dataset(
    space: Space, surrogate: Surrogate, runs: Sequence[Run], output: int, capacity: int
) -> Data:
    """One output of some finished runs. It is padded with NumPy, which compiles nothing."""
    x = space.to_unit(points_of(runs, space))
    y = np.array([run.y[output] if run.y else 0.0 for run in runs])
    noise = np.array([run.std[output] ** 2 if run.std else 0.0 for run in runs])
    if not getattr(surrogate, "learn_noise", False) and len(runs) > 1:
        # Repeats that disagree would otherwise wreck a model that must pass through them all.
        for row, repeats in enumerate(KDTree(x).query_ball_point(x, _REPLICATE)):
            if len(repeats) > 1:
                noise[row] = max(noise[row], np.var(y[repeats], ddof=1))

    def padded(column: np.ndarray) -> Any:
        return np.pad(column, [(0, capacity - len(runs))] + [(0, 0)] * (column.ndim - 1))

    return Data(padded(x), padded(y), padded(noise), padded(np.ones(len(runs), bool)))


def train(
    space: Space, surrogate: Surrogate, runs: Sequence[Run], seed: int, precise: bool
) -> list[Fit]:
    """A fit for each output. Neither the order of the runs nor their units matter.

    An optimiser amplifies the last bits of its data, which a change of units alters, so it is given
    rounded data. If that rounding limits the accuracy and `precise` is set, it is rounded less.
    """
    check_size(len(runs), surrogate)
    capacity = capacity_for(len(runs))
    runs = sorted(runs, key=lambda run: (run.x, run.y))
    if len(runs) > _SEARCHED_ON:
        runs = [runs[row] for row in np.random.default_rng(seed).permutation(len(runs))]
    sizes = [min(len(runs), _SEARCHED_ON)]
    while sizes[-1] < min(len(runs), _REFINED_ON):
        sizes.append(min(len(runs), 2 * sizes[-1]))
    if surrogate.memorises or surrogate.max_samples > Surrogate.max_samples:
        sizes = [len(runs)]  # its training is made for large data, or needs all of it
    key = jax.random.key(seed)

    def fitted(output: int, scaling: Scaling, step: float) -> Fit:
        subsets = [dataset(space, surrogate, runs[:n], output, capacity_for(n)) for n in sizes]
        subsets = [_rounded(data, scaling, step) for data in subsets]
        params = _init(key, surrogate, subsets[0])
        for data in subsets:
            params = refine(key, surrogate, params, data)
        return Fit(params, scaling)

    fits = []
    for output in range(len(runs[0].y or ())):
        data = dataset(space, surrogate, runs, output, capacity)
        fit = fitted(output, _scaling(surrogate, data), _COARSE)
        if precise and not surrogate.memorises:
            errors = np.asarray(held_out(surrogate, fit, posterior(surrogate, fit, data), data))[0]
            if np.median(np.abs(errors[: len(runs)])) < _COARSE * fit.scaling.scale:
                fit = fitted(output, fit.scaling, _FINE)
        if surrogate.diverged(fit.params):
            logging.getLogger("jaxsample").warning(
                "The fit of output %d diverged, and has its last good parameters.", output
            )
        fits.append(fit)
    return fits


@jax.jit
def _scaling(surrogate: Surrogate, data: Data) -> Scaling:
    return surrogate.scaling(data)


@jax.jit
def _rounded(data: Data, scaling: Scaling, step: float) -> Data:
    """Standardised data on a grid, with the rounding declared as noise."""
    data = scaling.apply(data)
    noise = (jnp.round(jnp.sqrt(data.noise) / step) ** 2 + 1 / 12) * step**2
    return data.replace(
        x=jnp.round(data.x / _FINE) * _FINE, y=jnp.round(data.y / step) * step, noise=noise
    )


@jax.jit
def _init(key: PRNGKeyArray, surrogate: Surrogate, data: Data) -> Any:
    return surrogate.init(key, data)


@functools.partial(jax.jit, compiler_options=COMPILER_OPTIONS)
def refine(key: PRNGKeyArray, surrogate: Surrogate, params: Any, data: Data) -> Any:
    return surrogate.fit(key, params, data)


@jax.jit
def posterior(surrogate: Surrogate, fit: Fit, data: Data) -> Any:
    return surrogate.posterior(fit.params, fit.scaling.apply(data))


@jax.jit
def held_out(surrogate: Surrogate, fit: Fit, posterior: Any, data: Data) -> Array:
    """Each row's error when predicted from the others, and its standard deviation."""
    data, rows = fit.scaling.apply(data), jnp.arange(data.capacity)

    def without(fold: Array) -> Array:
        rest, params = data.replace(mask=data.mask & (rows % _FOLDS != fold)), fit.params
        if surrogate.memorises:
            params = surrogate.fit(key := jax.random.key(0), surrogate.init(key, rest), rest)
        model = surrogate.posterior(params, rest)
        return jnp.stack(jax.vmap(surrogate.predict, (None, 0))(model, data.x), axis=1)

    if not surrogate.memorises and (closed_form := surrogate.leave_one_out(posterior)) is not None:
        errors, variances = closed_form
    else:
        means, variances = jax.lax.map(without, jnp.arange(_FOLDS))[rows % _FOLDS, rows].T
        errors, variances = data.y - means, variances + data.noise
    return fit.scaling.scale * jnp.stack([errors, jnp.sqrt(variances)])
