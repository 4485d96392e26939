"""What sets MASA as Lämmle et al. (2023) ran it apart from MASA as printed, on the 2-D problems."""

import jaxsample as js
from experiments.common import Experiment, paired
from jaxsample.strategies import MASA

PROBLEMS = [
    "becker_lago",
    "eggholder",
    "himmelblau",
    "branin",
    "drop_wave",
    "schwefel2",
    "michalewicz2",
]


class Jackknifed(MASA):
    """The centre of the authors' code, without its bounds on the members."""

    @property
    def _members(self) -> tuple[js.surrogates.Surrogate, ...]:
        return self.committee


def main() -> None:
    experiment, members = Experiment(__doc__), MASA().committee
    variants = {
        "guess": "guess",
        "masa": "masa",
        "printed": MASA(printed=True),
        "without the plane": MASA(tuple(m for m in members if not m.learn_noise), printed=True),
        "jackknifed": Jackknifed(),
    }
    result: js.SweepResult = experiment.sweep("gp", PROBLEMS, variants, "gp", 3)
    table = result.league[["strategy", "r2_best", "r2_area", "failed"]]
    experiment.save("guess_masa", table.merge(paired(result.runs, "guess")), show=True)


if __name__ == "__main__":
    main()
