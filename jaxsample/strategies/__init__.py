"""Sampling strategies by name, and the base classes for your own.

Each has a file here and a line in `catalog`. They may import `surrogates` and all below that.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from jaxsample import catalog
from jaxsample.errors import InputError, unknown_name
from jaxsample.strategies.base import Continuous, Criterion, Function, Strategy
from jaxsample.strategies.candidate import Candidate
from jaxsample.strategies.context import Context
from jaxsample.strategies.on_host import OnHost

BUILT_IN: dict[str, Callable[[], Strategy]] = catalog.classes(__name__, catalog.STRATEGIES)
WRAPPERS: dict[str, Callable[[Strategy], Strategy]] = catalog.classes(__name__, catalog.WRAPPERS)
_CLASSES = {cls.__name__: cls for cls in (*BUILT_IN.values(), *WRAPPERS.values())}

__all__ = ["Candidate", "Context", "Continuous", "Criterion", "OnHost", "Strategy", "get"]
__all__ += _CLASSES
globals().update(_CLASSES)

if TYPE_CHECKING:

    def __getattr__(name: str) -> Any: ...


StrategyLike = str | Strategy | Callable[[Candidate], object]


def get(strategy: StrategyLike) -> Strategy:
    """The strategy of that name, or the one that maximises a function of a `Candidate`."""
    if isinstance(strategy, Strategy):
        return strategy
    if isinstance(strategy, str):
        inner, plus, suffix = strategy.rpartition("+")
        if plus:
            if suffix not in WRAPPERS:
                raise unknown_name("suffix", suffix, WRAPPERS)
            return WRAPPERS[suffix](get(inner))
        if strategy not in BUILT_IN:
            raise unknown_name("strategy", strategy, [*BUILT_IN, *catalog.STRATEGY_GROUPS])
        return BUILT_IN[strategy]()
    if isinstance(strategy, type):
        raise InputError(f"{strategy.__name__} is a class; give an object: {strategy.__name__}().")
    if not callable(strategy):
        raise InputError(f"{strategy!r} is not a strategy; give a name, an object or a function.")
    return Function(strategy)
