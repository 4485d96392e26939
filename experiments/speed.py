"""Time a plain scikit-learn GUESS loop beside jaxsample, on the same cores.

    python experiments/speed.py             # about five minutes
    taskset -c 0 python experiments/speed.py

Each contender has a process of its own, and no compilation cache. The scikit-learn loop has the
settings of Lämmle et al. (2023), Table 2 and Appendix B, and LAPACK's default threads.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np

CONTENDERS = ("scikit-learn", "paper", "fast")


def scikit_learn_curve(name: str, seed: int, budget: int | None) -> np.ndarray:
    import jax
    from scipy.spatial.distance import cdist
    from scipy.stats import qmc
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels
    from sklearn.metrics import r2_score

    import jaxsample as js
    from jaxsample.protocols import Plan

    problem = js.problems.get(name)
    plan = Plan.of(problem.dim, "paper", budget, None)
    simulate = jax.jit(jax.vmap(lambda x: problem(problem.from_unit(x))))
    hypercube = qmc.LatinHypercube(problem.dim, seed=seed)
    x = np.asarray(js.designs.latin_hypercube(jax.random.key(seed), plan.initial, problem.dim))
    test_x = hypercube.random(plan.test_points)
    y, test_y = np.asarray(simulate(x)), np.asarray(simulate(test_x))

    curve = []
    while True:
        kernel = 1.0 * kernels.Matern(1.0, (1e-6, 10), nu=1.5)
        model = GaussianProcessRegressor(kernel, n_restarts_optimizer=10, random_state=seed)
        with warnings.catch_warnings(action="ignore"):
            model.fit(x, (y - y.mean()) / y.std())
        curve.append(r2_score(test_y, y.mean() + y.std() * model.predict(test_x)))
        if len(x) == plan.budget:
            return np.array(curve)

        variance, rate = model.kernel_.k1.constant_value, 3**0.5 / model.kernel_.k2.length_scale
        pull = -variance * rate**2 * np.exp(-rate * cdist(x, x)) * model.alpha_
        gradients = pull.sum(axis=1)[:, None] * x - pull @ x
        candidates = hypercube.random(plan.candidates)
        mean, std = model.predict(candidates, return_std=True)
        nearest = cdist(candidates, x).argmin(axis=1)
        steps = np.sum(gradients[nearest] * (candidates - x[nearest]), axis=1)
        remainder = np.abs(mean - model.predict(x)[nearest] - steps)
        best = candidates[[np.argmax((remainder + 1) * std)]]
        x, y = np.vstack([x, best]), np.append(y, simulate(best))


def timed(work: Callable[[], object], runs: int) -> tuple[float, object]:
    start = time.perf_counter()
    result = work()
    return (time.perf_counter() - start) / runs, result


def measure(contender: str, problem: str, seeds: int, budget: int | None) -> dict[str, float]:
    if contender != "scikit-learn":
        from jaxsample.cli import runtime

        runtime.configure(cpu_devices=seeds)  # as `jaxsample sweep` does
    import jax

    import jaxsample as js

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)

    def curves() -> np.ndarray:
        if contender == "scikit-learn":
            return np.array([scikit_learn_curve(problem, seed, budget) for seed in range(seeds)])
        result = js.sweep(problem, "guess", "gp", seeds, contender, budget=budget, progress=False)
        return np.array([result.trace(problem, "guess", seed).r2 for seed in range(seeds)])

    cold, r2 = timed(curves, seeds)
    # scikit-learn compiles nothing, so one pass gives both of its times.
    warm = cold if contender == "scikit-learn" else timed(curves, seeds)[0]
    best, area = (float(score(r2).mean()) for score in (js.metrics.r2_best, js.metrics.r2_area))
    return {"cold": cold, "warm": warm, "best": best, "area": area}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problem", default="styblinski_tang4")
    parser.add_argument("--seeds", type=int, nargs=3, default=(1, 2, 10), metavar=CONTENDERS)
    parser.add_argument("--budget", type=int, help="by default, that of Table 2")
    parser.add_argument("--only", choices=CONTENDERS, help=argparse.SUPPRESS)
    options = parser.parse_args()
    seeds = dict(zip(CONTENDERS, options.seeds, strict=True))
    if options.only:
        print(
            json.dumps(measure(options.only, options.problem, seeds[options.only], options.budget))
        )
        return

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    print(f"GUESS on {options.problem}, {cores} cores, seconds per run\n")
    print("| | seeds | cold | warm | speed-up | best R² | R² area |\n| --- |" + " ---: |" * 6)
    baseline = None
    for contender in CONTENDERS:
        output = subprocess.check_output([sys.executable, *sys.argv, "--only", contender])
        cold, warm, best, area = json.loads(output).values()
        baseline = baseline or warm
        print(
            f"| {contender} | {seeds[contender]} | {cold:.2f} | {warm:.2f} | {baseline / warm:.1f} "
            f"| {best:.3f} | {area:.3f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
