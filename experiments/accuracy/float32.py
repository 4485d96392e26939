"""GUESS on `guess26` in float32 against float64, with ten seeds."""

from experiments.common import Experiment, compared


def main() -> None:
    experiment = Experiment(__doc__)
    narrow = experiment.sweep("float32", "guess26", "guess", "gp", 10, precision="float32")
    usual = experiment.sweep("gp", "guess26", "guess", "gp", 10)
    experiment.save("float32", compared("float32", narrow, usual), show=True)


if __name__ == "__main__":
    main()
