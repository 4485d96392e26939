"""The `paper` protocol against `fast`, and `fast` in float32 against float64, on paired runs."""

import pandas as pd
from common import Experiment, paired

import jaxsample as js

SUBSET = [
    "hump_two",
    "gram_lee",
    "himmelblau",
    "drop_wave",
    "michalewicz2",
    "ackley4",
    "styblinski_tang4",
]
SEEDS = 5


def compared(variant: str, result: js.SweepResult, usual: js.SweepResult) -> pd.DataFrame:
    """The variant's lead in R² area, on each problem and on all of them."""
    both = pd.concat([result.runs.assign(strategy=variant), usual.runs.assign(strategy="usual")])
    rows = []
    for problem, runs in [*both.groupby("problem", sort=False), ("all", both)]:
        means = runs.groupby("strategy")["r2_area"].mean()
        lead = paired(runs, "usual").set_index("strategy").loc[variant]
        failed = sum(runs["status"] != "ok")
        rows.append(
            {
                "variant": variant,
                "problem": problem,
                "fast": means["usual"],
                "area": means[variant],
                **lead,
                "failed": failed,
            }
        )
    return pd.DataFrame(rows)


def main() -> None:
    experiment = Experiment(__doc__)

    def guess(folder: str, problems: object, seeds: int, **settings: object) -> js.SweepResult:
        return experiment.sweep(folder, problems, "guess", "gp", seeds, **settings)

    narrow = guess("float32", "guess26", 10, precision="float32")
    experiment.save(
        "guess_float32", compared("float32", narrow, guess("gp", "guess26", 10)), show=True
    )

    # The second has the paper's candidates and nothing else of it, to tell what any gap comes from.
    protocols = {
        "paper": "paper",
        "candidates": js.Protocol(candidates=0, candidates_per_input=5000),
    }
    tables = [
        compared(name, guess(name, SUBSET, SEEDS, protocol=protocol), guess("gp", SUBSET, SEEDS))
        for name, protocol in experiment.some(protocols.items())
    ]
    experiment.save("guess_protocols", *tables, show=True)


if __name__ == "__main__":
    main()
