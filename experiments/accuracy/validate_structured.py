"""Judge `structured` on the validation suite, beside what a user would otherwise pick.

SMT is left out if it is not installed.
"""

import functools
import importlib.util
import warnings

import jax
import numpy as np
import pandas as pd
from scipy.stats import gmean, qmc

import jaxsample as js
from experiments.accuracy import validation_suite
from experiments.common import Experiment
from jaxsample.protocols import default_budget

SWEEPS = [("gp", "guess"), ("structured", "auto"), ("structured", "guess"), ("structured", "lhs")]
OURS = "structured, auto"
SEEDS = 2


def sizes(dim: int) -> dict[str, int]:
    """Table 2 of Lämmle et al. (2023), whose largest budget also serves beyond 8-D."""
    return {"initial": min(10 * dim, 100), "budget": min(default_budget(dim), 250)}


def smt_kriging(x: np.ndarray, y: np.ndarray, test: np.ndarray, noisy: bool) -> np.ndarray:
    from smt.surrogate_models import KRG

    model = KRG(print_global=False, eval_noise=noisy)
    model.set_training_values(x, y)
    model.train()
    return model.predict_values(test).ravel()


def scikit_learn(x: np.ndarray, y: np.ndarray, test: np.ndarray, noisy: bool) -> np.ndarray:
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    kernel = 1.0 * kernels.Matern(np.ones(x.shape[1]), (1e-2, 1e3), nu=2.5)
    kernel = kernel + kernels.WhiteKernel(0.01) if noisy else kernel
    model = GaussianProcessRegressor(
        kernel, normalize_y=True, n_restarts_optimizer=2, random_state=0
    )
    return model.fit(x, y).predict(test)


def judge(experiment: Experiment, problem: js.Problem) -> dict[str, float]:
    """Each contender's final RMSE over the truth's spread (geometric mean), and our coverage."""
    noisy, size = problem.name == "noisy", sizes(problem.dim)
    simulate = jax.jit(jax.vmap(lambda unit: problem(problem.from_unit(unit))))
    test = qmc.Sobol(problem.dim, rng=0).random(8192)
    points = np.asarray(problem.from_unit(test))
    truth = np.asarray(jax.vmap(validation_suite.without_noise)(test) if noisy else simulate(test))

    def error(predicted: np.ndarray) -> float:
        return float(np.sqrt(np.mean((predicted - truth) ** 2)) / truth.std())

    rows: list[dict[str, float]] = [{} for _ in range(SEEDS)]
    for surrogate, strategy in experiment.some(SWEEPS):
        name, folder = f"{surrogate}, {strategy}", f"validation_{surrogate}"
        result = experiment.sweep(folder, problem, strategy, surrogate, SEEDS, **size)
        for seed, row in enumerate(rows):
            trace = result.trace(problem.name, strategy, seed)
            row[name] = float(trace.rmse[-1] / truth.std())
            # A sweep keeps no model, and its test values include the noise.
            if noisy or name == OURS:
                study = js.Study(problem.bounds, surrogate=js.surrogates.get(surrogate))
                study.tell(trace.x, trace.y)
                mean, std = study.predict(points)
                row[name] = error(mean) if noisy else row[name]
                if name == OURS:
                    row["coverage"] = float(np.mean(abs(mean - truth) <= 1.96 * std))

    rivals = {"scikit-learn": scikit_learn}
    rivals |= {"SMT": smt_kriging} if importlib.util.find_spec("smt") else {}
    for seed, row in enumerate(rows):
        hypercube = qmc.LatinHypercube(problem.dim, optimization="random-cd", rng=seed)
        x = hypercube.random(len(trace.x))
        with warnings.catch_warnings(action="ignore"):
            for name, rival in experiment.some(rivals.items()):
                row[name] = error(rival(x, np.asarray(simulate(x)), test, noisy))
    table = pd.DataFrame(rows)
    return {name: (np.mean if name == "coverage" else gmean)(own) for name, own in table.items()}


def main() -> None:
    experiment = Experiment(__doc__)
    with jax.enable_x64(True):
        table = pd.DataFrame(
            {"problem": problem.name, "dim": problem.dim}
            | experiment.once(
                f"judged_{problem.name}", functools.partial(judge, experiment, problem)
            )
            for problem in experiment.some(validation_suite.PROBLEMS)
        )
    overall = {
        name: (np.median if name == "coverage" else gmean)(table[name])
        for name in table.columns[2:]
    }
    last_row = pd.DataFrame([{"problem": "geometric mean"} | overall])
    experiment.save("structured_validation", table, last_row, show=True)


if __name__ == "__main__":
    main()
