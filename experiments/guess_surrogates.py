"""Lämmle et al. (2023), Figures A.8 and A.9: the ten strategies in 4-D with DGCN and with PNN."""

import pandas as pd
from common import Experiment, bins, curves

import jaxsample as js

PROBLEMS = ["ackley4", "rosenbrock4", "styblinski_tang4", "michalewicz4"]
SEEDS = 3


def main() -> None:
    experiment = Experiment(__doc__)

    def sweep(folder: str, problems: list[str], surrogate: object) -> js.SweepResult:
        return experiment.sweep(folder, problems, "guess10", surrogate, SEEDS)

    results = {name: sweep(name, PROBLEMS, name) for name in ("gp", "dgcn")}
    # The paper has a topology of its own for Michalewicz.
    swish = sweep("pnn", PROBLEMS[:3], "pnn")
    tanh = (
        swish
        if experiment.quick
        else sweep("pnn_tanh", PROBLEMS[3:], js.surrogates.PNN(48, "tanh"))
    )
    results["pnn"] = Joined(swish, tanh)

    def labelled(summarise: object) -> list:
        return [summarise(result).assign(surrogate=name) for name, result in results.items()]

    experiment.save("surrogate_curves", *labelled(lambda r: curves(r, "r2", by="dim"))[1:])
    experiment.save("surrogate_bins", *labelled(bins)[1:])
    experiment.save("surrogate_scores", *labelled(scores), show=True)


class Joined:
    """The runs of two sweeps on different problems, as far as the summaries look at them."""

    def __init__(self, *results: js.SweepResult) -> None:
        self._results = results
        self.runs = pd.concat(result.runs for result in results)

    def trace(self, *run: object) -> object:
        return next(result for result in self._results if run in result).trace(*run)


def scores(result: js.SweepResult) -> pd.DataFrame:
    groups = result.runs.assign(failed=result.runs["status"] != "ok").groupby(
        "strategy", sort=False
    )
    return groups.agg({"r2_best": "mean", "r2_area": "mean", "failed": "sum"}).reset_index()


if __name__ == "__main__":
    main()
