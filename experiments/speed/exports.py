"""Exported models: how closely they agree with `predict`, their sizes, and their CPU times.

It prints the tables of docs/how-to/export.md, and needs a C compiler named cc.
"""

import os
import runpy
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import qmc

import jaxsample as js

POINTS = np.random.default_rng(1).random((1000, 2))
FUNCTIONS = {
    "smooth": lambda a, b: np.c_[a**3 - a * b, np.sin(3 * a) + b**2, np.exp(a + b)],
    "jump": lambda a, b: np.c_[(a + 0.3 * np.sin(4 * b) > 0.6) + a * b],
}
CASES = [
    *[(name, "smooth", 120) for name in ("kriging", "rbf", "auto")],
    ("auto", "jump", 120),
    ("kriging", "smooth", 1000),
]
MAIN = """
#include <stdio.h>
#include <time.h>
int model_predict(const double *x, double *y);
static double x[{points}][2], y[{points} * {outputs} + 1];
int main(void) {{
    if (!fread(x, sizeof x, 1, stdin)) return 1;
    clock_t start = clock();
    for (int i = 0; i < {points}; i++) model_predict(x[i], y + i * {outputs});
    y[{points} * {outputs}] = (double)(clock() - start) / CLOCKS_PER_SEC;
    return !fwrite(y, sizeof y, 1, stdout);
}}
"""


def measure(surrogate: str, function: str, runs: int, folder: Path) -> dict[str, float | str]:
    """Sizes and times are for one output."""
    x = qmc.LatinHypercube(2, seed=0).random(runs)
    y = FUNCTIONS[function](*x.T)
    study = js.Study([(0, 1)] * 2, surrogate=surrogate)
    study.tell(x, y)
    shape, ranges = (len(POINTS), outputs := y.shape[1]), np.ptp(y, axis=0)
    mean, std = (part.reshape(shape) for part in study.predict(POINTS))
    for name in ("model.py", "model.c"):
        study.emulator().export(folder / name)

    predict = runpy.run_path(str(folder / "model.py"))["predict"]
    start = time.process_time()
    in_numpy = predict(POINTS)
    numpy_seconds = time.process_time() - start

    (folder / "main.c").write_text(MAIN.format(points=len(POINTS), outputs=outputs))
    start = sum(os.times()[2:4])
    subprocess.run(["cc", "-std=c99", "-O2", "main.c", "model.c", "-lm"], cwd=folder, check=True)
    compiling = sum(os.times()[2:4]) - start
    in_c = np.frombuffer(subprocess.check_output([folder / "a.out"], input=POINTS.tobytes()))

    def gap(found: np.ndarray, expected: np.ndarray) -> float:
        return (np.abs(found.reshape(shape) - expected) / ranges).max()

    costs = {
        "py_mb": (folder / "model.py").stat().st_size / 1e6,
        "py_us": 1e6 * numpy_seconds / len(POINTS),
        "c_mb": (folder / "model.c").stat().st_size / 1e6,
        "c_us": 1e6 * in_c[-1] / len(POINTS),
        "cc_seconds": compiling,
    }
    gaps = {"py_mean": gap(in_numpy[0], mean), "py_std": gap(in_numpy[1], std)}
    row = {"case": f"{surrogate}, {function}, {runs}", **gaps, "c_mean": gap(in_c[:-1], mean)}
    return row | {name: cost / outputs for name, cost in costs.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        table = pd.DataFrame([measure(*case, Path(scratch)) for case in CASES])
    print(table.to_string(index=False, float_format="{:.2g}".format))
