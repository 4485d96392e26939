"""The command line's wall time and memory: by seeds, by cores, and when it starts up.

Every command is run with a compilation cache that an earlier one has filled.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.common import Experiment
from experiments.speed.watch import watch

COMMAND = (sys.executable, "-m", "jaxsample")
SWEEP = (*COMMAND, "sweep", "--problems", "branin", "--strategies", "guess", "--quiet", "--seeds")


def table_of_runs(folder: Path) -> tuple[Path, Path]:
    """A hundred runs in four inputs."""
    runs = pd.DataFrame(np.random.default_rng(0).random((100, 4)), columns=list("abcd"))
    runs.eval("y = sin(5 * a) * b + c * exp(d)").to_csv(folder / "runs.csv", index=False)
    inputs = "".join(f"{name} = [0, 1]\n" for name in "abcd")
    (folder / "space.toml").write_text(f'outputs = ["y"]\n[inputs]\n{inputs}')
    return folder / "space.toml", folder / "runs.csv"


def main() -> None:
    experiment, rows = Experiment(__doc__), []
    with tempfile.TemporaryDirectory() as folder:
        suggest = (*COMMAND, "suggest", *table_of_runs(Path(folder)))
        commands = {
            "--help": (*COMMAND, "--help"),
            "list": (*COMMAND, "list"),
            "first suggest": suggest,
            "second suggest": suggest,
            "filling the cache, 10 seeds": (*SWEEP, 10),
            "filling the cache, 20 seeds": (*SWEEP, 20),
            **{f"{seeds} seeds": (*SWEEP, seeds) for seeds in (10, 100, 1000)},
            "1000 seeds on one core": ("taskset", "-c", "0", *SWEEP, 1000),
        }
        for name, command in experiment.some(commands.items()):
            seconds, memory = watch(command, f"{folder}/cache", stdout=subprocess.DEVNULL)
            rows.append({"command": name, "seconds": seconds, "gib": memory})
    experiment.save("scaling", pd.DataFrame(rows), show=True)


if __name__ == "__main__":
    main()
