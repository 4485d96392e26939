"""Warm seconds per 4-D run of 250 samples under `fast`, for each strategy and each surrogate.

    taskset -c 0 python experiments/costs.py

Each is run twice, and the second run is timed by phase.
"""

import collections
import contextlib
import time
from collections.abc import Callable, Iterator
from unittest import mock

import jax
import pandas as pd
from common import Experiment

import jaxsample as js
from jaxsample import catalog
from jaxsample.grid import lockstep

# A refit also predicts at its new candidates.
PHASES = {
    "fitting": ("_refit",),
    "own_fits": ("_refit_strategies",),
    "scoring": ("_propose", "_record", "_condition"),
    "testing": ("_assess",),
}


@contextlib.contextmanager
def timed_phases() -> Iterator[collections.Counter]:
    seconds: collections.Counter = collections.Counter()

    def timed(phase: str, program: Callable) -> Callable:
        def call(*arguments: object, **static: object) -> object:
            start = time.perf_counter()
            result = jax.block_until_ready(program(*arguments, **static))
            seconds[phase] += time.perf_counter() - start
            return result

        return call

    programs = {
        name: timed(phase, getattr(lockstep, name))
        for phase, names in PHASES.items()
        for name in names
    }
    with mock.patch.multiple(lockstep, **programs):
        start = time.perf_counter()
        yield seconds
        seconds["warm"] = time.perf_counter() - start


def main() -> None:
    experiment, rows = Experiment(__doc__), []
    pairs = [(name, "pce" if "optimal" in name else "gp") for name in catalog.STRATEGIES]
    pairs += [("guess", name) for name in catalog.SURROGATES if name != "gp"]
    problem = "hump_two" if experiment.quick else "styblinski_tang4"
    for strategy, surrogate in experiment.some(pairs):
        for _ in range(2):
            with timed_phases() as seconds:
                js.sweep(problem, strategy, surrogate, seeds=1, progress=False)
        rows.append({"strategy": strategy, "surrogate": surrogate, **seconds})
    table = pd.DataFrame(rows)
    experiment.save("costs", table.assign(ratio=table["warm"] / table["warm"][0]), show=True)


if __name__ == "__main__":
    main()
