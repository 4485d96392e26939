"""Whether a report is right about more runs: its answer, against what twice the runs then gave.

The answers' thresholds were chosen on the problems with two inputs, which are left out here.
"""

import functools
import itertools
import warnings

import jax
import numpy as np
import pandas as pd
from scipy.stats import qmc

import jaxsample as js
from experiments.common import Experiment
from jaxsample import catalog

DIMS, RUNS, SEEDS = (3, 4), (32, 64), 2
NOISES = (0, 0.1, 0.3)  # times the standard deviation of the truth
TEST_POINTS = 2**11
HELPED = 1.1  # the error before, over the error after


def doubled(problem: js.Problem, runs: int, noise: float, seed: int) -> dict:
    unit = qmc.Sobol(problem.dim, rng=seed).random(TEST_POINTS)
    x = qmc.scale(unit, *problem.bounds.T)
    with jax.enable_x64(True):
        truth = np.asarray(jax.vmap(problem)(x))
    y = truth + noise * truth.std() * np.random.default_rng(seed).normal(size=len(x))

    def error() -> float:
        return js.metrics.rmse(y[2 * runs :], study.predict(x[2 * runs :])[0]).item()

    study = js.Study(problem.bounds, surrogate="kriging", seed=seed)
    with warnings.catch_warnings(action="ignore"):
        study.tell(x[:runs], y[:runs])
        answer, before = study.report()._findings[0].answers[1].verdict, error()
        study.tell(x[runs : 2 * runs], y[runs : 2 * runs])
        return {"answer": answer, "gain": before / error()}


def main() -> None:
    experiment = Experiment(__doc__)
    names = catalog.expand(["guess26", *catalog.FIXED_PROBLEMS], catalog.PROBLEM_GROUPS)
    dims = (2,) if experiment.quick else DIMS
    problems = [p for p in map(js.problems.get, dict.fromkeys(names)) if p.dim in dims]
    rows = [
        experiment.once(
            f"outlook-{problem.name}-{runs}-{noise}-{seed}",
            functools.partial(doubled, problem, runs, noise, seed),
        )
        for problem, runs, noise, seed in experiment.some(
            itertools.product(problems, RUNS, NOISES, range(SEEDS))
        )
    ]
    gains = pd.DataFrame(rows).groupby("answer")["gain"]
    summary = gains.agg(studies="size", median_gain="median", helped=lambda g: np.mean(g > HELPED))
    experiment.save("outlook", summary.sort_values("median_gain").reset_index(), show=True)


if __name__ == "__main__":
    main()
