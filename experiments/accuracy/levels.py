"""Named levels: learnt correlation against one-hot coding, a study per level, and SMT.

Every method is fitted to the same runs. SMT's rows need `pip install smt`.
"""

import contextlib
import functools
import importlib.util
import io
import itertools
import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import jaxsample as js
from experiments.common import Experiment

LEVELS = list("ABCDEF")
RUNS, SEEDS, TEST_POINTS = (30, 60), 3, 3000
SMT_KERNELS = ("GOWER", "CONT_RELAX", "HOMO_HSPHERE")

Points = np.ndarray  # two numbers from 0 to 1, and the position of a level
Moments = tuple[np.ndarray, np.ndarray]


def cantilever(a: np.ndarray, b: np.ndarray, level: np.ndarray) -> np.ndarray:
    """A beam's deflection. Its cross-sections differ in one number, their moment of inertia."""
    inertia = np.array([0.049, 0.083, 0.045, 0.063, 0.037, 0.017])[level]
    return (10 + 10 * a) ** 3 / (1 + b) ** 4 / inertia


def resonance(a: np.ndarray, b: np.ndarray, level: np.ndarray) -> np.ndarray:
    """A driven mass on mounts of six materials, which differ in stiffness and in damping."""
    stiffness = np.array([1.0, 2.1, 1.2, 1.7, 0.8, 2.0])[level]
    damping = np.array([0.5, 0.45, 0.8, 0.7, 0.6, 0.9])[level]
    frequency, mass = 0.3 + 1.5 * a, 0.7 + 0.8 * b
    return 1 / np.hypot(stiffness - mass * frequency**2, damping * frequency)


def catalysts(a: np.ndarray, b: np.ndarray, level: np.ndarray) -> np.ndarray:
    """The yield of B in A → B → C. Catalysts differ in two rates and two activation energies."""
    first = np.array([1.0, 2.5, 0.6, 1.8, 3.0, 1.2])[level]
    second = np.array([0.25, 0.5, 0.1, 0.2, 0.9, 0.3])[level]
    first = first * np.exp(np.array([3.0, 2.0, 4.0, 2.5, 1.5, 3.5])[level] * (a - 0.5))
    second = second * np.exp(np.array([4.0, 3.5, 4.5, 3.0, 2.5, 5.0])[level] * (a - 0.5))
    duration = 0.2 + 3 * b
    return first / (second - first) * (np.exp(-first * duration) - np.exp(-second * duration))


def _shapes(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    bump = np.exp(-8 * ((a - 0.6) ** 2 + (b - 0.4) ** 2))
    waves = [np.sin(5 * a) * np.cos(3 * b), np.cos(4 * (a + b)), np.sin(6 * b) * a]
    return np.array([*waves, 2 * bump - 1, np.tanh(4 * (a - b)), 8 * (a - 0.5) * (b - 0.5) ** 2])


def families(a: np.ndarray, b: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Two shapes, each shared by three levels with their own offsets and sizes."""
    shape = np.choose(np.array([0, 1, 1, 0, 1, 0])[level], _shapes(a, b)[:2])
    sizes, offsets = np.array([[1, 1, 1.3, 0.8, 0.9, 1.1], [0, 0.4, -0.3, 0.5, 0, -0.2]])
    return sizes[level] * shape + offsets[level]


def unrelated(a: np.ndarray, b: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Six shapes with nothing in common, where there is no correlation to learn."""
    return np.choose(level, _shapes(a, b))


PROBLEMS = (cantilever, resonance, catalysts, families, unrelated)


def _study(inputs: list, x: np.ndarray, y: np.ndarray, test: np.ndarray, surrogate: str) -> Moments:
    study = js.Study(inputs, surrogate=surrogate)
    study.tell(x, y)
    return study.predict(test)


def _inputs() -> list:
    return [(0, 1), (0, 1), {"levels": LEVELS}]


def learnt(x: Points, y: np.ndarray, test: Points, surrogate: str) -> Moments:
    x, test = ([[a, b, LEVELS[int(level)]] for a, b, level in each] for each in (x, test))
    return _study(_inputs(), x, y, test, surrogate)


def one_hot(x: Points, y: np.ndarray, test: Points, surrogate: str) -> Moments:
    x, test = (np.c_[each[:, :2], each[:, 2:] == np.arange(len(LEVELS))] for each in (x, test))
    return _study([(0, 1)] * x.shape[1], x, y, test, surrogate)


def apart(x: Points, y: np.ndarray, test: Points, surrogate: str) -> Moments:
    moments = np.empty((2, len(test)))
    for level in range(len(LEVELS)):
        own, asked = x[:, 2] == level, test[:, 2] == level
        moments[:, asked] = _study([(0, 1)] * 2, x[own, :2], y[own], test[asked, :2], surrogate)
    return moments[0], moments[1]


def smt(x: Points, y: np.ndarray, test: Points, kernel: str) -> Moments:
    from smt.design_space import CategoricalVariable, DesignSpace, FloatVariable
    from smt.surrogate_models import KRG, MixIntKernelType

    space = DesignSpace([FloatVariable(0, 1), FloatVariable(0, 1), CategoricalVariable(LEVELS)])
    model = KRG(
        design_space=space,
        categorical_kernel=MixIntKernelType[kernel],
        corr="squar_exp",
        hyper_opt="Cobyla",
        print_global=False,
    )
    model.set_training_values(x, y)
    with contextlib.redirect_stdout(io.StringIO()):
        model.train()
    return model.predict_values(test).ravel(), np.sqrt(model.predict_variances(test).ravel())


def score(method: Callable[..., Moments], problem: Callable, runs: int, seed: int) -> dict:
    design = js.Study(_inputs(), seed=seed).ask(runs)
    x = np.array([[a, b, LEVELS.index(level)] for a, b, level in design])
    rng = np.random.default_rng(0)
    test = np.c_[rng.random((TEST_POINTS, 2)), rng.integers(len(LEVELS), size=TEST_POINTS)]
    y, truth = (problem(each[:, 0], each[:, 1], each[:, 2].astype(int)) for each in (x, test))
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        mean, std = method(x, y, test)
    return {
        "error": np.sqrt(np.mean((mean - truth) ** 2)) / truth.std(),
        "coverage": np.mean(np.abs(mean - truth) <= 1.96 * std),
        "seconds": time.process_time() - start,
    }


def main() -> None:
    experiment, rows = Experiment(__doc__), []
    ours = {"learnt correlation": learnt, "one-hot": one_hot, "a study per level": apart}
    surrogate = "kriging" if experiment.quick else "structured"
    methods = {name: functools.partial(each, surrogate=surrogate) for name, each in ours.items()}
    if importlib.util.find_spec("smt"):
        methods |= {f"SMT {name}": functools.partial(smt, kernel=name) for name in SMT_KERNELS}
    for name, method in experiment.some(methods.items()):
        # SMT is slow, and gets only the first seed of the larger size.
        cases = itertools.product(RUNS, range(SEEDS)) if name in ours else [(RUNS[-1], 0)]
        for runs, seed in experiment.some(cases):
            for problem in experiment.some(PROBLEMS):
                case = {"method": name, "problem": problem.__name__, "runs": runs, "seed": seed}
                compute = functools.partial(score, method, problem, runs, seed)
                rows.append(
                    case | experiment.once("levels-" + "-".join(map(str, case.values())), compute)
                )
    experiment.save("levels", pd.DataFrame(rows), show=True)


if __name__ == "__main__":
    main()
