"""A saved emulator: its space, its runs and its fitted parameters, in one NumPy archive."""

from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np

from jaxsample import surrogates
from jaxsample.emulator import programs, specs, training
from jaxsample.emulator.training import Fit
from jaxsample.io.files import read_archive, write_archive
from jaxsample.numerics.data import Scaling
from jaxsample.spaces.chart import Chart
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.pool import Pool
from jaxsample.spaces.runs import Run, finished, points_of
from jaxsample.spaces.space import Space
from jaxsample.surrogates import Surrogate

FORMAT = "jaxsample-emulator"
VERSION = 2  # version 1 has only bounds, no charts, and an `auto` without `fronts`

SAMPLES = 2**16  # points for an output's statistics, and so the most rows kept of a pool

Contents = tuple[Space, Outputs, Surrogate, Sequence[Run], Sequence[Fit]]


def write(path: Path, contents: Contents) -> None:
    space, outputs, surrogate, runs, fits = contents
    header = {"format": FORMAT, "version": VERSION, "inputs": space.as_json()}
    header |= {"constraints": space.constraints, "outputs": outputs.as_json()}
    header |= {"surrogate": specs.to_json(surrogate), "charts": [f.chart.as_json() for f in fits]}
    zeros = (0.0,) * len(outputs)
    arrays = {
        "x": points_of(runs, space),
        "y": np.array([run.y for run in runs]),
        "std": np.array([run.std or zeros for run in runs]),
        **({} if space.pool is None else {"candidates": next(space.population(SAMPLES))}),
        **{_name(where): leaf for where, leaf in jax.tree.leaves_with_path(list(fits))},
    }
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
        charts = [space.chart] * len(outputs)
        if header["version"] > 1:
            charts = list(map(Chart.from_json, header["charts"]))
        last = len(outputs) - 1
        data = training.dataset(charts[last], model, runs, last, training.safe_units(runs, last))
        with programs.precisely():
            params, scaling = jax.eval_shape(
                lambda data: (model.init(jax.random.key(0), data), Scaling.of(data)), data
            )
        fits = jax.tree.map_with_path(
            lambda where, leaf: arrays[_name(where)].reshape(leaf.shape),
            [Fit(params, scaling, chart) for chart in charts],
        )
    return space, outputs, model, runs, fits


def _name(where: jax.tree_util.KeyPath) -> str:
    return "fit." + jax.tree_util.keystr(where, simple=True, separator=".")
