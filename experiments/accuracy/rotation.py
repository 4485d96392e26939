"""How the ten strategies' league, and the area of `auto`, change when `guess26` is rotated."""

import pandas as pd

import jaxsample as js
from experiments.common import Experiment

SEEDS, SEEDS_OF_AUTO = 2, 1


def scores(result: js.SweepResult, problems: str) -> pd.DataFrame:
    columns = ["strategy", "r2_area", "r2_area_rank", "lead", "lead_se", "failed"]
    return result.league[columns].assign(problems=problems)


def main() -> None:
    experiment, tables = Experiment(__doc__), []
    for problems in experiment.some(["guess26", "rotated26"]):
        ten = experiment.sweep("gp", problems, "guess10", "gp", SEEDS)
        auto = experiment.sweep("auto", problems, "auto", "auto", SEEDS_OF_AUTO)
        tables += [scores(ten, problems), scores(auto, problems)]
    experiment.save("rotation", *tables, show=True)


if __name__ == "__main__":
    main()
