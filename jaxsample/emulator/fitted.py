"""A surrogate that is fitted to each output, on the scale on which that output is modelled."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxsample.emulator import partial, programs, reduction, validation
from jaxsample.emulator.datasets import dataset
from jaxsample.emulator.training import Fit, Trainer
from jaxsample.numerics.data import Data
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import Run, points_of
from jaxsample.spaces.space import Points, Space
from jaxsample.surrogates import Surrogate
from jaxsample.surrogates.field.basis import Basis

Values = Float[np.ndarray, "n width"]


def among_levels(means: Any, variances: Any) -> tuple[Any, Any]:
    """The standardised moments at a level without a run, from those at each level with one.

    It may be like any of the others, or differ as they do.
    """
    between = means.var(axis=0) * (len(means) + 1) + 1
    return means.mean(axis=0), variances.mean(axis=0) + between / len(means)


class Fitted:
    """Unlike an `Emulator`, it takes points as a study keeps them, and checks nothing.

    It has a fit for each output or, with a `basis`, for each of its modes. `runs` have every
    output, and accuracy is judged by them. Each fit also uses the `partial` runs that have its own.
    """

    def __init__(
        self,
        space: Space,
        surrogate: Surrogate,
        runs: Sequence[Run],
        fits: Sequence[Fit],
        basis: Basis | None = None,
    ) -> None:
        self.space, self.surrogate = space, jax.device_get(surrogate)
        self.runs = [run for run in runs if run.status == "ok"]
        self.partial = [run for run in runs if run.status != "ok"]
        self.fits, self.basis = jax.device_get(list(fits)), basis

    @classmethod
    def trained(
        cls,
        space: Space,
        outputs: Outputs,
        surrogate: Surrogate,
        runs: Sequence[Run],
        seed: int,
        precise: bool,
    ) -> Self:
        trainer = functools.partial(Trainer, space, surrogate, seed=seed, precise=precise)
        if outputs.share_a_basis:
            return cls(space, surrogate, runs, *partial.trained_in_groups(outputs, runs, trainer))
        fits = [trainer(partial.having(runs, output)).fit(output) for output in range(len(outputs))]
        return cls(space, surrogate, runs, fits)

    def given(self, runs: Sequence[Run]) -> Self:
        """The same fits, conditioned on other runs."""
        return type(self)(self.space, self.surrogate, runs, self.fits, self.basis)

    @functools.cached_property
    def reduced(self) -> list[Run]:
        """The runs and then the partial ones, with a value for each fit."""
        if (basis := self.basis) is None:
            return self.runs + self.partial
        others = [partial.projected(basis, run) for run in self.partial]
        return reduction.projected(basis, self.runs) + others

    @functools.cached_property
    def at_target(self) -> Bool[np.ndarray, "runs"]:
        """The runs that accuracy is judged by: all but those of a lower fidelity."""
        return self.space.at_target(points_of(self.runs, self.space))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "narrow_posteriors"}

    def data(self, output: int) -> Data:
        fit, runs = self.fits[output], partial.having(self.reduced, output)
        return dataset(fit.transform, self.surrogate, runs, output, fit.scaling)

    @functools.cached_property
    def posteriors(self) -> list[Any]:
        with programs.precisely():
            return [
                jax.device_get(programs.posterior(self.surrogate, fit.params, self.data(output)))
                for output, fit in enumerate(self.fits)
            ]

    @functools.cached_property
    def narrow_posteriors(self) -> list[Any]:
        """Refined in float32, where the weights of a float64 fit would drown in rounding."""
        surrogate, posteriors = self.surrogate, []
        with programs.precisely(x64=False):
            for output, fit in enumerate(self.fits):
                data = self.data(output)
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
                programs.in_tiles(program, self.surrogate, posterior, fit.transform.to_unit(x))
                for fit, posterior in zip(self.fits, self.posteriors, strict=True)
            ]

    @functools.cached_property
    def seen(self) -> dict[int, np.ndarray]:
        """For each input with named levels, those that have a run. A fidelity's need none."""
        x = points_of(self.runs + self.partial, self.space)
        return {
            column: each.values()
            if column == self.space.fidelity_column
            else np.unique(x[:, column])
            for column, each in self.space.named.items()
        }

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
        return self._expanded(self._scaling.restore(mean), self._scaling.scale * np.sqrt(variance))

    def _expanded(self, mean: np.ndarray, std: np.ndarray) -> tuple[Values, Values]:
        return (
            (mean, std) if self.basis is None else (self.basis.mean(mean), self.basis.std(std**2))
        )

    def means(self, x: Points) -> Values:
        """For many points, where the variance would take most of the time."""
        if not all(np.isin(x[:, column], seen).all() for column, seen in self.seen.items()):
            return self.moments(x)[0]
        means = self._scaling.restore(np.transpose(self._evaluate(programs.means, x)))
        return means if self.basis is None else self.basis.mean(means)

    def slopes(self, x: Points) -> Float[np.ndarray, "n width dim"]:
        on_cube = zip(self.fits, self._evaluate(programs.gradients, x), strict=True)
        slopes = np.stack(
            [f.scaling.scale * f.transform.pull_back(x, s) for f, s in on_cube], axis=1
        )
        return slopes if self.basis is None else (self.basis.modes * self.basis.unit).T @ slopes

    @property
    def is_validated(self) -> bool:
        """Whether `held_out` is known already."""
        return "held_out" in vars(self)

    @functools.cached_property
    def held_out(self) -> tuple[Values, Values, Values]:
        """Each run's outputs, their prediction from the other runs, and that error's deviation."""
        with programs.precisely():
            held_out = [
                validation.held_out(self.surrogate, fit.params, posterior, self.data(output))
                for output, (fit, posterior) in enumerate(
                    zip(self.fits, self.posteriors, strict=True)
                )
            ]
        count = len(self.runs)
        errors, std = self._scaling.scale * np.stack([each[:, :count] for each in held_out], -1)
        predicted = np.array([run.y for run in self.reduced])[:count] - errors
        return np.array([run.y for run in self.runs]), *self._expanded(predicted, std)

    def at(self, columns: Sequence[int]) -> Self:
        """The model of some of the values alone. It shares what has been computed."""
        runs = [run.at(columns) for run in self.runs + self.partial]
        if (basis := self.basis) is None:
            part = type(self)(self.space, self.surrogate, runs, [self.fits[i] for i in columns])
            vars(part).update(posteriors=[self.posteriors[i] for i in columns])
        else:
            narrowed = jax.tree.map(lambda leaf: leaf[..., list(columns)], basis)
            part = type(self)(self.space, self.surrogate, runs, self.fits, narrowed)
            vars(part).update(reduced=self.reduced, posteriors=self.posteriors)
        if self.is_validated:
            vars(part).update(held_out=tuple(each[:, list(columns)] for each in self.held_out))
        return part
