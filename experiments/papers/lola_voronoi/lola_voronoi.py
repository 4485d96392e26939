"""Crombecq et al. (2011), Table 6.1 and Figure 6.4: samples needed to reach an RMSE of 0.05.

Peaks has kriging with a Gaussian kernel, as published. For Shekel, Matérn 5/2 stands in for their
neural networks. The first samples are the corners and a Latin hypercube of ten.
"""

import pandas as pd

import jaxsample as js
from experiments.common import Experiment, designs
from jaxsample.kernels import Matern52, SquaredExponential

RIVALS = ["lola_voronoi", "voronoi", "model_error", "random"]
# The budget, and the published means in the order of RIVALS.
PROBLEMS = {
    "peaks": (240, (90, 106, 126, 141)),
    "peaks_wide": (480, (114, 247, 275, 355)),
    "peaks_widest": (960, (135, 516, 648, 720)),
    "shekel2": (240, (81, 122, 72, 134)),
    "shekel3": (480, (195, 448, 199, 511)),
    "shekel4": (480, (204, 543, 212, 557)),
}


def main() -> None:
    experiment, tables, drawn = Experiment(__doc__), [], []
    for name, (budget, published) in experiment.some(PROBLEMS.items()):
        kernel = SquaredExponential if name.startswith("peaks") else Matern52
        result = experiment.sweep(
            *(
                f"lola_{kernel.__name__}",
                name,
                RIVALS,
                js.surrogates.GP(kernel(), constant_mean=True),
                10,
            ),
            design="lhs_corners",
            initial=10 + 2 ** js.problems.get(name).dim,
            budget=budget,
            target_rmse=0.05,
        )
        table = result.summary("samples_to_target").assign(budget=budget)
        table["final_rmse"] = result.summary("rmse_final")["median"]
        tables.append(table.merge(pd.DataFrame({"strategy": RIVALS, "published": published})))
        if name in ("peaks_wide", "shekel2") or experiment.quick:
            drawn.append(designs(result, samples=published[0]))
    experiment.save("lola_table", *tables, show=True)
    experiment.save("lola_designs", *drawn)


if __name__ == "__main__":
    main()
