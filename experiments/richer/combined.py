"""A cheap mesh together with an adjoint, a front or a field: against its parts, at equal cost.

It needs the extra `physics`. A fine run costs 1, and an adjoint as much again as its run.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

from experiments.common import Experiment
from experiments.richer import simulators
from experiments.richer.compare import Case, Method, score, studied

SEEDS, ADJOINT = 3, 2


def method(
    pair: Callable, cost: int, coarse: float = 0, gradient: Callable | None = None, **settings: Any
) -> Method:
    """With a `coarse` mesh of this cost, or the fine one alone."""
    price = ADJOINT if gradient else 1

    def simulator(x: np.ndarray) -> Any:
        point, is_fine = (x[:-1], x[-1] == 1) if coarse else (x, True)
        if gradient is None:
            return pair(point, is_fine)
        return pair(point, is_fine), np.resize(np.r_[gradient(point, is_fine), np.nan], len(x))

    run: dict[str, Any] = {"cost": cost} if coarse else {"budget": cost // price}
    if coarse:
        settings["inputs"] = {"mesh": {"levels": [0, 1], "cost": [coarse * price, price]}}
    return functools.partial(studied, simulator, run | {"gradient": bool(gradient)}, **settings)


def case(kind: str, pair: Callable, dim: int, ways: dict[str, dict], **settings: Any) -> Case:
    methods = {name: method(pair, **way, **settings) for name, way in ways.items()}
    return Case(kind, pair.__name__, dim, functools.partial(pair, is_fine=True), methods)


_ADJOINT, _MESH = {"gradient": simulators.sensor_gradient}, {"coarse": 0.05}
_WITH_ADJOINT = {"both": _MESH | _ADJOINT, "mesh": _MESH, "adjoint": _ADJOINT, "neither": {}}
_WITH_MESH = {"mesh": {"coarse": 0.15}, "neither": {}}
_FIELD = {"outputs": {"plate": {"size": (simulators.FINE + 1) ** 2}}, "surrogate": "kriging"}
CASES = [
    case("adjoint", simulators.sensor, 3, _WITH_ADJOINT, cost=12, surrogate="kriging"),
    case("front", simulators.shock, 2, _WITH_MESH, cost=30),
    case("field", simulators.plate_pair, 3, _WITH_MESH, cost=15, **_FIELD),
]


def main() -> None:
    experiment, rows = Experiment(__doc__), []
    quick = [case("front", simulators.shock, 2, {"neither": {}}, cost=6, surrogate="kriging")]
    for each in quick if experiment.quick else CASES:
        for way, seed in experiment.some(itertools.product(each.methods, range(SEEDS))):
            row = {"kind": each.kind, "method": way, "seed": seed}
            name = "combined-" + "-".join(map(str, row.values()))
            rows.append(row | experiment.once(name, functools.partial(score, each, way, seed)))
            print(rows[-1], flush=True)
    experiment.save("combined", pd.DataFrame(rows), show=True)


if __name__ == "__main__":
    with jax.enable_x64():
        main()
