"""Warm seconds per 4-D run of 250 samples under `fast`, for each strategy and each surrogate.

Each is run twice on one core, and the second run is timed by phase. A ratio is to GUESS on `gp`,
timed in the same process.
"""

import collections
import contextlib
import time
from collections.abc import Iterator
from unittest import mock

import jax
import pandas as pd

import jaxsample as js
from experiments.common import Experiment
from experiments.speed.pinned import cores, on_own_cores
from jaxsample import catalog
from jaxsample.io.programs.program import Program

# A refit also predicts at its new candidates.
PHASES = {
    "fitting": ("refit",),
    "own_fits": ("refit_strategy",),
    "scoring": ("propose", "observe", "record", "condition", "follow"),
    "testing": ("assess",),
}


@contextlib.contextmanager
def timed_phases() -> Iterator[collections.Counter]:
    seconds: collections.Counter = collections.Counter()

    phase_of = {name: phase for phase, names in PHASES.items() for name in names}
    call = Program.__call__

    def timed(program: Program, *arguments: object, **static: object) -> object:
        start = time.perf_counter()
        result = jax.block_until_ready(call(program, *arguments, **static))
        if phase := phase_of.get(program.name):
            seconds[phase] += time.perf_counter() - start
        return result

    seconds.update(dict.fromkeys(PHASES, 0))
    with mock.patch.object(Program, "__call__", timed):
        start = time.perf_counter()
        yield seconds
        seconds["warm"] = time.perf_counter() - start


def measure(problem: str, pairs: list[tuple[str, str]]) -> pd.DataFrame:
    rows = []
    for strategy, surrogate in [("guess", "gp"), *pairs]:
        for _ in range(2):
            with timed_phases() as seconds:
                result = js.sweep(problem, strategy, surrogate, seeds=1, progress=False)
        assert result.trace(problem, strategy, 0).status == js.Status.OK, (strategy, surrogate)
        rows.append({"strategy": strategy, "surrogate": surrogate, **seconds})
    table = pd.DataFrame(rows)
    return table.assign(ratio=table["warm"] / table["warm"][0])


def main() -> None:
    experiment = Experiment(__doc__)
    pairs = [(name, "pce" if "optimal" in name else "gp") for name in catalog.STRATEGIES]
    pairs = pairs[1:] + [("guess", name) for name in catalog.SURROGATES if name != "gp"]
    shares = [("styblinski_tang4", pairs[i :: len(cores())]) for i in range(len(cores()))]
    tables = on_own_cores(measure, [("hump_two", [])] if experiment.quick else shares)
    table = pd.concat(tables).drop_duplicates(["strategy", "surrogate"]).sort_index(kind="stable")
    experiment.save("costs", table, show=True)


if __name__ == "__main__":
    main()
