"""Lämmle et al. (2023): Table 3, and Figures 2 to 4, A.5 and A.6.

The ten strategies on the paper's 26 problems and its GP, with ten seeds.
"""

import pandas as pd

import jaxsample as js
from experiments.common import Experiment, bins, curves, paired

PUBLISHED = pd.DataFrame(
    [
        ("guess", 0.768, 0.675, 3.785, 4.065),
        ("tead", 0.773, 0.672, 3.350, 4.269),
        ("ggess", 0.758, 0.663, 5.742, 5.658),
        ("eigf", 0.744, 0.657, 6.762, 6.369),
        ("mmse", 0.733, 0.638, 6.665, 6.973),
        ("wmmse", 0.765, 0.671, 4.027, 4.581),
        ("mepe", 0.752, 0.657, 5.531, 5.973),
        ("masa", 0.771, 0.674, 4.988, 4.473),
        ("dl_ased", 0.718, 0.632, 7.738, 7.162),
        ("lhs", 0.758, 0.665, 6.254, 5.308),
    ],
    columns=[
        "strategy",
        "published_best",
        "published_area",
        "published_best_rank",
        "published_area_rank",
    ],
)


def scores(result: js.SweepResult) -> pd.DataFrame:
    table = result.league.filter(regex="^(?!.*rank|lead)")
    return table.merge(paired(result.runs, "guess")).merge(PUBLISHED)


def ranked(table: pd.DataFrame, areas: pd.DataFrame) -> pd.DataFrame:
    """Ranked by each problem's mean, so that one strategy's runs can be redone without the rest."""
    ranks = areas.rank(axis=1, ascending=False).mean()
    return table.assign(rank=table["strategy"].map(ranks)).sort_values("r2_area", ascending=False)


def main() -> None:
    experiment = Experiment(__doc__)
    ten = experiment.sweep("gp", "guess26", "guess10", "gp", 10)
    experiment.save("guess_curves", curves(ten, "r2", by="dim"))
    experiment.save("guess_bins", bins(ten))
    areas = ten.runs.pivot_table("r2_area", "problem", "strategy", sort=False)
    experiment.save("guess_areas", areas.reset_index())
    experiment.save("guess_table", ranked(scores(ten), areas), show=True)


if __name__ == "__main__":
    main()
