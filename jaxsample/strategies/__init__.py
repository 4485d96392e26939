"""Sampling strategies by name, and the base classes for your own."""

from collections.abc import Callable

from jaxsample import catalog
from jaxsample.errors import InputError, unknown_name
from jaxsample.strategies.auto import Auto
from jaxsample.strategies.base import Criterion, Function, Strategy
from jaxsample.strategies.candidate import Candidate
from jaxsample.strategies.context import Context
from jaxsample.strategies.dl_ased import DLASED
from jaxsample.strategies.lhs import LHS
from jaxsample.strategies.masa import MASA
from jaxsample.strategies.mepe import MEPE
from jaxsample.strategies.taylor import GGESS, GUESS, TEAD
from jaxsample.strategies.variance import EIGF, MMSE, WMMSE

__all__ = [
    "DLASED",
    "EIGF",
    "GGESS",
    "GUESS",
    "LHS",
    "MASA",
    "MEPE",
    "MMSE",
    "TEAD",
    "WMMSE",
    "Auto",
    "Candidate",
    "Context",
    "Criterion",
    "Strategy",
    "get",
]

BUILT_IN: dict[str, Callable[[], Strategy]] = {
    "guess": GUESS,
    "tead": TEAD,
    "ggess": GGESS,
    "eigf": EIGF,
    "mmse": MMSE,
    "wmmse": WMMSE,
    "mepe": MEPE,
    "masa": MASA,
    "dl_ased": DLASED,
    "lhs": LHS,
    "auto": Auto,
}

StrategyLike = str | Strategy | Callable[[Candidate], object]


def get(strategy: StrategyLike) -> Strategy:
    """The strategy of that name, or the one that maximises a function of a `Candidate`."""
    if isinstance(strategy, Strategy):
        return strategy
    if isinstance(strategy, str):
        if strategy not in BUILT_IN:
            raise unknown_name("strategy", strategy, [*BUILT_IN, *catalog.STRATEGY_GROUPS])
        return BUILT_IN[strategy]()
    if isinstance(strategy, type):
        raise InputError(f"{strategy.__name__} is a class; give an object: {strategy.__name__}().")
    if not callable(strategy):
        raise InputError(f"{strategy!r} is not a strategy; give a name, an object or a function.")
    return Function(strategy)
