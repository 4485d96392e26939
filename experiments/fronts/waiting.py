"""The processor time of an `ask` with 128 runs in 4-D: the first ever, and later ones."""

import statistics
import time

from scipy.stats import qmc

import jaxsample as js
from experiments.fronts import tuning
from experiments.fronts.simulator import Simulator
from jaxsample.io.programs import disk_cache, program

RUNS, REPEATS = 128, 3
CASES = [("capsize", "auto"), ("robertson", "auto"), ("robertson", "structured")]


def two_asks(simulator: Simulator, surrogate: str) -> list[float]:
    """A new study's first, which fits the surrogate, and its second, which does not."""
    study = js.Study(simulator.bounds, surrogate=surrogate)
    x, seconds = simulator.physical(qmc.LatinHypercube(simulator.dim, rng=0).random(RUNS)), []
    for _ in range(2):
        study.tell(x, simulator(x))
        start = time.process_time()
        x = study.ask()
        seconds.append(time.process_time() - start)
    return seconds


def main() -> None:
    simulators = {simulator.name: simulator for simulator in tuning.SUITE}
    for name, surrogate in CASES:
        program.forget()
        with disk_cache.disabled():
            cold = two_asks(simulators[name], surrogate)[0]
            warm = [two_asks(simulators[name], surrogate) for _ in range(REPEATS)]
        refit, plain = map(statistics.median, zip(*warm, strict=True))
        print(
            f"{name}, {surrogate}: {cold:.0f} s with compiling, {refit:.2f} s with a fit, "
            f"{plain:.2f} s without",
            flush=True,
        )


if __name__ == "__main__":
    main()
