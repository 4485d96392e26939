"""Where each strategy samples `peaks_wide`: 50 points after the same 10, with seed 0.

The surrogate is `gp`, or `pce` for the strategies that need its basis.
"""

import jaxsample as js
from experiments.common import Experiment, designs
from jaxsample import catalog


def main() -> None:
    experiment = Experiment(__doc__)
    polynomial = [name for name in catalog.STRATEGIES if "basis" in js.strategies.get(name).needs]
    users = {
        "gp": [name for name in catalog.STRATEGIES if name not in polynomial],
        "pce": polynomial,
    }
    results = [
        experiment.sweep(
            f"gallery_{surrogate}", "peaks_wide", strategies, surrogate, 1, initial=10, budget=60
        )
        for surrogate, strategies in experiment.some(users.items())
    ]
    experiment.save("every_strategy", *map(designs, results))


if __name__ == "__main__":
    main()
