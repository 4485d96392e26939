"""The product of a study: a fitted surrogate in physical units."""

import copy
import functools
import itertools
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import ndtri

from jaxsample.emulator import archive
from jaxsample.emulator.archive import SAMPLES
from jaxsample.emulator.fitted import Fitted, Values
from jaxsample.emulator.prediction import Prediction
from jaxsample.emulator.training import Fit
from jaxsample.errors import InputError, whole_number
from jaxsample.spaces import labels
from jaxsample.spaces.arguments import as_numbers, as_points, refuse
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import Run
from jaxsample.spaces.space import Points, Space
from jaxsample.spaces.transform import Constant
from jaxsample.surrogates import Surrogate
from jaxsample.surrogates.field.basis import Basis

_MOST_SAMPLES = 2**24
_MOST_PREDICTED = 2**26  # values of a field, at all samples together


class Emulator:
    """A stand-in for the simulator. Get one from `Study.emulator()` or `Emulator.load(path)`.

    Results have one entry per point, and a last axis over the outputs if there are several, or
    over the values of one output with a size. Several outputs with any size among them come in a
    dict by name. A point without its fidelity is at the last level.
    """

    def __init__(
        self,
        space: Space,
        outputs: Outputs,
        surrogate: Surrogate,
        runs: Sequence[Run],
        fits: Sequence[Fit],
        basis: Basis | None = None,
    ) -> None:
        self._space, self._outputs = space, outputs
        self._runs = [run for run in runs if run.status == "ok"]
        self._partial = [run for run in runs if run.status != "ok"]
        self._fitted = Fitted(space, surrogate, outputs.modelled(runs), fits, basis)
        self._population: tuple[int, Values] | None = None
        self.inputs, self.outputs = space.names, tuple(outputs)

    def __repr__(self) -> str:
        from jaxsample.emulator.summary import headline

        return f"<Emulator: {headline(self._fitted, self._outputs)}>"

    def _repr_html_(self) -> str:
        from jaxsample.emulator.summary import summary

        return summary(self._fitted, self._outputs, self._runs).html()

    def _points(self, given: Any) -> Points:
        refuse(
            self._space, x := as_points(given, self._space, "points", predicting=True), "undefined"
        )
        # The surrogate knows nothing of other values of an input that never varied.
        parts = self._fitted.fits[0].transform.parts
        if fixed := [column for column, part in enumerate(parts) if isinstance(part, Constant)]:
            refuse(Space(tuple(self._space.inputs[i] for i in fixed)), x[:, fixed], "excluded")
        return x

    def _squeezed(self, values: np.ndarray, axis: int = -1) -> Any:
        return self._outputs.shaped(values, axis)

    def _at(self, columns: Sequence[int]) -> Self:
        """The emulator of some of a run's values, each as an output of its own."""
        whole, part = self._outputs, copy.copy(self)
        part.outputs = tuple(map(whole.name_of, columns))
        logs = itertools.compress(part.outputs, whole.are_logs[list(columns)])
        part._outputs, part._population = Outputs(part.outputs, logs), None
        part._runs, part._fitted = [run.at(columns) for run in self._runs], self._fitted.at(columns)
        return part

    def predict(self, points: Any) -> tuple[Any, Any]:
        """The mean and the standard deviation of the noise-free output.

        Of a logarithmic output, `mean` is the median, and `std / mean` the standard deviation of
        the logarithm.
        """
        modelled, std = self._fitted.moments(self._points(points))
        mean, std = self._outputs.restored(modelled), std * self._outputs.rates(modelled)
        return self._squeezed(mean), self._squeezed(np.maximum(std, np.spacing(np.abs(mean))))

    def interval(self, points: Any, level: float = 0.95) -> tuple[Any, Any]:
        """The ends between which the noise-free output lies with this probability.

        Those of a logarithmic output are positive, and one factor below and above the prediction.
        """
        if not (isinstance(level, float | np.floating) and 0 < level < 1):
            raise InputError(f"level is {level!r}; give a number between 0 and 1, such as 0.95.")
        mean, std = self._fitted.moments(self._points(points))
        low, high = (mean + side * ndtri((1 + level) / 2) * std for side in (-1, 1))
        restored = self._outputs.restored
        return self._squeezed(restored(low)), self._squeezed(restored(high))

    def gradient(self, points: Any) -> Any:
        """The mean's gradient in physical units: (n, inputs), or (n, outputs, inputs).

        It is 0 along named levels, a fidelity and fixed inputs.
        """
        slopes = self._fitted.slopes(x := self._points(points))
        if self._outputs.logs:
            slopes *= self._outputs.rates(self._fitted.moments(x)[0])[..., None]
        return self._squeezed(slopes, axis=1)

    def cross_validate(self) -> tuple[Any, Any, Any]:
        """Each run's output, its prediction from the other runs, and that error's deviation.

        Hyperparameters are held. It is leave-one-out if the surrogate can do that, else 10-fold.
        Repeats of a point are left out together. Only runs that have every output are listed.
        """
        _, modelled, std = self._fitted.held_out
        actual, predicted = (
            np.array([run.y for run in self._runs]),
            self._outputs.restored(modelled),
        )
        std = std * self._outputs.rates(modelled)
        return self._squeezed(actual), self._squeezed(predicted), self._squeezed(std)

    def _all_over(self, samples: int) -> Values:
        """The predictions at points that follow the inputs' distribution."""
        if whole_number("samples", samples, 1) > _MOST_SAMPLES:
            raise InputError(f"samples is {samples}; give at most {_MOST_SAMPLES:,}.")
        if self._outputs.share_a_basis:
            samples = min(samples, _MOST_PREDICTED >> (self._outputs.width - 1).bit_length())
        if self._population is None or self._population[0] != samples:
            means = [self._fitted.means(x) for x in self._space.population(samples)]
            self._population = samples, self._outputs.restored(np.vstack(means))
        return self._population[1]

    def mean(self, *, samples: int = SAMPLES) -> Any:
        """The output's mean over the inputs' distribution, from predictions at `samples` points.

        An input without a distribution is uniform on its own scale. Constraints and a pool count,
        and `feasible` does not.
        """
        return self._squeezed(self._all_over(samples).mean(axis=0))

    def quantile(self, probability: Any, *, samples: int = SAMPLES) -> Any:
        """The value that the output stays below with this probability, or with each of several."""
        shares = as_numbers("probability", probability)
        if not np.all((shares >= 0) & (shares <= 1)):
            raise InputError(f"probability is {probability!r}; give numbers from 0 to 1.")
        return self._squeezed(np.quantile(self._all_over(samples), shares, axis=0))

    def exceedance(self, threshold: Any, *, samples: int = SAMPLES) -> Any:
        """The probability that the output is above a value, or above each of several.

        With several outputs, give one value for all of them, or a last axis with one for each.
        """
        count = self._outputs.width
        if self._outputs.sizes and isinstance(threshold, Mapping):
            parts = labels.columns("threshold", threshold, self.outputs) or []
            threshold = np.array([as_numbers("threshold", part) for part in parts])
            threshold = threshold[self._outputs.owners]
        limits = as_numbers("threshold", threshold, self.outputs if count > 1 else None)
        limits = limits[..., None] if count == 1 or limits.ndim == 0 else limits
        if np.isnan(limits).any() or limits.shape[-1] not in (1, count):
            raise InputError(
                f"threshold is {threshold!r}; give a number, or one for each of {self.outputs}."
            )
        ordered = np.sort(self._all_over(samples), axis=0)
        limits = np.broadcast_to(limits, (*limits.shape[:-1], count))
        below = [np.searchsorted(ordered[:, i], limits[..., i], "right") for i in range(count)]
        return self._squeezed(1 - np.stack(below, axis=-1) / len(ordered))

    def function(self) -> Callable[[Float[Array, "inputs"]], Array]:
        """The mean at one point, as a pure JAX function to `jit`, `vmap` and differentiate.

        A named level is given as its position among the levels.

        It has JAX's precision at the time that it is called. In float32 the surrogate is first
        refined at that precision, which costs some accuracy, and there is a warning.
        """
        space, fitted = self._space, self._fitted

        @functools.cache
        def prediction(precision: np.dtype) -> Prediction:
            if precision != np.float64:
                warnings.warn(
                    "In float32 the emulator is less accurate; enable jax_enable_x64.",
                    stacklevel=3,
                )
            found = fitted.posteriors if precision == np.float64 else fitted.narrow_posteriors
            with jax.core.eval_context():
                return Prediction.of(fitted, self._outputs, jax.device_put(found))

        def mean(x: Float[Array, "inputs"]) -> Array:
            if space.named and any(isinstance(value, str) for value in x):
                x = self._points(x)[0]  # type: ignore[assignment]
            if jnp.shape(x := jnp.asarray(x, float)) != (space.dim,):
                raise InputError(f"x has shape {x.shape}; give one point, ({space.dim},), or vmap.")
            mean = prediction(x.dtype).mean(x)
            return self._squeezed(mean) if len(self.outputs) > 1 else mean  # type: ignore[arg-type]

        prediction(jnp.result_type(float))
        return mean

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the model as one source file, which needs neither jaxsample nor JAX.

        "model.py" needs only NumPy, and has a `predict(points)` like this one. "model.c" is C99,
        and has the mean as `int model_predict(const double *x, double *y)`.
        """
        from jaxsample.emulator.export import paths, sources

        sources.write(paths.checked(path), self._fitted, self._outputs, self.predict)

    def _script(self) -> str:
        """A JavaScript expression: a function from a point, as a study keeps it, to {mean, std}."""
        from jaxsample.emulator.export import sources

        return sources.script(self._fitted, self._outputs, self.predict)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the runs and the fitted parameters, which is all that `load` needs."""
        fitted = self._fitted
        model = fitted.surrogate, self._runs + self._partial, fitted.fits, fitted.basis
        archive.write(Path(path), (self._space, self._outputs, *model))

    @classmethod
    def load(cls, path: str | os.PathLike[str], surrogate: Surrogate | None = None) -> Self:
        """Read a saved emulator. A surrogate of your own is not stored, so pass it again."""
        return cls(*archive.read(Path(path), surrogate))
