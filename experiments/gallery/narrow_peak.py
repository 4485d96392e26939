"""A study against a Latin hypercube of the same budget, on a narrow peak, with ten seeds.

Both sets of runs get the default surrogate. The maps and the points are those of seed 0.
"""

import functools

import jax
import numpy as np
import pandas as pd

import jaxsample as js
from experiments.common import Experiment

SEEDS, BUDGET = 10, 40
BOX = [(0, 1), (0, 1)]
CENTRE, HALF_WIDTH = np.array([0.7, 0.3]), 0.04
MAP_SIDE, TEST_SIDE = 51, 101


def simulator(x: np.ndarray) -> np.ndarray:
    """A resonance of height 1 on a gentle swell."""
    swell = 0.3 * np.sin(3 * x[..., 0]) * x[..., 1]
    return swell + 1 / (1 + np.sum((x - CENTRE) ** 2, axis=-1) / HALF_WIDTH**2)


def square(side: int) -> np.ndarray:
    return np.asarray(js.designs.grid(side, 2), float)


def sampled(design: str, seed: int, budget: int) -> dict:
    study = js.Study(BOX, surrogate="structured", seed=seed)
    if design == "study":
        study.run(simulator, budget, progress=False)
    else:
        x = np.asarray(js.designs.latin_hypercube(jax.random.key(seed), budget, 2), float)
        study.tell(x, simulator(x))
    test = square(TEST_SIDE)
    errors = study.predict(test)[0] - simulator(test)
    scores = {
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "worst_error": float(abs(errors).max()),
        "summit": float(study.predict([CENTRE])[0][0]),
    }
    surface = study.predict(square(MAP_SIDE))[0]
    return {"scores": scores, "x": study.x.tolist(), "map": surface.tolist()}


def main() -> None:
    experiment, rows, points = Experiment(__doc__), [], []
    budget = 10 if experiment.quick else BUDGET
    maps = {"truth": simulator(square(MAP_SIDE))}
    for seed in experiment.some(range(SEEDS)):
        for design in ("hypercube", "study"):
            outcome = experiment.once(
                f"narrow_peak-{design}-{seed}", functools.partial(sampled, design, seed, budget)
            )
            rows.append({"design": design, "seed": seed} | outcome["scores"])
            if seed == 0:
                maps[design] = outcome["map"]
                points.append(
                    pd.DataFrame(outcome["x"], columns=["x0", "x1"]).assign(design=design)
                )
    experiment.save("narrow_peak_errors", pd.DataFrame(rows), show=True)
    experiment.save("narrow_peak_points", *points)
    experiment.save("narrow_peak_maps", pd.DataFrame(maps).round(3))


if __name__ == "__main__":
    main()
