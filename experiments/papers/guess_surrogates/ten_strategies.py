"""Lämmle et al. (2023), Figures A.8 and A.9: the ten strategies in 4-D with DGCN and with PNN."""

from collections.abc import Iterable

import pandas as pd

import jaxsample as js
from experiments.common import Experiment, bins, curves
from jaxsample.surrogates import PNN

PROBLEMS = ["ackley4", "rosenbrock4", "styblinski_tang4", "michalewicz4"]
SEEDS = 3


def main() -> None:
    experiment = Experiment(__doc__)

    def networks(folder: str, strategies: str, **settings: object) -> Joined:
        """The paper has a topology of its own for Michalewicz."""
        parts = [(folder, PROBLEMS[:3], PNN()), (f"{folder}_tanh", PROBLEMS[3:], PNN(48, "tanh"))]
        return Joined(
            experiment.sweep(out, problems, strategies, pnn, SEEDS, **settings)
            for out, problems, pnn in experiment.some(parts)
        )

    results = {n: experiment.sweep(n, PROBLEMS, "guess10", n, SEEDS) for n in ("gp", "dgcn")}
    results["pnn"] = networks("pnn", "guess10")
    for name in ("dgcn", "pnn"):
        revision = js.surrogates.get(name).revision  # for the figure's title
        table = curves(results[name], "r2", by="dim").assign(revision=revision)
        experiment.save(f"{name}_curves", table)
        experiment.save(f"{name}_bins", bins(results[name]))

    # A PNN learns nothing between refits, so their number matters to it as it does not to a GP.
    every_step = js.Protocol(refit_growth=0)
    results["pnn, refitted at every step"] = networks(
        "pnn_every_step", "guess", protocol=every_step
    )
    experiment.save(
        "surrogate_scores", *(scores(r).assign(surrogate=n) for n, r in results.items()), show=True
    )


class Joined:
    """The runs of two sweeps on different problems, as far as the summaries look at them."""

    def __init__(self, results: Iterable[js.SweepResult]) -> None:
        self._results = list(results)
        self.runs = pd.concat(result.runs for result in self._results)

    def trace(self, *run: object) -> object:
        return next(result for result in self._results if run in result).trace(*run)


def scores(result: js.SweepResult) -> pd.DataFrame:
    groups = result.runs.assign(failed=result.runs["status"] != "ok").groupby(
        "strategy", sort=False
    )
    return groups.agg({"r2_best": "mean", "r2_area": "mean", "failed": "sum"}).reset_index()


if __name__ == "__main__":
    main()
