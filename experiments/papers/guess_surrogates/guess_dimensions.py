"""Lämmle et al. (2023), Figure A.7 and Table A.4: GUESS and LHS from 3 to 32 dimensions.

Up to 8-D the surrogate is `gp`, with ten seeds; above, it is `svgp` with the authors' settings,
and three.
"""

import numpy as np
import pandas as pd

import jaxsample as js
from experiments.common import Experiment, curves
from jaxsample.surrogates import SVGP

TARGETS = {"rosenbrock": 0.8, "ackley": 0.9}


def needed(result: js.SweepResult) -> pd.DataFrame:
    """The mean number of samples to the target R², over the runs that reach it."""
    runs = result.runs.copy()
    for row, run in runs.iterrows():
        trace = result.trace(run.problem, run.strategy, run.seed)
        shortfall = 1 - TARGETS.get(run.problem.rstrip("0123456789"), 0.9)
        runs.loc[row, "samples"] = js.metrics.samples_to_reach(
            shortfall, 1 - trace.r2, trace.counts
        )
    return (
        runs.groupby(["problem", "strategy"], sort=False)
        .agg(
            samples=("samples", "mean"),
            reached=("samples", "count"),
            runs=("seed", np.size),
            r2_best=("r2_best", "mean"),
            r2_area=("r2_area", "mean"),
        )
        .reset_index()
    )


def main() -> None:
    experiment = Experiment(__doc__)
    low, high = (
        [f"{name}{dim}" for dim in dims for name in TARGETS] for dims in ((3, 4, 6, 8), (16, 32))
    )
    results = [
        experiment.sweep("gp", low, "guess,lhs", "gp", 10),
        experiment.sweep(
            "svgp_published",
            high,
            "guess,lhs",
            SVGP.published(),
            3,
            protocol=js.Protocol(candidates=80_000),
        ),
    ]
    labelled = zip(results, ("gp", "svgp as published"), strict=True)
    experiment.save("dimension_curves", *(curves(r, "r2").assign(surrogate=s) for r, s in labelled))
    experiment.save("dimension_table", *map(needed, results), show=True)


if __name__ == "__main__":
    main()
