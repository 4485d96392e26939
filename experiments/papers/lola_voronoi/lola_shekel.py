"""Crombecq et al. (2011), Table 6.1 and Figure 6.4: samples needed for an RMSE of 0.05 on Shekel.

The function has five wells and two inputs. Radial basis functions stand in for their neural
networks, and are refitted at 25% growth.
"""

import jaxsample as js
from experiments.common import Experiment, designs
from experiments.papers.lola_voronoi.lola_voronoi import RIVALS, samples_needed, start_and_target

PROTOCOL = js.Protocol(refit_growth=0.25, candidates=512, test_points=4096)
PROBLEM, BUDGET, PUBLISHED = "shekel_five2", 256, (81, 122, 72, 134)


def main() -> None:
    experiment = Experiment(__doc__)
    sizes = {"budget": BUDGET, "protocol": PROTOCOL, **start_and_target(PROBLEM)}
    result = experiment.sweep("lola_rbf", PROBLEM, RIVALS, "rbf", 10, **sizes)
    experiment.save("lola_shekel_designs", designs(result, samples=PUBLISHED[0]))
    experiment.save("lola_shekel_table", samples_needed(result, BUDGET, PUBLISHED), show=True)


if __name__ == "__main__":
    main()
