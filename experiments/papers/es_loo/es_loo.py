"""Mohammadi et al., Figures 8 and 9: the errors of ES-LOO and its rivals on six problems.

From 3 to 30 samples per input, with the paper's kriging. The larger problems, which cost far more,
have five seeds and no batches.
"""

import pandas as pd

import jaxsample as js
from experiments.common import Experiment, curves
from jaxsample.kernels import Matern32, Separable

SEEDS = {
    "franke": 10,
    "hartmann3": 10,
    "friedman": 5,
    "gramacy_lee6": 5,
    "otl_circuit": 5,
    "piston": 5,
}
BATCHED = ["franke", "hartmann3"]
RIVALS = "es_loo,mmse,eigf,mice,lhs"
PROTOCOL = js.Protocol(test_points=3000)
# As DiceKriging has it: a product over the inputs, with length scales of at most twice the box.
KRIGING = js.surrogates.Kriging(
    Separable(Matern32(per_input=True)),
    length_scale_bounds=(1e-3, 2.0),
    uncertain_mean=True,
    restarts=4,
)


def sweep(
    experiment: Experiment,
    problem: str | js.Problem,
    strategies: object,
    seeds: int = 10,
    batch: int = 1,
    kriging: js.surrogates.Kriging = KRIGING,
) -> js.SweepResult:
    dim = js.problems.get(problem).dim
    sizes = {"initial": 3 * dim, "budget": 30 * dim, "batch": batch, "protocol": PROTOCOL}
    folder = f"es_loo_{batch}" if kriging is KRIGING else "es_loo_uncapped"
    return experiment.sweep(folder, problem, strategies, kriging, seeds, **sizes)


def main() -> None:
    experiment = Experiment(__doc__)
    cases = [(problem, RIVALS, seeds) for problem, seeds in SEEDS.items()]
    cases += [(problem, {"es_loo, q = 4": "es_loo"}, SEEDS[problem], 4) for problem in BATCHED]
    results = [sweep(experiment, *case) for case in experiment.some(cases)]
    experiment.save("es_loo_curves", *(curves(result, "rmse") for result in results))

    runs = pd.concat(result.runs for result in results)
    errors = runs.pivot_table("rmse_final", ["problem", "seed"], "strategy", sort=False)
    table = errors.groupby("problem", sort=False).median()
    if "mmse" in errors:
        table["wins"] = (errors["es_loo"] < errors["mmse"]).groupby("problem").sum()
    table["seeds"] = errors.groupby("problem").size()
    experiment.save("es_loo_table", table.reset_index(), show=True)


if __name__ == "__main__":
    main()
