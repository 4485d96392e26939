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
from jaxsample.data import Data, Scaling
from jaxsample.errors import InputError
from jaxsample.files import read_archive, write_archive
from jaxsample.space import Space
from jaxsample.study import specs, training
from jaxsample.study.arguments import as_points
from jaxsample.study.runs import Run, finished, output_names, points_of
from jaxsample.study.training import Fit
from jaxsample.surrogates import Surrogate

FORMAT = "jaxsample-emulator"
VERSION = 1

_POINTS_PER_CALL = 256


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
        self._space, self._surrogate = space, surrogate
        self._runs, self._fits = list(runs), jax.device_get(list(fits))
        self.inputs, self.outputs = space.names, outputs

    def _data(self, output: int) -> Data:
        capacity = training.capacity_for(len(self._runs))
        return training.dataset(self._space, self._surrogate, self._runs, output, capacity)

    @functools.cached_property
    def _models(self) -> list[tuple[Any, Scaling]]:
        with jax.enable_x64(True):
            return [
                (training.posterior(self._surrogate, fit, self._data(output)), fit.scaling)
                for output, fit in enumerate(self._fits)
            ]

    def _evaluate(self, program: Callable[..., Any], points: Any) -> np.ndarray:
        """A program's result at each point, with the axes (point, output, ...)."""
        x = as_points(points, self._space, "points")
        for row, column in np.argwhere(~np.isfinite(x) | (self._space.column("log") & (x <= 0))):
            raise InputError(
                f"Point {row}, input {self.inputs[column]!r} is {x[row, column]}; give a finite "
                "number, above 0 if the input is log-scaled."
            )
        # Calls of one size share one compiled program, whatever the number of points.
        unit = np.pad(
            self._space.to_unit(x), [(0, _POINTS_PER_CALL - len(x) % _POINTS_PER_CALL), (0, 0)]
        )
        with jax.enable_x64(True):
            results = [
                np.concatenate(
                    [
                        program(self._surrogate, *model, tile)
                        for tile in np.split(unit, len(unit) // _POINTS_PER_CALL)
                    ]
                )
                for model in self._models
            ]
        return np.stack(results, axis=1)[: len(x)]

    def _squeezed(self, values: np.ndarray) -> np.ndarray:
        return values[:, 0] if len(self.outputs) == 1 else values

    def predict(self, points: Any) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of the noise-free output."""
        moments = self._squeezed(self._evaluate(_moments, points))
        return moments[..., 0], moments[..., 1]

    def gradient(self, points: Any) -> np.ndarray:
        """The mean's gradient in physical units: (n, inputs), or (n, outputs, inputs)."""
        on_cube = self._evaluate(_gradients, points)
        return self._squeezed(on_cube * self._space.slope(as_points(points, self._space))[:, None])

    def cross_validate(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each run's output, its prediction from the other runs, and that error's deviation.

        Hyperparameters are held. It is leave-one-out if the surrogate can do that, else 10-fold.
        """
        with jax.enable_x64(True):
            held_out = [
                training.held_out(self._surrogate, fit, posterior, self._data(output))
                for output, (fit, (posterior, _)) in enumerate(
                    zip(self._fits, self._models, strict=True)
                )
            ]
        errors, std = np.transpose(held_out, (1, 2, 0))[:, : len(self._runs)]
        actual = np.array([run.y for run in self._runs])
        return self._squeezed(actual), self._squeezed(actual - errors), self._squeezed(std)

    def function(self) -> Callable[[Float[Array, "inputs"]], Array]:
        """The mean at one point, as a pure JAX function to `jit`, `vmap` and differentiate.

        It has JAX's precision at the time of this call. In float32 the surrogate is first refined
        at that precision, which costs some accuracy: float64's weights would drown in rounding.
        """
        space, surrogate = self._space, self._surrogate
        if jax.config.jax_enable_x64:  # type: ignore[attr-defined]
            posteriors = [posterior for posterior, _ in self._models]
        else:
            warnings.warn(
                "JAX is in float32, where the emulator is less accurate; enable jax_enable_x64.",
                stacklevel=2,
            )
            posteriors = [self._float32_posterior(output) for output in range(len(self.outputs))]
        scalings = [jax.tree.map(float, fit.scaling) for fit in self._fits]

        def mean(x: Float[Array, "inputs"]) -> Array:
            if jnp.shape(x := jnp.asarray(x, float)) != (space.dim,):
                raise InputError(f"x has shape {x.shape}; give one point, ({space.dim},), or vmap.")
            unit = space.to_unit(x, jnp)
            pairs = zip(scalings, posteriors, strict=True)
            means = [
                scaling.restore(surrogate.mean(posterior, unit)) for scaling, posterior in pairs
            ]
            return means[0] if len(means) == 1 else jnp.stack(means)

        return mean

    def _float32_posterior(self, output: int) -> Any:
        fit = self._fits[output]
        with jax.enable_x64(True):  # standardise first, or a large offset would swamp the outputs
            data = jax.device_get(fit.scaling.apply(self._data(output)))
        identity = Scaling(jnp.zeros(()), jnp.ones(()))
        params = training.refine(jax.random.key(0), self._surrogate, fit.params, data)
        return training.posterior(self._surrogate, Fit(params, identity), data)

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
            data = training.dataset(space, model, runs, len(outputs) - 1, len(runs))
            with jax.enable_x64(True):
                blank = jax.eval_shape(
                    lambda data: Fit(model.init(jax.random.key(0), data), Scaling.of(data)), data
                )
            fits = jax.tree.map_with_path(
                lambda where, leaf: arrays[_name(where)].reshape(leaf.shape), [blank] * len(outputs)
            )
        return cls(space, outputs, model, runs, fits)


def _name(where: jax.tree_util.KeyPath) -> str:
    return "fit." + jax.tree_util.keystr(where, simple=True, separator=".")


@jax.jit
def _moments(surrogate: Surrogate, posterior: Any, scaling: Scaling, points: Array) -> Array:
    mean, variance = jax.vmap(surrogate.predict, (None, 0))(posterior, points)
    return jnp.stack([scaling.restore(mean), scaling.scale * jnp.sqrt(jnp.maximum(variance, 0))], 1)


@jax.jit
def _gradients(surrogate: Surrogate, posterior: Any, scaling: Scaling, points: Array) -> Array:
    return scaling.scale * jax.vmap(jax.grad(surrogate.mean, 1), (None, 0))(posterior, points)
