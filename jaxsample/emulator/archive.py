"""A saved emulator: its space, its runs and its fitted parameters, in one NumPy archive."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxsample import surrogates
from jaxsample.emulator import choice, parameters, programs, reduction, specs
from jaxsample.emulator.datasets import capacity_for, has_gradients
from jaxsample.emulator.training import Fit
from jaxsample.io.files import read_archive, write_archive
from jaxsample.numerics.data import Data, Scaling
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.pool import Pool
from jaxsample.spaces.runs import Run, finished, points_of
from jaxsample.spaces.space import Space
from jaxsample.spaces.transform import InputTransform
from jaxsample.surrogates import Surrogate
from jaxsample.surrogates.field.basis import Basis

FORMAT = "jaxsample-emulator"
# Version 1 has only bounds, no input transforms ("charts"), and an `auto` without `fronts`; 2 has
# no fidelity, gradients or basis; 3 names parameters by their paths in the code, and has other
# models for gradients.
VERSION = 4

SAMPLES = 2**16  # points for an output's statistics, and so the most rows kept of a pool

Contents = tuple[Space, Outputs, Surrogate, Sequence[Run], Sequence[Fit], Basis | None]


def write(path: Path, contents: Contents) -> None:
    space, outputs, surrogate, runs, fits, basis = contents
    header = {"format": FORMAT, "version": VERSION, "inputs": space.as_json()}
    header |= {"constraints": space.constraints, "outputs": outputs.as_json()}
    header |= {"charts": [fit.transform.as_json() for fit in fits]}
    header |= {"surrogate": specs.to_json(surrogate, without="optimizer")}  # its work is done
    zeros = np.zeros(outputs.width)
    arrays = {
        "x": points_of(runs, space),
        "y": np.array([run.y for run in runs]),
        "std": np.array([run.std or zeros for run in runs]),
        **({} if space.pool is None else {"candidates": next(space.population(SAMPLES))}),
        **parameters.named(list(fits)),
        **({f"basis.{name}": array for name, array in vars(basis).items()} if basis else {}),
    }
    if any(run.gradient for run in runs):
        arrays["gradient"] = np.array([run.slopes() for run in runs])
    write_archive(path, header, arrays)


def read(path: Path, surrogate: Surrogate | None) -> Contents:
    with read_archive(path, FORMAT, VERSION, "save it again") as (header, arrays):
        space = Space.of(header["inputs"]).constrained(header.get("constraints", []))
        if (rows := arrays.get("candidates")) is not None:
            space = Space(space.inputs, space.constraints, Pool(rows, np.arange(len(rows))))
        outputs = Outputs.of(header["outputs"], space)
        model = surrogates.get(surrogate or specs.from_json(header["surrogate"], "surrogate"))
        runs = [finished(*run) for run in zip(arrays["x"], arrays["y"], arrays["std"], strict=True)]
        if "gradient" in arrays:
            runs = list(
                itertools.starmap(Run.with_slopes, zip(runs, arrays["gradient"], strict=True))
            )
        basis = None
        if "basis.modes" in arrays:
            basis = Basis(*(arrays[f"basis.{each.name}"] for each in dataclasses.fields(Basis)))
        transforms = [space.transform] * len(outputs)
        if header["version"] > 1:
            transforms = list(map(InputTransform.from_json, header["charts"]))
        model = choice.suited(model, space, runs)
        if is_older := header["version"] < 4:
            model = _as_released(model, list(arrays))
            kernel, dim = getattr(model, "kernel", None), transforms[0].width - bool(space.fidelity)
            arrays = parameters.migrated(arrays, kernel, dim)
        fits = parameters.restored(_untrained(model, runs, transforms, basis), arrays, is_older)
    return space, outputs, model, runs, fits, basis


def _as_released(model: Any, names: Sequence[str]) -> Surrogate:
    """What versions 1 to 3 predicted with. Only one class used gradients."""
    if any(name.endswith(".log_noises") for name in names):
        return model.structured if isinstance(model, surrogates.Auto) else model
    if isinstance(model, surrogates.Auto) and "fit.0.params.share" not in names:
        model = model.structured
    is_ignoring = "gradient" in names and hasattr(model, "most_derivatives")
    return model.replace(most_derivatives=0) if is_ignoring else model


def _untrained(
    model: Surrogate, runs: Sequence[Run], transforms: Sequence[InputTransform], basis: Basis | None
) -> list[Fit]:
    """The shapes of the fits."""

    @functools.cache
    def shapes(width: int, has_gradient: bool) -> tuple[Any, Scaling]:
        def untrained(x: Any) -> tuple[Any, Scaling]:
            data = Data.of(x, x[:, 0], gradient=x if has_gradient else None)
            return model.init(jax.random.key(0), data), Scaling.of(data)

        with programs.precisely():
            return jax.eval_shape(untrained, np.zeros((capacity, width)))

    capacity, sloped = min(capacity_for(len(runs)), 1024), [run for run in runs if run.gradient]
    sloped = reduction.projected(basis, sloped) if basis else sloped
    return [
        Fit(*shapes(transform.width, has_gradients(model, sloped, output)), transform)
        for output, transform in enumerate(transforms)
    ]
