"""Crombecq et al. (2011), Table 6.1 and Figure 6.4: samples needed for an RMSE of 0.05 on Shekel.

The function has five wells. Radial basis functions stand in for their neural networks, and are
refitted at 25% growth. With more inputs the well is a smaller share of the box, and takes more test
points to measure.
"""

import jaxsample as js
from experiments.common import Experiment, designs
from experiments.papers.lola_voronoi.lola_voronoi import RIVALS, samples_needed, start_and_target

# The budget, the seeds, the test points, and the published means in the order of RIVALS.
PROBLEMS = {
    "shekel_five2": (256, 10, 2**12, (81, 122, 72, 134)),
    "shekel_five3": (640, 3, 2**14, (195, 448, 199, 511)),
    "shekel_five4": (640, 3, 2**14, (204, 543, 212, 557)),
}


def main() -> None:
    experiment, tables = Experiment(__doc__), []
    for name, (budget, seeds, tested, published) in experiment.some(PROBLEMS.items()):
        protocol = js.Protocol(refit_growth=0.25, candidates=512, test_points=tested)
        sizes = {"budget": budget, "protocol": protocol, **start_and_target(name)}
        result = experiment.sweep(f"lola_{name}", name, RIVALS, "rbf", seeds, **sizes)
        tables.append(samples_needed(result, budget, published))
        if name == "shekel_five2":
            experiment.save("lola_shekel_designs", designs(result, samples=published[0]))
    experiment.save("lola_shekel_table", *tables, show=True)


if __name__ == "__main__":
    main()
