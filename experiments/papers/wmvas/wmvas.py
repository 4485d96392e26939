"""Westermann, Zea and Hanebeck, Figures 3 and 4: WMVAS on mixtures of five Gaussians.

A hundred runs on one mixture from 16 random points, and one run on each of a hundred mixtures from
a 4 × 4 grid. The regular grids are one-shot designs, as in the paper.
"""

import jax
import numpy as np
import pandas as pd

import jaxsample as js
from experiments.common import Experiment, curves, designs

RIVALS, SEEDS, SHOWN, SIDE = "wmvas,wmvas_voronoi,cv_voronoi", 100, 49, 36


def main() -> None:
    experiment, family = Experiment(__doc__), js.problems.get("gaussian_mixture")
    one = js.Problem("one_mixture", family, family.bounds)  # that of seed 0

    def sweep(
        folder: str, problem: object, strategies: str, seeds: int, **sizes: object
    ) -> js.SweepResult:
        return experiment.sweep(folder, problem, strategies, "uncentred", seeds, **sizes)

    adaptive = [
        sweep(f"wmvas_{design}", problem, RIVALS, SEEDS, design=design, initial=16, budget=100)
        for problem, design in experiment.some([(family, "grid"), (one, "random")])
    ]
    grids = {
        n: sweep(f"wmvas_{n}", [family, one], "grid", SEEDS, design="grid", initial=n, budget=n)
        for n in experiment.some([SHOWN, 16, 25, 36, 64, 81, 100])
    }
    errors = pd.concat(
        curves(r, metric) for r in [*adaptive, *grids.values()] for metric in ("rmse", "wrmse")
    )
    experiment.save("wmvas_curves", errors)
    print(errors.query("samples == 100").pivot_table("mean", "strategy", ["problem", "metric"]))

    shown = pd.concat([designs(adaptive[0], SHOWN), designs(grids[SHOWN])]).query(
        "problem == @family.name"
    )
    experiment.save("wmvas_designs", shown)
    canvas, maps = np.asarray(js.designs.grid(SIDE, 2)), {}
    for name, points in shown.groupby("strategy", sort=False):
        study = js.Study(family.bounds, surrogate="uncentred", noise=False)
        study.tell(x := points[["x0", "x1"]].to_numpy(), np.asarray(jax.vmap(family)(x)))
        maps[name] = study.predict(canvas)[0].round(3)
    experiment.save("wmvas_maps", pd.DataFrame(maps))


if __name__ == "__main__":
    main()
