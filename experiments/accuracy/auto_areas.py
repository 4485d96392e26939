"""On `guess26`: whether `auto` loses anything to `structured`, its smooth half, seed for seed."""

import pandas as pd

from experiments.common import Experiment

SEEDS = 3


def main() -> None:
    experiment = Experiment(__doc__)
    runs = pd.concat(
        experiment.sweep(surrogate, "guess26", "auto", surrogate, SEEDS).runs.assign(
            surrogate=surrogate
        )
        for surrogate in experiment.some(["structured", "auto"])
    )
    areas = runs.query("seed < @SEEDS").pivot_table(
        "r2_area", ["problem", "seed"], "surrogate", sort=False
    )
    experiment.save("auto_areas", areas.reset_index())
    print(areas.groupby("problem", sort=False).mean(), areas.mean(), sep="\n\n")


if __name__ == "__main__":
    main()
