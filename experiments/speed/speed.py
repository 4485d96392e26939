"""Time GUESS in jaxsample beside plain loops on scikit-learn and BoTorch, in 2, 4 and 8-D.

Every contender gets one core, in a process of its own with no compilation cache, and they share
out the machine's cores. BoTorch is left out if it is not installed.
"""

import importlib.util
import time
import warnings

import numpy as np
import pandas as pd

import jaxsample as js
from experiments.common import Experiment
from experiments.speed.pinned import on_own_cores

PROBLEMS = ("styblinski_tang8", "styblinski_tang4", "styblinski_tang2")
# The library, the protocol and the number of seeds; the slowest first.
CONTENDERS = (
    ("scikit-learn", "paper", 1),
    ("botorch", "paper", 1),
    ("jaxsample", "paper", 1),
    ("botorch", "fast", 1),
    ("jaxsample", "fast", 10),
)


def measure(problem: str, library: str, protocol: str, seeds: int, budget: int | None) -> dict:
    import jax

    from experiments.speed import baselines

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    warnings.simplefilter("ignore")

    def curves(budget: int | None) -> list[np.ndarray]:
        if library == "jaxsample":
            result = js.sweep(
                problem, "guess", "gp", seeds, protocol, budget=budget, progress=False
            )
            return [result.trace(problem, "guess", seed).r2 for seed in range(seeds)]
        model = baselines.BoTorch if library == "botorch" else baselines.ScikitLearn
        return [baselines.guess_curve(model(), problem, protocol, s, budget) for s in range(seeds)]

    # The loops compile nothing, so two samples are enough to warm them.
    curves(budget if library == "jaxsample" else 10 * js.problems.get(problem).dim + 2)
    start = time.perf_counter()
    r2 = np.array(curves(budget))
    seconds = (time.perf_counter() - start) / seeds
    return {"seconds": seconds, "r2_best": float(js.metrics.r2_best(r2).mean())}


def main() -> None:
    experiment = Experiment(__doc__)
    tasks = [
        (problem, *contender)
        for contender in experiment.some(CONTENDERS)
        for problem in (PROBLEMS[-1:] if experiment.quick else PROBLEMS)
        if contender[0] != "botorch" or importlib.util.find_spec("botorch")
    ]
    budget = 22 if experiment.quick else None
    measured = on_own_cores(measure, [(*task, budget) for task in tasks])
    table = pd.DataFrame(tasks, columns=["problem", "library", "protocol", "seeds"])
    table = table.join(pd.DataFrame(measured))
    table["speed_up"] = table.groupby("problem")["seconds"].transform("first") / table["seconds"]
    experiment.save("speed", table.sort_values("problem", kind="stable"), show=True)


if __name__ == "__main__":
    main()
