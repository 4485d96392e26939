"""The product of a study: a fitted surrogate in physical units."""

import functools
import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsample import surrogates
from jaxsample.emulator import programs, specs, training, validation
from jaxsample.emulator.training import Fit
from jaxsample.errors import InputError
from jaxsample.io.files import read_archive, write_archive
from jaxsample.numerics.data import Data, Scaling
from jaxsample.spaces.arguments import as_points
from jaxsample.spaces.runs import Run, finished, output_names, points_of
from jaxsample.spaces.space import Points, Space
from jaxsample.surrogates import Surrogate

FORMAT = "jaxsample-emulator"
VERSION = 1


class Emulator:
    """A stand-in for the simulator. Get one from `Study.emulator()` or `Emulator.load(path)`.

    Results have one entry per point, and a last axis over the outputs if there are several.
    """

    def __init__(
        self,
        space: Space,
        outputs: tuple[str, ...],
        surrogate: Surrogate,
        runs: Sequence[Run],
        fits: Sequence[Fit],
    ) -> None:
        self._space, self._surrogate = space, jax.device_get(surrogate)
        self._runs, self._fits = list(runs), jax.device_get(list(fits))
        self.inputs, self.outputs = space.names, outputs

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_narrow_posteriors"}

    def _data(self, output: int) -> Data:
        scaling = self._fits[output].scaling
        return training.dataset(self._space, self._surrogate, self._runs, output, scaling)

    @functools.cached_property
    def _posteriors(self) -> list[Any]:
        with programs.precisely():
            return [
                jax.device_get(programs.posterior(self._surrogate, fit.params, self._data(output)))
                for output, fit in enumerate(self._fits)
            ]

    @functools.cached_property
    def _narrow_posteriors(self) -> list[Any]:
        """Refined in float32, where the weights of a float64 fit would drown in rounding."""
        surrogate, posteriors = self._surrogate, []
        with programs.precisely(x64=False):
            for output, fit in enumerate(self._fits):
                data = self._data(output)
                params = programs.refine(programs.key(0), surrogate, fit.params, data)
                posteriors.append(jax.device_get(programs.posterior(surrogate, params, data)))
        return posteriors

    @property
    def _scaling(self) -> Any:
        """A `Scaling` of all outputs at once, in NumPy."""
        return jax.tree.map(lambda *values: np.array(values), *(f.scaling for f in self._fits))

    def _evaluate(self, program: Callable[..., Any], x: Points) -> np.ndarray:
        """A program's standardised result at each point, with the axes (..., point, output)."""
        for row, column in np.argwhere(~np.isfinite(x) | (self._space.column("log") & (x <= 0))):
            raise InputError(
                f"Point {row}, input {self.inputs[column]!r} is {x[row, column]}; give a finite "
                "number, above 0 if the input is log-scaled."
            )
        unit = self._space.to_unit(x)
        with programs.precisely():
            results = [
                programs.in_tiles(program, self._surrogate, posterior, unit)
                for posterior in self._posteriors
            ]
        return np.transpose(results)

    def _squeezed(self, values: np.ndarray) -> np.ndarray:
        return values[:, 0] if len(self.outputs) == 1 else values

    def predict(self, points: Any) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of the noise-free output."""
        mean, variance = self._evaluate(programs.moments, as_points(points, self._space, "points"))
        mean, std = self._scaling.restore(mean), self._scaling.scale * np.sqrt(variance)
        return self._squeezed(mean), self._squeezed(np.maximum(std, np.spacing(np.abs(mean))))

    def gradient(self, points: Any) -> np.ndarray:
        """The mean's gradient in physical units: (n, inputs), or (n, outputs, inputs)."""
        x = as_points(points, self._space, "points")
        on_cube = np.moveaxis(self._scaling.scale * self._evaluate(programs.gradients, x), 0, -1)
        return self._squeezed(on_cube * self._space.slope(x)[:, None])

    def cross_validate(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each run's output, its prediction from the other runs, and that error's deviation.

        Hyperparameters are held. It is leave-one-out if the surrogate can do that, else 10-fold.
        Repeats of a point are left out together.
        """
        with programs.precisely():
            held_out = [
                validation.held_out(self._surrogate, fit.params, posterior, self._data(output))
                for output, (fit, posterior) in enumerate(
                    zip(self._fits, self._posteriors, strict=True)
                )
            ]
        errors, std = self._scaling.scale * np.transpose(held_out, (1, 2, 0))
        actual = np.array([run.y for run in self._runs])
        return self._squeezed(actual), self._squeezed(actual - errors), self._squeezed(std)

    def function(self) -> Callable[[Float[Array, "inputs"]], Array]:
        """The mean at one point, as a pure JAX function to `jit`, `vmap` and differentiate.

        It has JAX's precision at the time that it is called. In float32 the surrogate is first
        refined at that precision, which costs some accuracy, and there is a warning.
        """
        space, surrogate = self._space, self._surrogate
        scalings = [jax.tree.map(float, fit.scaling) for fit in self._fits]

        @functools.cache
        def posteriors(precision: np.dtype) -> list[Any]:
            if precision != np.float64:
                warnings.warn(
                    "In float32 the emulator is less accurate; enable jax_enable_x64.",
                    stacklevel=3,
                )
            found = self._posteriors if precision == np.float64 else self._narrow_posteriors
            with jax.core.eval_context():
                return jax.device_put(found)

        def mean(x: Float[Array, "inputs"]) -> Array:
            if jnp.shape(x := jnp.asarray(x, float)) != (space.dim,):
                raise InputError(f"x has shape {x.shape}; give one point, ({space.dim},), or vmap.")
            unit = space.to_unit(x, jnp)
            pairs = zip(scalings, posteriors(x.dtype), strict=True)
            means = [
                scaling.restore(surrogate.mean(posterior, unit)) for scaling, posterior in pairs
            ]
            return means[0] if len(means) == 1 else jnp.stack(means)

        posteriors(jnp.result_type(float))
        return mean

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the runs and the fitted parameters, which is all that `load` needs."""
        header = {"format": FORMAT, "version": VERSION, "inputs": self._space.as_json()}
        header |= {"outputs": self.outputs, "surrogate": specs.to_json(self._surrogate)}
        zeros = (0.0,) * len(self.outputs)
        arrays = {
            "x": points_of(self._runs, self._space),
            "y": np.array([run.y for run in self._runs]),
            "std": np.array([run.std or zeros for run in self._runs]),
            **{_name(where): leaf for where, leaf in jax.tree.leaves_with_path(self._fits)},
        }
        write_archive(Path(path), header, arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str], surrogate: Surrogate | None = None) -> Self:
        """Read a saved emulator. A surrogate of your own is not stored, so pass it again."""
        with read_archive(Path(path), FORMAT, VERSION, "save it again") as (header, arrays):
            space = Space.of(header["inputs"])
            outputs = output_names(header["outputs"], space)
            model = surrogates.get(surrogate or specs.from_json(header["surrogate"], "surrogate"))
            runs = [
                finished(*run) for run in zip(arrays["x"], arrays["y"], arrays["std"], strict=True)
            ]
            last = len(outputs) - 1
            data = training.dataset(space, model, runs, last, training.safe_units(runs, last))
            with programs.precisely():
                blank = jax.eval_shape(
                    lambda data: Fit(model.init(jax.random.key(0), data), Scaling.of(data)), data
                )
            fits = jax.tree.map_with_path(
                lambda where, leaf: arrays[_name(where)].reshape(leaf.shape), [blank] * len(outputs)
            )
        return cls(space, outputs, model, runs, fits)


def _name(where: jax.tree_util.KeyPath) -> str:
    return "fit." + jax.tree_util.keystr(where, simple=True, separator=".")
