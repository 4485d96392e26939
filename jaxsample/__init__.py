"""Adaptive sampling in JAX: choose where to run an expensive simulator next."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxsample.version import __version__ as __version__

if TYPE_CHECKING:
    from jaxsample import designs, kernels, metrics, problems, strategies, surrogates, warps
    from jaxsample.emulator.emulator import Emulator
    from jaxsample.errors import Exhausted, InputError
    from jaxsample.numerics.data import Data
    from jaxsample.numerics.status import Status
    from jaxsample.pictures import plot
    from jaxsample.problems import Problem
    from jaxsample.protocols import Protocol
    from jaxsample.running import run
    from jaxsample.stepping import acquisition, ask, init, predict, step, tell
    from jaxsample.study.solvers.external.solver import Solver
    from jaxsample.study.study import Study
    from jaxsample.sweeps.results.result import SweepResult, baselines
    from jaxsample.sweeps.sweep import sweep
    from jaxsample.sweeps.tables import TableProblem
    from jaxsample.sweeps.vary import vary

__all__ = [
    "Data",
    "Emulator",
    "Exhausted",
    "InputError",
    "Problem",
    "Protocol",
    "Solver",
    "Status",
    "Study",
    "SweepResult",
    "TableProblem",
    "acquisition",
    "ask",
    "baselines",
    "designs",
    "init",
    "kernels",
    "metrics",
    "plot",
    "predict",
    "problems",
    "run",
    "step",
    "strategies",
    "surrogates",
    "sweep",
    "tell",
    "vary",
    "warps",
]

# Names load on first use, so that `jaxsample --help` does not wait for JAX.
_HOMES = {
    "Data": "numerics.data",
    "Emulator": "emulator.emulator",
    "Exhausted": "errors",
    "InputError": "errors",
    "Problem": "problems",
    "Protocol": "protocols",
    "Solver": "study.solvers.external.solver",
    "Status": "numerics.status",
    "Study": "study.study",
    "SweepResult": "sweeps.results.result",
    "TableProblem": "sweeps.tables",
    "baselines": "sweeps.results.result",
    "plot": "pictures",
    "run": "running",
    "sweep": "sweeps.sweep",
    "vary": "sweeps.vary",
    **dict.fromkeys(("acquisition", "ask", "init", "predict", "step", "tell"), "stepping"),
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"jaxsample.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"jaxsample.{name}")
    raise AttributeError(f"module 'jaxsample' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
