"""Fidelities, gradients and fields: against a study without them, and against SMT at equal cost.

It needs the extras `physics` and `peers`. An error is the RMSE over the output's spread.
"""

import functools
import itertools
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy.stats import qmc

import jaxsample as js
from experiments.common import Experiment
from experiments.richer import rivals, simulators

SEEDS, TEST_POINTS = 5, 512
COST, CHEAP, RUNS, CURVES = 15, 0.05, 24, 30

Moments = tuple[np.ndarray, np.ndarray]
Method = Callable[[int, np.ndarray], Moments]  # of the seed and the test points


class Case(NamedTuple):
    kind: str
    problem: str
    dim: int
    truth: Callable[[np.ndarray], Any]
    methods: dict[str, Method]


def studied(
    simulator: Callable, run: dict, seed: int, test: np.ndarray, **settings: Any
) -> Moments:
    inputs = {f"x{i}": (0, 1) for i in range(test.shape[1])} | settings.pop("inputs", {})
    study = js.Study(inputs, seed=seed, **settings)
    study.run(simulator, progress=False, **run)
    return study.predict(test)


def fidelity(problem: str, pair: Callable, cost: int = COST, **settings: Any) -> Case:
    mesh = {"inputs": {"mesh": {"levels": [0, 1], "cost": [CHEAP, 1]}}}
    fine = functools.partial(pair, is_fine=True)
    methods = {
        "jaxsample": functools.partial(
            studied, lambda x: pair(x[:-1], x[-1] == 1), {"cost": cost}, **mesh, **settings
        ),
        "without": functools.partial(studied, fine, {"budget": cost}),
        "SMT": functools.partial(rivals.mfk, pair, cost, CHEAP),
    }
    return Case("fidelity", problem, 3, fine, methods)


def gradients(problem: str, function: Callable, dim: int) -> Case:
    methods = {
        "jaxsample": functools.partial(studied, function, {"budget": RUNS, "gradient": "autodiff"}),
        "without": functools.partial(studied, function, {"budget": RUNS}),
        "SMT": functools.partial(rivals.gekpls, jax.value_and_grad(function), RUNS),
    }
    return Case("gradients", problem, dim, function, methods)


def field(problem: str, simulator: Callable, size: int) -> Case:
    options = {"outputs": {problem: {"size": size}}}
    methods = {
        "jaxsample": functools.partial(studied, simulator, {"budget": CURVES}, **options),
        "without": functools.partial(
            studied, simulator, {"budget": CURVES}, **options, initial=CURVES
        ),
        "SMT": functools.partial(rivals.podi, simulator, CURVES),
    }
    return Case("field", problem, 3, simulator, methods)


CASES = [
    fidelity("plate", simulators.sensor),
    gradients("pendulum", simulators.angle, 3),
    field("pendulum", simulators.swing, len(simulators.TIME)),
    fidelity("useless", simulators.useless_pair),
    fidelity("noise", simulators.noise_pair, cost=2 * COST),
    fidelity("hartmann", simulators.hartmann_pair),
    field("plate", simulators.plate, (simulators.FINE + 1) ** 2),
    gradients("borehole", simulators.borehole, 8),
]


@functools.cache
def tested(truth: Callable, dim: int) -> tuple[np.ndarray, np.ndarray]:
    points = qmc.Sobol(dim, rng=2026).random(TEST_POINTS)
    return points, np.array([truth(x) for x in points])


def score(case: Case, method: str, seed: int) -> dict[str, float]:
    (points, truth), start = tested(case.truth, case.dim), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        mean, std = case.methods[method](seed, points)
    return {
        "error": np.sqrt(np.mean((mean - truth) ** 2) / truth.var(axis=0).mean()),
        "coverage": np.mean(np.abs(mean - truth) <= 1.96 * std),
        "seconds": time.process_time() - start,
    }


def main() -> None:
    experiment, rows = Experiment(__doc__), []
    quick = [fidelity("hartmann", simulators.hartmann_pair, cost=1, surrogate="kriging")]
    for case in quick if experiment.quick else CASES:
        for method, seed in experiment.some(itertools.product(case.methods, range(SEEDS))):
            row = {"kind": case.kind, "problem": case.problem, "method": method, "seed": seed}
            name = "richer-" + "-".join(map(str, row.values()))
            rows.append(row | experiment.once(name, functools.partial(score, case, method, seed)))
    experiment.save("compare", table := pd.DataFrame(rows))
    medians = table.groupby(["kind", "problem", "method"], sort=False).median().drop(columns="seed")
    print(medians.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    with jax.enable_x64():
        main()
