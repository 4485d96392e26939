"""`auto` on `guess26`, and the shares of its gain that are the surrogate's and the strategy's.

    python experiments/ablate_auto.py --out results/ablation

It resumes, and `--problems` lets several processes share the work and the folder.
"""

import argparse
from pathlib import Path

import pandas as pd

import jaxsample as js
from jaxsample.markup import markdown_table

SEEDS = {("auto", "auto"): 6, ("gp", "guess"): 6, ("auto", "guess"): 2, ("gp", "auto"): 2}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("results/ablation"))
    parser.add_argument("--problems", default="guess26")
    options = parser.parse_args()

    # Seeds go two at a time, so that all pairings of one surrogate share its compiled fit.
    runs = pd.concat(
        js.sweep(options.problems, strategy, surrogate, pair, out=options.out / surrogate).runs
        for (surrogate, strategy), seeds in SEEDS.items()
        for pair in ([seed, seed + 1] for seed in range(0, seeds, 2))
    )
    print(f"{sum(runs['status'] != 'ok')} of {len(runs)} runs failed.\n")
    for seeds in sorted(set(SEEDS.values())):
        groups = runs[runs["seed"] < seeds].groupby(["surrogate", "strategy"])
        rows = [
            [*pairing, str(seeds), f"{own['r2_best'].mean():.3f}", f"{own['r2_area'].mean():.3f}"]
            for pairing, own in groups
            if SEEDS[pairing] >= seeds
        ]
        print(markdown_table([["surrogate", "strategy", "seeds", "best R²", "R² area"], *rows]))

    areas = runs.pivot_table("r2_area", "problem", ["surrogate", "strategy"])
    areas = areas[[("gp", "guess"), ("auto", "auto")]].droplevel("strategy", axis=1)
    print(areas.assign(gain=areas["auto"] - areas["gp"]).sort_values("gain").round(3))


if __name__ == "__main__":
    main()
