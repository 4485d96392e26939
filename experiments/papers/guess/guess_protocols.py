"""GUESS under the `paper` protocol against `fast`, on paired runs of some problems."""

import jaxsample as js
from experiments.common import Experiment, compared

SUBSET = [
    "hump_two",
    "gram_lee",
    "himmelblau",
    "drop_wave",
    "michalewicz2",
    "ackley4",
    "styblinski_tang4",
]
SEEDS = 5


def main() -> None:
    experiment = Experiment(__doc__)

    def guess(folder: str, problems: object, seeds: int, **settings: object) -> js.SweepResult:
        return experiment.sweep(folder, problems, "guess", "gp", seeds, **settings)

    # The second has the paper's candidates and nothing else of it, to tell what any gap comes from.
    protocols = {
        "paper": "paper",
        "candidates": js.Protocol(candidates=0, candidates_per_input=5000),
    }
    tables = [
        compared(name, guess(name, SUBSET, SEEDS, protocol=protocol), guess("gp", SUBSET, SEEDS))
        for name, protocol in experiment.some(protocols.items())
    ]
    experiment.save("guess_protocols", *tables, show=True)


if __name__ == "__main__":
    main()
