"""How the ten strategies' league, and the area of `auto`, change when `guess26` is rotated."""

import pandas as pd

import jaxsample as js
from experiments.common import Experiment
from jaxsample.catalog import PROBLEM_GROUPS

SEEDS, SEEDS_OF_AUTO = 2, 1
MOST_INPUTS = 4  # for `auto`, which compiles for minutes for each number of them


def scores(result: js.SweepResult, problems: str) -> pd.DataFrame:
    columns = ["strategy", "r2_area", "r2_area_rank", "lead", "lead_se", "runs", "failed"]
    return result.league[columns].assign(problems=problems)


def main() -> None:
    experiment, tables = Experiment(__doc__), []
    for problems in experiment.some(["guess26", "rotated26"]):
        ten = experiment.sweep("gp", problems, "guess10", "gp", SEEDS)
        few = [
            name for name in PROBLEM_GROUPS[problems] if js.problems.get(name).dim <= MOST_INPUTS
        ]
        auto = experiment.sweep("auto", few, "auto", "auto", SEEDS_OF_AUTO)
        tables += [scores(ten, problems), scores(auto, problems)]
    experiment.save("rotation", *tables, show=True)


if __name__ == "__main__":
    main()
