"""Adaptive sampling in JAX: choose where to run an expensive simulator next."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxsample import designs, kernels, metrics, problems, strategies, surrogates
    from jaxsample.data import Data
    from jaxsample.errors import Exhausted, InputError
    from jaxsample.grid.results import SweepResult
    from jaxsample.grid.sweep import sweep
    from jaxsample.loop import run
    from jaxsample.problems import Problem
    from jaxsample.protocols import Protocol
    from jaxsample.status import Status
    from jaxsample.study.emulator import Emulator
    from jaxsample.study.study import Study

__version__ = "0.2.0"

__all__ = [
    "Data",
    "Emulator",
    "Exhausted",
    "InputError",
    "Problem",
    "Protocol",
    "Status",
    "Study",
    "SweepResult",
    "designs",
    "kernels",
    "metrics",
    "problems",
    "run",
    "strategies",
    "surrogates",
    "sweep",
]

# Names load on first use, so that `jaxsample --help` does not wait for JAX.
_HOMES = {
    "Data": "data",
    "Emulator": "study.emulator",
    "Exhausted": "errors",
    "InputError": "errors",
    "Problem": "problems",
    "Protocol": "protocols",
    "Status": "status",
    "Study": "study.study",
    "SweepResult": "grid.results",
    "run": "loop",
    "sweep": "grid.sweep",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"jaxsample.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"jaxsample.{name}")
    raise AttributeError(f"module 'jaxsample' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
