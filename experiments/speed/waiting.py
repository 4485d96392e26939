"""Where users wait: CPU seconds on one core, cold and warm, beside scikit-learn.

Each task runs in a new process with no kept programs, again in that process, and then in a second
new process. A process's first time includes its imports.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np


def table(rows: int) -> tuple[np.ndarray, np.ndarray]:
    x = np.random.default_rng(0).random((rows, 4))
    return x, np.sin(4 * x[:, 0]) * x[:, 1] + x[:, 2] * x[:, 3]


def sweep(strategies: object = "guess,wmmse", seeds: int = 4) -> None:
    import jaxsample as js

    assert len(js.sweep("drop_wave", strategies, seeds=seeds, progress=False).league)


def with_own_criterion() -> None:
    sweep(["guess", "wmmse", lambda c: c.std * (1 + abs(c.nearest.loo_error))])


def loop_on_scikit_learn() -> None:
    import jax

    from experiments.speed import baselines

    with jax.enable_x64(True):
        baselines.guess_curve(baselines.ScikitLearn(), "drop_wave", "paper", 0, None)


def suggest() -> None:
    from jaxsample.cli import studies

    np.savetxt("runs.csv", np.column_stack(table(100)), header="a b c d y")
    inputs = "".join(f"{name} = [0, 1]\n" for name in "abcd")
    Path("space.toml").write_text(f'outputs = ["y"]\n[inputs]\n{inputs}')
    studies.suggest(Path("space.toml"), Path("runs.csv"), 4)


def fit(surrogate: str) -> None:
    import jaxsample as js

    study, (x, y) = js.Study([(0, 1)] * 4, surrogate=surrogate), table(300)
    study.tell(x, y)
    study.predict(x)


def fit_on_scikit_learn() -> None:
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    model = GaussianProcessRegressor(1.0 * kernels.Matern([1.0] * 4, nu=2.5), normalize_y=True)
    model.fit(*table(300)).predict(table(300)[0], return_std=True)


# With each task, the changes to it that are timed once it is warm.
TASKS: dict[str, list[tuple[str, Callable[[], None]]]] = {
    "nothing": [("NumPy alone", lambda: None)],
    "sweep": [
        ("8 runs in 2-D", sweep),
        ("with a fifth seed", lambda: sweep(seeds=5)),
        ("with your own criterion", with_own_criterion),
    ],
    "run": [("one run in 2-D", lambda: sweep("guess", 1))],
    "loop": [("one run in 2-D, scikit-learn", loop_on_scikit_learn)],
    "suggest": [("suggest 4 points from 100 runs", suggest)],
    "structured": [("fit 300 runs, structured", lambda: fit("structured"))],
    "kriging": [("fit 300 runs, kriging", lambda: fit("kriging"))],
    "fit": [("fit 300 runs, scikit-learn", fit_on_scikit_learn)],
}


def measure(task: str, warm: bool) -> None:
    """Prints the seconds of each call, in the process that `main` starts."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    warnings.simplefilter("ignore")
    (_, first), *changes = TASKS[task]
    clock = [0.0]
    for call in [first, first, *(call for _, call in changes)] if warm else [first]:
        call()
        clock.append(time.process_time())
    print(json.dumps(np.diff(clock).tolist()))


def main() -> None:
    import pandas as pd

    from experiments.common import Experiment

    experiment, rows = Experiment(__doc__), []
    for task in experiment.some(TASKS):
        with tempfile.TemporaryDirectory() as folder:
            root = Path(__file__).parents[2]
            env = os.environ | {"JAX_COMPILATION_CACHE_DIR": folder, "PYTHONPATH": str(root)}
            times = []
            for warm in (True, False):
                script = f"from experiments.speed.waiting import measure; measure({task!r}, {warm})"
                said = subprocess.check_output([sys.executable, "-c", script], cwd=folder, env=env)
                times.append(json.loads(said.splitlines()[-1]))
        (cold, again, *changed), (later,) = times
        names = [name for name, _ in TASKS[task]]
        rows.append({"task": names[0], "cold": cold, "new_process": later, "warm": again})
        rows += [{"task": name, "warm": t} for name, t in zip(names[1:], changed, strict=True)]
    experiment.save("waiting", pd.DataFrame(rows), show=True)


if __name__ == "__main__":
    main()
