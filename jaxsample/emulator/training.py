"""Fitting a surrogate to each output of some runs.

A fit is a function of the runs and the seed, and not of earlier fits, so that a study that is
reopened behaves as if it had never stopped.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxsample.emulator import programs, validation
from jaxsample.emulator.datasets import COARSE, FINE, dataset, has_gradients, rounded, safe_units
from jaxsample.errors import InputError
from jaxsample.numerics.data import Data, Scaling
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.spaces.runs import Run, points_of
from jaxsample.spaces.space import Space
from jaxsample.spaces.transform import InputTransform
from jaxsample.strategies import Strategy
from jaxsample.surrogates import Surrogate, aliases

SEARCHED_ON = 256  # the hyperparameters are searched for on this many runs,
_REFINED_ON = 1024  # and refined on twice as many at a time, up to this many
_EMBEDDED_ON = 320  # the correlation of levels is learnt from this many
_THOROUGH_BELOW = 8 * COARSE  # a median error, which an ensemble may take down to the rounding
_FEW_GRADIENTS = 32  # runs for which a capacity of their own is worth compiling


class Fit(Pytree):
    """What training gives for one output."""

    params: Any
    scaling: Scaling
    transform: InputTransform = static()  # through which the surrogate sees the points


def check_size(count: int, *methods: Surrogate | Strategy) -> None:
    for method in methods:
        if count > method.max_samples:
            raise InputError(
                f"There are {count:,} runs, and {type(method).__name__} takes at most "
                f"{method.max_samples:,}; fit on a selection of them, or use the surrogate 'svgp' "
                "and the strategy 'auto'."
            )


@dataclass
class Trainer:
    """Neither the order of the runs nor their units matter.

    An optimiser amplifies the last bits of its data, which a change of units alters, so it is given
    rounded data. If that rounding limits the accuracy and `precise` is set, it is rounded less, and
    the fit is a thorough one.
    """

    space: Space
    surrogate: Surrogate
    runs: Sequence[Run]
    seed: int
    precise: bool

    def __post_init__(self) -> None:
        check_size(len(self.runs), self.surrogate)
        runs = sorted(self.runs, key=lambda run: (run.x, run.y))
        if len(runs) > SEARCHED_ON or any(run.gradient for run in runs):
            runs = [runs[row] for row in np.random.default_rng(self.seed).permutation(len(runs))]
        runs.sort(key=lambda run: run.gradient is None)
        # Levels take turns, so that the first runs have enough of each.
        self.runs = [runs[row] for row in self.space.by_turns(points_of(runs, self.space))]

    @programs.precisely()
    def fit(self, output: int, like: Fit | None = None, lean: bool = False) -> Fit:
        """It is sooner found from the fit of an output that this one is `like`.

        A `lean` fit leaves out the parts that have yet to win a share, such as an ensemble.
        """
        surrogate, runs = self.surrogate, self.runs
        unlearnt, units = (
            self.space.transform_for(points_of(runs, self.space)),
            safe_units(runs, output),
        )
        found = programs.scaling(surrogate, dataset(unlearnt, surrogate, runs, output, units))
        scaling = jax.tree.map(lambda value: np.asarray(value) * units.scale, found)
        start = like.replace(scaling=scaling) if like else Fit(None, scaling, unlearnt)
        if self.space.named and not like:
            start = start.replace(transform=self._embedded(output, start))
        # Gradients, and the differences between levels, tell more than coarse rounding leaves.
        is_richer = bool(self.space.fidelity) or has_gradients(surrogate, runs, output)
        fit = self._trained(output, start, FINE if is_richer else COARSE, lean=lean)
        if self.precise and not (is_richer or surrogate.memorises):
            fit = self._finer(output, start, fit, lean)
        if surrogate.diverged(fit.params):
            logging.getLogger("jaxsample").warning(
                "The fit of output %d diverged, and has its last good parameters.", output
            )
        return jax.device_get(fit)

    def _finer(self, output: int, start: Fit, coarse: Fit, lean: bool) -> Fit:
        """A fit on less rounded data, if it gains anything. A change of units may alter that."""
        surrogate, error = self.surrogate, np.median(np.abs(self.errors(output, coarse)))
        is_few = len(self.runs) <= SEARCHED_ON  # with more, a thorough fit would take minutes
        if error < COARSE:
            return self._trained(output, start, FINE, lean, thorough=is_few)
        may_gain = is_few and error <= _THOROUGH_BELOW and not lean
        if not may_gain or _are_equal(aliases.thorough(surrogate, coarse.params), coarse.params):
            return coarse
        fine = self._trained(output, start, FINE, lean, thorough=True)
        data = dataset(fine.transform, surrogate, self.runs, output, fine.scaling)
        share = surrogate.ensemble_share(programs.posterior(surrogate, fine.params, data))
        return fine if share else coarse

    @programs.precisely()
    def errors(self, output: int, fit: Fit) -> np.ndarray:
        """The standardised errors of cross-validation."""
        data = dataset(fit.transform, self.surrogate, self.runs, output, fit.scaling)
        posterior = programs.posterior(self.surrogate, fit.params, data)
        return validation.held_out(self.surrogate, fit.params, posterior, data)[0]

    def _data(self, output: int, fit: Fit, runs: Sequence[Run], step: float) -> Data:
        is_few = len(runs) <= _FEW_GRADIENTS and has_gradients(self.surrogate, runs, output)
        capacity = _FEW_GRADIENTS if is_few else None
        return rounded(
            dataset(fit.transform, self.surrogate, runs, output, fit.scaling, capacity), step
        )

    def _embedded(self, output: int, start: Fit) -> InputTransform:
        from jaxsample.emulator import embedding  # SciPy's optimisers are slow to import

        some = self._data(output, start, runs := self.runs[:_EMBEDDED_ON], COARSE)
        y = np.asarray(some.y)[some.mask]
        return embedding.learn(start.transform, points_of(runs, self.space), y, self.seed)

    def _growing(self, runs: Sequence[Run]) -> list[Sequence[Run]]:
        surrogate = self.surrogate
        if surrogate.memorises or surrogate.max_samples > Surrogate.max_samples:
            return [runs]  # its training is made for large data, or needs all of it
        sizes = [min(len(runs), SEARCHED_ON)]
        while sizes[-1] < min(len(runs), _REFINED_ON):
            sizes.append(min(len(runs), 2 * sizes[-1]))
        return [runs[:size] for size in sizes]

    def _trained(
        self, output: int, start: Fit, step: float, lean: bool, thorough: bool = False
    ) -> Fit:
        surrogate, key, params = self.surrogate, programs.key(self.seed), start.params
        for runs in self._growing(self.runs):
            data = self._data(output, start, runs, step)
            if params is None:
                params = programs.init(key, surrogate, data)
                if lean or len(self.runs) > _REFINED_ON:  # too many for an ensemble
                    params = surrogate.pruned(params)
                elif thorough:
                    params = aliases.thorough(surrogate, params)
            params = programs.refine(key, surrogate, params, data)
        return start.replace(params=params)


def _are_equal(a: Any, b: Any) -> bool:
    return all(map(np.array_equal, jax.tree.leaves(a), jax.tree.leaves(b)))
