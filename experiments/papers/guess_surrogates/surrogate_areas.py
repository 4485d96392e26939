"""Lämmle et al. (2023), Appendix A: GUESS on the four 4-D problems, with each surrogate."""

import pandas as pd

from experiments.common import Experiment
from experiments.papers.guess_surrogates.ten_strategies import PROBLEMS, SEEDS
from jaxsample.surrogates import DGCN, PNN, SVGP

VARIANTS = {"dgcn": DGCN(), "pnn": PNN(), "svgp_published": SVGP.published()}


def main() -> None:
    experiment, tables = Experiment(__doc__), []
    for name, surrogate in experiment.some(VARIANTS.items()):
        runs = experiment.sweep(f"guess_with_{name}", PROBLEMS, "guess", surrogate, SEEDS).runs
        groups = runs.assign(failed=runs["status"] != "ok").groupby("problem", sort=False)
        means = groups.agg({"r2_best": "mean", "r2_area": "mean", "failed": "sum"})
        tables.append(means.reset_index().assign(surrogate=name))
    experiment.save("surrogate_areas", pd.concat(tables), show=True)


if __name__ == "__main__":
    main()
