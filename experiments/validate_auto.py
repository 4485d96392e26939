"""Judge `auto` on the validation suite, beside what a user would otherwise pick.

    pip install smt
    python experiments/validate_auto.py --out results/validation

It resumes, and `--problems` lets several processes share the work and the folder.
"""

import argparse
import json
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import validation_suite
from scipy.stats import gmean, qmc

import jaxsample as js
from jaxsample.files import write_atomically
from jaxsample.markup import markdown_table
from jaxsample.protocols import default_budget

SWEEPS = [("auto", "auto"), ("auto", "guess"), ("auto", "lhs"), ("gp", "guess")]
OURS = "auto, auto"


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


def judge(problem: js.Problem, seeds: int, out: Path) -> dict[str, float]:
    """Each contender's final RMSE over the truth's spread (geometric mean), and our coverage."""
    noisy, size = problem.name == "noisy", sizes(problem.dim)
    simulate = jax.jit(jax.vmap(lambda unit: problem(problem.from_unit(unit))))
    test = qmc.Sobol(problem.dim, rng=0).random(8192)
    points = np.asarray(problem.from_unit(test))
    truth = np.asarray(jax.vmap(validation_suite.without_noise)(test) if noisy else simulate(test))

    def error(predicted: np.ndarray) -> float:
        return float(np.sqrt(np.mean((predicted - truth) ** 2)) / truth.std())

    rows: list[dict[str, float]] = [{} for _ in range(seeds)]
    for surrogate, strategy in SWEEPS:
        name, folder = f"{surrogate}, {strategy}", out / surrogate
        result = js.sweep(problem, strategy, surrogate, seeds, out=folder, progress=False, **size)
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

    for seed, row in enumerate(rows):
        hypercube = qmc.LatinHypercube(problem.dim, optimization="random-cd", rng=seed)
        x = hypercube.random(size["budget"])
        with warnings.catch_warnings(action="ignore"):
            for name, rival in {"SMT": smt_kriging, "scikit-learn": scikit_learn}.items():
                row[name] = error(rival(x, np.asarray(simulate(x)), test, noisy))
    table = pd.DataFrame(rows)
    return {**table.drop(columns="coverage").agg(gmean), "coverage": table["coverage"].mean()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("results/validation"))
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--problems", nargs="*", help="by default, all")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)

    scores = {}
    for problem in validation_suite.PROBLEMS:
        path = options.out / f"{problem.name}-{options.seeds}.json"
        if not path.exists() and (options.problems is None or problem.name in options.problems):
            write_atomically(path, json.dumps(judge(problem, options.seeds, options.out)).encode())
        if path.exists():
            scores[f"{problem.name} ({problem.dim}-D)"] = json.loads(path.read_text())

    table = pd.DataFrame(scores).T
    coverage = table.pop("coverage")
    table.loc["geometric mean"], coverage["geometric mean"] = table.agg(gmean), coverage.median()
    rows = [
        [name, *(f"{v:.2g}" for v in row), f"{coverage[name]:.0%}"]
        for name, row in table.iterrows()
    ]
    print(markdown_table([["problem", *table.columns, "coverage"], *rows]))
    print("Times the error of auto:", (table.iloc[-1] / table.iloc[-1][OURS]).round(2).to_dict())


if __name__ == "__main__":
    main()
