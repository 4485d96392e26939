"""Sampling strategies by name, and the base classes for your own."""

from collections.abc import Callable

from jaxsample import catalog
from jaxsample.errors import InputError, unknown_name
from jaxsample.strategies.auto import Auto
from jaxsample.strategies.base import Continuous, Criterion, Function, Strategy
from jaxsample.strategies.candidate import Candidate
from jaxsample.strategies.context import Context
from jaxsample.strategies.dl_ased import DLASED
from jaxsample.strategies.es_loo import ESLOO
from jaxsample.strategies.improvement import EI
from jaxsample.strategies.imse import IMSE
from jaxsample.strategies.lola import LOLAVoronoi
from jaxsample.strategies.masa import MASA
from jaxsample.strategies.mepe import MEPE
from jaxsample.strategies.mice import MICE
from jaxsample.strategies.model_error import ModelError
from jaxsample.strategies.optimal import DOptimal, SOptimal
from jaxsample.strategies.space_filling import LHS, Farthest, Grid, Random
from jaxsample.strategies.taylor import GGESS, GUESS, TEAD
from jaxsample.strategies.variance import EIGF, MMSE, VIGF, WMMSE
from jaxsample.strategies.voronoi import CVVoronoi, Voronoi
from jaxsample.strategies.wmvas import WMVAS, WMVASVoronoi
from jaxsample.strategies.wrappers import Repulsion, Swarm

__all__ = [
    "DLASED",
    "EI",
    "EIGF",
    "ESLOO",
    "GGESS",
    "GUESS",
    "IMSE",
    "LHS",
    "MASA",
    "MEPE",
    "MICE",
    "MMSE",
    "TEAD",
    "VIGF",
    "WMMSE",
    "WMVAS",
    "Auto",
    "CVVoronoi",
    "Candidate",
    "Context",
    "Continuous",
    "Criterion",
    "DOptimal",
    "Farthest",
    "Grid",
    "LOLAVoronoi",
    "ModelError",
    "Random",
    "Repulsion",
    "SOptimal",
    "Strategy",
    "Swarm",
    "Voronoi",
    "WMVASVoronoi",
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
    "es_loo": ESLOO,
    "mice": MICE,
    "lola_voronoi": LOLAVoronoi,
    "voronoi": Voronoi,
    "cv_voronoi": CVVoronoi,
    "model_error": ModelError,
    "imse": IMSE,
    "s_optimal": SOptimal,
    "d_optimal": DOptimal,
    "farthest": Farthest,
    "wmvas": WMVAS,
    "wmvas_voronoi": WMVASVoronoi,
    "vigf": VIGF,
    "ei": EI,
    "grid": Grid,
    "random": Random,
}

WRAPPERS: dict[str, Callable[[Strategy], Strategy]] = {"repulsion": Repulsion, "swarm": Swarm}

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
