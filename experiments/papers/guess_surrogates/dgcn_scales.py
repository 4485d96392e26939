"""DGCN against kriging on chirps and localised features, and the length scales that it learns.

Each is fitted to Latin hypercubes. DGCN's settings were chosen on other functions.
"""

import functools
from collections.abc import Callable

import jax
import numpy as np
import pandas as pd
from scipy.stats import gmean, qmc

import jaxsample as js
from experiments.common import Experiment
from jaxsample.emulator import programs
from jaxsample.surrogates import DGCN, Kriging, Surrogate

SEEDS, STEP = 3, 0.01
MODELS = {"kriging": Kriging(), "dgcn": DGCN()}


def distance(x: np.ndarray, *centre: float) -> np.ndarray:
    return np.linalg.norm(x - centre, axis=1)


def bell(r: np.ndarray) -> np.ndarray:
    return np.exp(-(r**2) / 2)


# Inputs, samples and the function.
CASES: dict[str, tuple[int, int, Callable[[np.ndarray], np.ndarray]]] = {
    "chirp 2": (2, 100, lambda x: np.cos(22 * (1 - x[:, 1]) ** 2 + 2 * x[:, 0])),
    "peak 2": (2, 100, lambda x: np.cos(3 * x.sum(1)) + 2 * bell(distance(x, 0.3, 0.7) / 0.09)),
    "spike 2": (2, 100, lambda x: x.prod(1) + 1 / np.cosh(distance(x, 0.6, 0.35) / 0.07)),
    "front 2": (2, 100, lambda x: np.arctan(25 * (x[:, 1] - 0.3 - 0.5 * x[:, 0] ** 2))),
    "chirp 1": (1, 45, lambda x: np.sin(3 * np.exp(2.6 * x[:, 0]))),
    "doppler 1": (1, 60, lambda x: np.sqrt(x[:, 0] + 0.1) * np.sin(5 / (x[:, 0] + 0.25))),
    "peak 1": (1, 35, lambda x: np.cos(4 * x[:, 0]) + 1 / (1 + (distance(x, 0.62) / 0.04) ** 2)),
    "front 1": (1, 30, lambda x: x[:, 0] ** 2 + np.arctan(40 * (x[:, 0] - 0.7))),
    "chirp 3": (3, 128, lambda x: np.sin(15 * x[:, 2] ** 3 + x[:, 0]) + x[:, 1] ** 2),
    "peak 3": (3, 128, lambda x: x[:, 0] - x[:, 2] + 2 * bell(distance(x, 0.6, 0.3, 0.4) / 0.15)),
    "front 3": (3, 128, lambda x: np.arctan(15 * (x[:, 0] - x[:, 1] * x[:, 2] - 0.3))),
}
# At the sizes above, these have under three samples to a wave, and two across the front.
CASES |= {f"{case}, denser": (1, 64, CASES[case][2]) for case in ("chirp 1", "front 1")}


def learn(model: Surrogate, case: str, size: int, seed: int) -> dict:
    """Scores on Sobol points and, along a line or over a square, the fit and its scales."""
    dim, _, function = CASES[case]
    x = qmc.LatinHypercube(dim, seed=seed).random(size)
    shift, scale = function(x).mean(), function(x).std()
    data = js.Data.of(x, (function(x) - shift) / scale, capacity=64 if size <= 64 else 128)
    model, data, key = *jax.device_get((model, data)), programs.key(seed)
    params = programs.refine(key, model, programs.init(key, model, data), data)
    posterior = programs.posterior(model, params, data)

    def errors(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = programs.in_tiles(programs.moments, model, posterior, points).T
        return shift + scale * mean - function(points), scale * np.sqrt(variance)

    error, std = errors(qmc.Sobol(dim, seed=0).random(2048))
    scores = {"rmse": np.sqrt(np.mean(error**2)), "covered": np.mean(abs(error) < 2 * std)}
    scores["width"] = np.sqrt(np.mean(std**2)) / scores["rmse"]
    if seed > 0 or case not in ("chirp 1", "peak 2"):
        return {"scores": scores}
    grid = np.asarray(js.designs.grid(301 if dim == 1 else 41, dim), float)
    along = {"x0": grid[:, 0], "truth": function(grid), "error": errors(grid)[0]}
    along["scale"] = np.asarray(local_scales(params.hyper.kernel, grid))
    samples = {"x0": x[:, 0], "x1": x[:, -1], "y": function(x)}
    return {"scores": scores, "grid": _lists(along), "samples": _lists(samples)}


@jax.jit
@functools.partial(jax.vmap, in_axes=(None, 0))
def local_scales(kernel: js.kernels.Kernel, x: jax.Array) -> jax.Array:
    """How far the prior expects to go for the output to change by its standard deviation."""

    def variance(step: jax.Array) -> jax.Array:
        return kernel.diagonal(x) + kernel.diagonal(x + step) - 2 * kernel(x, x + step)

    return STEP * jax.vmap(variance)(STEP * np.eye(len(x))).mean() ** -0.5


def _lists(columns: dict[str, np.ndarray]) -> dict[str, list[float]]:
    return {name: column.tolist() for name, column in columns.items()}


@programs.precisely()
def main() -> None:
    experiment, rows = Experiment(__doc__), []
    pictured: dict[str, list[pd.DataFrame]] = {"grid": [], "samples": []}
    for name in experiment.some(MODELS):
        for case, (_, size, _) in experiment.some(CASES.items()):
            for seed in experiment.some(range(SEEDS)):
                samples, labels = 64 if experiment.quick else size, {"model": name, "case": case}
                fit = functools.partial(learn, MODELS[name], case, samples, seed)
                outcome = experiment.once(f"scales-{name}-{case}-{seed}", fit)
                rows.append(labels | {"samples": samples, "seed": seed} | outcome["scores"])
                for part in outcome.keys() & pictured.keys():
                    pictured[part].append(pd.DataFrame(outcome[part]).assign(**labels))

    groups = pd.DataFrame(rows).groupby(["model", "case", "samples"], sort=False)
    means = groups.agg({"rmse": gmean, "covered": "mean", "width": gmean})
    experiment.save("dgcn_errors", means.reset_index(), show=True)
    for part, tables in pictured.items():
        if tables:
            experiment.save(f"dgcn_{part}", *tables)


if __name__ == "__main__":
    main()
