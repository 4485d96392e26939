"""Lockstep on one CPU core: time by the number of lanes, compiling by the size of a family, and
memory by the number of seeds. Each figure is from a process of its own, with nothing compiled.
"""

import resource
import time

import jax
import pandas as pd

import jaxsample as js
from experiments.common import Experiment
from experiments.speed.pinned import on_own_cores
from jaxsample.io.programs import disk_cache

TIMED = [("hump_single", 256, lanes) for lanes in (1, 4, 16, 64)]
TIMED += [(name, 16, lanes) for name in ("drop_wave", "ackley4") for lanes in (1, 16)]
FAMILIES = [("hump_single", 16, 16, members) for members in (1, 16)]
HELD = [("hump_single", seeds, 16, 1, False) for seeds in (1000, 10_000)]


def measure(problem: str, seeds: int, lanes: int, members: int = 1, twice: bool = True) -> dict:
    family = js.vary("guess", exponent=[1 + step / 8 for step in range(members)])
    compiled: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compiled.append(event) if "backend_compile" in event else None
    )

    def seconds(count: int) -> float:
        start = time.process_time()
        assert js.sweep(problem, family, seeds=count, lanes=lanes, progress=False).runs.size
        return time.process_time() - start

    with disk_cache.disabled():
        first = seconds(lanes) if twice else None
        each = seconds(seeds) / seeds / members
    row = {"problem": problem, "seeds": seeds, "lanes": lanes, "members": members}
    row |= {"seconds_a_run": each, "compiling": first and first - each * lanes * members}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return row | {"programs": len(compiled), "gib": peak}


def main() -> None:
    experiment = Experiment(__doc__)
    if experiment.quick:
        rows = [measure("hump_two", 1, 1)]
    else:
        rows = on_own_cores(measure, [*HELD[::-1], *TIMED, *FAMILIES])
    experiment.save("lanes", pd.DataFrame(rows), show=True)


if __name__ == "__main__":
    main()
