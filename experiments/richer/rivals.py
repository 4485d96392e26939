"""SMT's models for fidelities, gradients and fields, on SMT's own optimised Latin hypercubes."""

import contextlib
import io
from collections.abc import Callable
from typing import Any

import numpy as np

Moments = tuple[np.ndarray, np.ndarray]


def _design(runs: int, dim: int, seed: int) -> np.ndarray:
    from smt.sampling_methods import LHS

    return LHS(xlimits=np.array([[0.0, 1.0]] * dim), criterion="ese", seed=seed)(runs)


def _trained(model: Any, test: np.ndarray) -> Moments:
    with contextlib.redirect_stdout(io.StringIO()):
        model.train()
        mean, variance = model.predict_values(test), model.predict_variances(test)
    return mean, np.sqrt(np.maximum(variance, 0))


def mfk(pair: Callable, cost: int, cheap: float, seed: int, test: np.ndarray) -> Moments:
    """It needs nested runs, and a split of the cost: here two thirds at the fine level."""
    from smt.applications import MFK, NestedLHS

    fine, dim = 2 * cost // 3, test.shape[1]
    limits = np.array([[0.0, 1.0]] * dim)
    twins, shared = NestedLHS(nlevel=2, xlimits=limits, seed=seed)(fine)
    coarse = np.vstack([twins, _design(round((cost - fine) / cheap) - len(twins), dim, seed)])
    model = MFK(theta0=[1.0] * dim, print_global=False)
    model.set_training_values(coarse, np.array([pair(x, False) for x in coarse]), name=0)
    model.set_training_values(shared, np.array([pair(x, True) for x in shared]))
    mean, std = _trained(model, test)
    return mean.ravel(), std.ravel()


def gekpls(both: Callable, runs: int, seed: int, test: np.ndarray) -> Moments:
    """With a component for each input, up to three, and as many extra points."""
    from smt.design_space import DesignSpace
    from smt.surrogate_models import GEKPLS

    x, components = _design(runs, dim := test.shape[1], seed), min(dim, 3)
    y, slopes = map(np.array, zip(*map(both, x), strict=True))
    model = GEKPLS(
        design_space=DesignSpace(np.array([[0.0, 1.0]] * dim)),
        theta0=[0.01] * components,
        n_comp=components,
        extra_points=components,
        print_global=False,
    )
    model.set_training_values(x, y)
    for column in range(dim):
        model.set_training_derivatives(x, slopes[:, [column]], column)
    mean, std = _trained(model, test)
    return mean.ravel(), std.ravel()


def podi(simulator: Callable, runs: int, seed: int, test: np.ndarray) -> Moments:
    """With all but a millionth of the energy."""
    from smt.applications import PODI

    x, model = _design(runs, test.shape[1], seed), PODI()
    model.compute_pod(np.transpose([simulator(point) for point in x]), tol=1 - 1e-6, seed=seed)
    model.set_training_values(x)
    mean, std = _trained(model, test)
    return mean.T, std.T
