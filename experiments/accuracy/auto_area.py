"""`auto` on `guess26`, few of whose problems have a front."""

import pandas as pd

from experiments.common import Experiment

SEEDS = 1


def main() -> None:
    experiment = Experiment(__doc__)
    runs = experiment.sweep("auto", "guess26", "auto", "auto", SEEDS).runs
    scores = runs.groupby("problem", sort=False)[["r2_best", "r2_area"]].mean()
    overall = pd.DataFrame([{"problem": "mean", **scores.mean()}])
    experiment.save("auto_area", scores.reset_index(), overall, show=True)


if __name__ == "__main__":
    main()
