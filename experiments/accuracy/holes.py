"""The largest hole that one large batch leaves, against SciPy's optimised Latin hypercube."""

import functools
import time

import numpy as np
import pandas as pd
from scipy.spatial import distance
from scipy.stats import qmc

import jaxsample as js
from experiments.common import Experiment

SIZES = [(30, 2), (200, 2), (1000, 2), (200, 4), (200, 8), (200, 14), (100, 20), (200, 50)]
SEEDS, PROBES = 2, 50_000


def hole(x: np.ndarray) -> float:
    """The largest distance from a random point of the cube to its nearest run."""
    probes = np.random.default_rng(0).random((PROBES, x.shape[1]))
    return max(distance.cdist(block, x).min(axis=1).max() for block in np.split(probes, 50))


def measured(count: int, dim: int, seed: int) -> dict:
    start = time.process_time()
    ours = js.Study([(0, 1)] * dim, seed=seed).ask(count)
    middle = time.process_time()
    theirs = qmc.LatinHypercube(dim, optimization="random-cd", rng=seed).random(count)
    seconds = {"seconds": middle - start, "scipy_seconds": time.process_time() - middle}
    return {"hole": hole(ours), "scipy_hole": hole(theirs)} | seconds


def main() -> None:
    experiment, rows = Experiment(__doc__), []
    for count, dim in experiment.some(SIZES):
        for seed in experiment.some(range(SEEDS)):
            name, compute = (
                f"holes-{count}-{dim}-{seed}",
                functools.partial(measured, count, dim, seed),
            )
            rows.append({"points": count, "inputs": dim} | experiment.once(name, compute))
    summary = pd.DataFrame(rows).groupby(["points", "inputs"], sort=False).mean()
    experiment.save("holes", summary.reset_index(), show=True)


if __name__ == "__main__":
    main()
