"""How often a study stops at a `target_r2` that it has not reached, over the tuning suite."""

import functools
import warnings

import numpy as np
import pandas as pd
from scipy.stats import qmc

import jaxsample as js
from experiments.common import Experiment

TARGETS, SEEDS, BUDGET = (0.9, 0.99, 0.999), 3, 128
TEST_POINTS = 2**14


def study_until(problem: js.Problem, target: float, seed: int, budget: int) -> dict:
    import jax

    with jax.enable_x64(True), warnings.catch_warnings(action="ignore"):
        study = js.Study(problem.bounds, surrogate="structured", seed=seed)
        stop = study.run(jax.jit(problem), budget, target_r2=target, progress=False)
        points = qmc.scale(qmc.Sobol(problem.dim, rng=0).random(TEST_POINTS), *problem.bounds.T)
        truth = np.asarray(jax.jit(jax.vmap(problem))(points))
    r2 = 1 - np.mean((study.predict(points)[0] - truth) ** 2) / truth.var()
    return {"stopped": stop == "target_r2", "runs": len(study.y), "true_r2": r2}


def main() -> None:
    experiment, rows = Experiment(__doc__), []
    from experiments.accuracy.tuning_suite import PROBLEMS

    budget = 24 if experiment.quick else BUDGET
    for seed in experiment.some(range(SEEDS)):
        for problem in experiment.some(PROBLEMS):
            for target in experiment.some(TARGETS):
                outcome = experiment.once(
                    f"stopping-{problem.name}-{target}-{seed}",
                    functools.partial(study_until, problem, target, seed, budget),
                )
                rows.append({"problem": problem.name, "target": target} | outcome)
    studies = pd.DataFrame(rows).eval("falsely = stopped and true_r2 < target")
    summary = studies.groupby(["problem", "target"], sort=False).agg(
        studies=("runs", "size"),
        stopped=("stopped", "sum"),
        falsely=("falsely", "sum"),
        median_runs=("runs", "median"),
        worst_shortfall=("true_r2", lambda r2: 1 - r2.min()),
    )
    experiment.save("stopping", summary.reset_index(), show=True)
    print(f"{studies['falsely'].sum()} of {studies['stopped'].sum()} stops were false.")


if __name__ == "__main__":
    main()
