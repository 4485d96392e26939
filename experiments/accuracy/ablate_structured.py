"""On `guess26`: how much of the gain is from `structured`, and how much from `auto` sampling."""

import itertools

import pandas as pd

from experiments.common import Experiment, paired

PAIRINGS = list(itertools.product(("gp", "structured"), ("guess", "auto")))
SEEDS = 10


def main() -> None:
    experiment = Experiment(__doc__)
    runs = pd.concat(
        experiment.sweep(surrogate, "guess26", strategy, surrogate, SEEDS).runs.assign(
            strategy=f"{surrogate}, {strategy}"
        )
        for surrogate, strategy in experiment.some(PAIRINGS)
    )
    scores = runs.groupby("strategy", sort=False).agg(
        r2_best=("r2_best", "mean"),
        r2_area=("r2_area", "mean"),
        failed=("status", lambda status: sum(status != "ok")),
    )
    experiment.save(
        "structured_scores", scores.reset_index().merge(paired(runs, "gp, guess")), show=True
    )
    areas = runs.pivot_table("r2_area", "problem", "strategy", sort=False)
    experiment.save("structured_areas", areas.reset_index(), show=True)


if __name__ == "__main__":
    main()
