"""A surrogate that is fitted to each output, on the scale on which that output is modelled."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxsample.emulator import programs, training, validation
from jaxsample.emulator.training import Fit
from jaxsample.numerics.data import Data
from jaxsample.spaces.runs import Run, points_of
from jaxsample.spaces.space import Points, Space
from jaxsample.surrogates import Surrogate

Values = Float[np.ndarray, "n outputs"]


def among_levels(means: Any, variances: Any) -> tuple[Any, Any]:
    """The standardised moments at a level without a run, from those at each level with one.

    It may be like any of the others, or differ as they do.
    """
    between = means.var(axis=0) * (len(means) + 1) + 1
    return means.mean(axis=0), variances.mean(axis=0) + between / len(means)


class Fitted:
    """Unlike an `Emulator`, it takes points as a study keeps them, and checks nothing."""

    def __init__(
        self, space: Space, surrogate: Surrogate, runs: Sequence[Run], fits: Sequence[Fit]
    ) -> None:
        self.space, self.surrogate = space, jax.device_get(surrogate)
        self.runs, self.fits = list(runs), jax.device_get(list(fits))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "narrow_posteriors"}

    def _data(self, output: int) -> Data:
        fit = self.fits[output]
        return training.dataset(fit.chart, self.surrogate, self.runs, output, fit.scaling)

    @functools.cached_property
    def posteriors(self) -> list[Any]:
        with programs.precisely():
            return [
                jax.device_get(programs.posterior(self.surrogate, fit.params, self._data(output)))
                for output, fit in enumerate(self.fits)
            ]

    @functools.cached_property
    def narrow_posteriors(self) -> list[Any]:
        """Refined in float32, where the weights of a float64 fit would drown in rounding."""
        surrogate, posteriors = self.surrogate, []
        with programs.precisely(x64=False):
            for output, fit in enumerate(self.fits):
                data = self._data(output)
                params = programs.refine(programs.key(0), surrogate, fit.params, data)
                posteriors.append(jax.device_get(programs.posterior(surrogate, params, data)))
        return posteriors

    @property
    def _scaling(self) -> Any:
        """A `Scaling` of all outputs at once, in NumPy."""
        return jax.tree.map(lambda *values: np.array(values), *(f.scaling for f in self.fits))

    def _evaluate(self, program: Callable[..., Any], x: Points) -> list[np.ndarray]:
        """For each output, a program's standardised result at each point."""
        with programs.precisely():
            return [
                programs.in_tiles(program, self.surrogate, posterior, fit.chart.to_unit(x))
                for fit, posterior in zip(self.fits, self.posteriors, strict=True)
            ]

    @functools.cached_property
    def seen(self) -> dict[int, np.ndarray]:
        """For each input with named levels, those that have a run."""
        x = points_of(self.runs, self.space)
        return {column: np.unique(x[:, column]) for column in self.space.named}

    def _standardised(self, x: Points) -> Float[np.ndarray, "2 n outputs"]:
        moments = np.transpose(self._evaluate(programs.moments, x))
        pooled = np.zeros(len(x), bool)
        for column, seen in self.seen.items():
            if (unknown := ~np.isin(x[:, column], seen) & ~pooled).any():
                others = np.tile(x[unknown], (len(seen), 1))
                others[:, column] = np.repeat(seen, unknown.sum())
                each = self._standardised(others).reshape(2, len(seen), -1, len(self.fits))
                moments[:, unknown] = among_levels(*each)
                pooled |= unknown
        return moments

    def moments(self, x: Points) -> tuple[Values, Values]:
        """The mean and the standard deviation."""
        mean, variance = self._standardised(x)
        return self._scaling.restore(mean), self._scaling.scale * np.sqrt(variance)

    def means(self, x: Points) -> Values:
        """For many points, where the variance would take most of the time."""
        if not all(np.isin(x[:, column], seen).all() for column, seen in self.seen.items()):
            return self.moments(x)[0]
        return self._scaling.restore(np.transpose(self._evaluate(programs.means, x)))

    def slopes(self, x: Points) -> Float[np.ndarray, "n outputs dim"]:
        on_cube = zip(self.fits, self._evaluate(programs.gradients, x), strict=True)
        return np.stack([f.scaling.scale * f.chart.pull_back(x, s) for f, s in on_cube], axis=1)

    @property
    def is_validated(self) -> bool:
        """Whether `held_out` is known already."""
        return "held_out" in vars(self)

    @functools.cached_property
    def held_out(self) -> tuple[Values, Values, Values]:
        """Each run's outputs, their prediction from the other runs, and that error's deviation."""
        with programs.precisely():
            held_out = [
                validation.held_out(self.surrogate, fit.params, posterior, self._data(output))
                for output, (fit, posterior) in enumerate(
                    zip(self.fits, self.posteriors, strict=True)
                )
            ]
        errors, std = self._scaling.scale * np.transpose(held_out, (1, 2, 0))
        actual = np.array([run.y for run in self.runs])
        return actual, actual - errors, std
