"""Error, coverage, CRPS and time on the physics codes, with 128 runs.

Each result is kept in `--out`, and the summary holds all that are there. So contenders may be run
one at a time, in environments of their own: an earlier release of jaxsample is filed under its
version.
"""

import argparse
import itertools
import json
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm, qmc

from experiments.fronts import tuning, validation
from experiments.fronts.contenders import CONTENDERS
from experiments.fronts.simulator import Simulator

SUITES = {"validation": validation.SUITE, "tuning": tuning.SUITE}
BUDGET = 128


def scores(truth: np.ndarray, mean: np.ndarray, std: np.ndarray) -> dict[str, float]:
    """The RMSE and the CRPS are relative to the truth's standard deviation."""
    errors, std = truth - mean, np.maximum(std, 1e-12 * truth.std())
    z = errors / std
    crps = std * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
    return {
        "error": np.sqrt(np.mean(errors**2)) / truth.std(),
        "coverage": np.mean(np.abs(z) <= norm.ppf(0.975)),
        "crps": crps.mean() / truth.std(),
    }


def trial(contender: str, simulator: Simulator, seed: int, out: Path) -> dict[str, float]:
    """The scores, and the processor time outside the simulator."""
    test, simulating = qmc.Sobol(simulator.dim, rng=0).random(simulator.test_points), 0.0
    if not (kept := out / f"{simulator.name}.npy").exists():
        np.save(kept, simulator(simulator.physical(test)))

    def function(unit: np.ndarray) -> np.ndarray:
        nonlocal simulating
        simulating -= time.process_time()
        y = simulator(simulator.physical(unit))
        simulating += time.process_time()
        return y

    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        moments = CONTENDERS[contender](function, test, BUDGET, seed)
    return {"seconds": time.process_time() - start - simulating} | scores(np.load(kept), *moments)


def label(contender: str) -> str:
    if contender != "jaxsample":
        return contender
    from jaxsample import __version__

    return f"jaxsample {__version__}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("contenders", nargs="*", help=f"among {', '.join(CONTENDERS)}")
    parser.add_argument("--suite", choices=SUITES, default="validation")
    parser.add_argument("--problems", nargs="+", help="by default, all of the suite")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--out", type=Path, default=Path("results"))
    parser.add_argument("--summaries", type=Path, default=Path(__file__).parent)
    options = parser.parse_args()
    (out := options.out / f"fronts_{options.suite}").mkdir(parents=True, exist_ok=True)
    suite = [s for s in SUITES[options.suite] if s.name in (options.problems or [s.name])]
    for contender, seed, simulator in itertools.product(
        options.contenders, range(options.seeds), suite
    ):
        if not (path := out / f"{label(contender)}, {simulator.name}, {seed}.json").exists():
            row = {"problem": simulator.name, "dim": simulator.dim, "feature": simulator.feature}
            row |= {"contender": label(contender), "seed": seed}
            row |= trial(contender, simulator, seed, out)
            path.write_text(json.dumps(row))
            print(*(f"{v:.3g}" if isinstance(v, float) else v for v in row.values()), flush=True)
    table = pd.DataFrame(json.loads(path.read_text()) for path in sorted(out.glob("*.json")))
    table.to_csv(options.summaries / f"{options.suite}.csv", index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
