"""A saved emulator: its space, its runs and its fitted parameters, in one NumPy archive."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path

import jax
import numpy as np

from jaxsample import surrogates
from jaxsample.emulator import choice, programs, specs
from jaxsample.emulator.datasets import dataset, safe_units
from jaxsample.emulator.training import Fit
from jaxsample.io.files import read_archive, write_archive
from jaxsample.numerics.data import Scaling
from jaxsample.spaces.chart import Chart
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.pool import Pool
from jaxsample.spaces.runs import Run, finished, points_of
from jaxsample.spaces.space import Space
from jaxsample.surrogates import Surrogate
from jaxsample.surrogates.field.basis import Basis

FORMAT = "jaxsample-emulator"
# Version 1 has only bounds, no charts, and an `auto` without `fronts`; 2 has no fidelity, gradients
# or basis.
VERSION = 3

SAMPLES = 2**16  # points for an output's statistics, and so the most rows kept of a pool

# Parameters that a file may lack, and what they then were.
_FORMERLY = {"discord": 0.0, "exacting": False}

Contents = tuple[Space, Outputs, Surrogate, Sequence[Run], Sequence[Fit], Basis | None]


def write(path: Path, contents: Contents) -> None:
    space, outputs, surrogate, runs, fits, basis = contents
    header = {"format": FORMAT, "version": VERSION, "inputs": space.as_json()}
    header |= {"constraints": space.constraints, "outputs": outputs.as_json()}
    header |= {"surrogate": specs.to_json(surrogate), "charts": [f.chart.as_json() for f in fits]}
    zeros = np.zeros(outputs.width)
    arrays = {
        "x": points_of(runs, space),
        "y": np.array([run.y for run in runs]),
        "std": np.array([run.std or zeros for run in runs]),
        **({} if space.pool is None else {"candidates": next(space.population(SAMPLES))}),
        **{_name(where): leaf for where, leaf in jax.tree.leaves_with_path(list(fits))},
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
        if header["version"] == 1 and isinstance(model, surrogates.Auto):
            model = model.structured  # which is all that it was
        runs = [finished(*run) for run in zip(arrays["x"], arrays["y"], arrays["std"], strict=True)]
        if "gradient" in arrays:
            runs = list(
                itertools.starmap(Run.with_slopes, zip(runs, arrays["gradient"], strict=True))
            )
        basis = None
        if "basis.modes" in arrays:
            basis = Basis(*(arrays[f"basis.{each.name}"] for each in dataclasses.fields(Basis)))
        if surrogate is not None:
            model = choice.suited(model, space, outputs, runs)
        charts = [space.chart] * len(outputs)
        if header["version"] > 1:
            charts = list(map(Chart.from_json, header["charts"]))
        last = 0 if basis else len(outputs) - 1
        data = dataset(charts[last], model, runs, last, safe_units(runs, last))
        with programs.precisely():
            params, scaling = jax.eval_shape(
                lambda data: (model.init(jax.random.key(0), data), Scaling.of(data)), data
            )
        fits = jax.tree.map_with_path(
            lambda where, leaf: _parameter(arrays, _name(where)).reshape(leaf.shape),
            [Fit(params, scaling, chart) for chart in charts],
        )
    return space, outputs, model, runs, fits, basis


def _parameter(arrays: Mapping[str, np.ndarray], name: str) -> np.ndarray:
    if name not in arrays and (field := name.rpartition(".")[2]) in _FORMERLY:
        return np.array(_FORMERLY[field])
    return arrays[name]


def _name(where: jax.tree_util.KeyPath) -> str:
    return "fit." + jax.tree_util.keystr(where, simple=True, separator=".")
