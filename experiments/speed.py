"""Time GUESS in jaxsample beside plain loops on scikit-learn and BoTorch, in 2, 4 and 8-D.

Every contender gets one core, in a process of its own with no compilation cache, and they share
out the machine's cores. BoTorch is left out if it is not installed.
"""

import concurrent.futures
import importlib.util
import json
import os
import queue
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
from common import Experiment

import jaxsample as js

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
    import baselines
    import jax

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
    experiment, free = Experiment(__doc__), queue.SimpleQueue()
    for core in os.sched_getaffinity(0):
        free.put(core)

    def on_a_core(task: tuple) -> dict:
        core = free.get()
        try:
            arguments = json.dumps([*task, 22 if experiment.quick else None])
            command = ["taskset", "-c", str(core), sys.executable, __file__, "--measure", arguments]
            measured = json.loads(
                subprocess.check_output(command, env=os.environ | {"OMP_NUM_THREADS": "1"})
            )
        finally:
            free.put(core)
        return dict(zip(("problem", "library", "protocol", "seeds"), task, strict=True)) | measured

    tasks = [
        (problem, *contender)
        for contender in experiment.some(CONTENDERS)
        for problem in (PROBLEMS[-1:] if experiment.quick else PROBLEMS)
        if contender[0] != "botorch" or importlib.util.find_spec("botorch")
    ]
    with concurrent.futures.ThreadPoolExecutor(free.qsize()) as threads:
        table = pd.DataFrame(threads.map(on_a_core, tasks))
    table["speed_up"] = table.groupby("problem")["seconds"].transform("first") / table["seconds"]
    experiment.save("speed", table.sort_values("problem", kind="stable"), show=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        print(json.dumps(measure(*json.loads(sys.argv[2]))))
    else:
        main()
