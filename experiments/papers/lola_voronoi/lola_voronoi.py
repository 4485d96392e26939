"""Crombecq et al. (2011), Table 6.1 and Figure 6.4: samples needed for an RMSE of 0.05 on Peaks.

The surrogate is kriging with a Gaussian kernel, as published. The first samples are the corners and
a Latin hypercube of ten.
"""

import pandas as pd

import jaxsample as js
from experiments.common import Experiment, designs
from jaxsample.surrogates import GP

RIVALS = ["lola_voronoi", "voronoi", "model_error", "random"]
# The budget, and the published means in the order of RIVALS.
PROBLEMS = {
    "peaks": (240, (90, 106, 126, 141)),
    "peaks_wide": (480, (114, 247, 275, 355)),
    "peaks_widest": (960, (135, 516, 648, 720)),
}


def start_and_target(problem: str) -> dict[str, object]:
    corners = 2 ** js.problems.get(problem).dim
    return {"design": "lhs_corners", "initial": 10 + corners, "target_rmse": 0.05}


def samples_needed(result: js.SweepResult, budget: int, published: tuple) -> pd.DataFrame:
    table = result.summary("samples_to_target").assign(budget=budget)
    table["final_rmse"] = result.summary("rmse_final")["median"]
    return table.merge(pd.DataFrame({"strategy": RIVALS, "published": published}))


def main() -> None:
    experiment, tables = Experiment(__doc__), []
    kriging = GP(js.kernels.SquaredExponential(), constant_mean=True)
    for name, (budget, published) in experiment.some(PROBLEMS.items()):
        result = experiment.sweep(
            "lola_peaks", name, RIVALS, kriging, 10, budget=budget, **start_and_target(name)
        )
        tables.append(samples_needed(result, budget, published))
        if name == "peaks_wide" or experiment.quick:
            experiment.save("lola_designs", designs(result, samples=published[0]))
    experiment.save("lola_table", *tables, show=True)


if __name__ == "__main__":
    main()
