"""Surrogate models by name, and `Surrogate` for your own."""

from collections.abc import Callable

from jaxsample.errors import InputError, unknown_name
from jaxsample.surrogates.auto import Auto
from jaxsample.surrogates.base import Surrogate
from jaxsample.surrogates.dgcn import DGCN
from jaxsample.surrogates.gp import GP, Kriging, Uncentred
from jaxsample.surrogates.pce import PCE
from jaxsample.surrogates.pnn import PNN
from jaxsample.surrogates.svgp import SVGP

__all__ = ["DGCN", "GP", "PCE", "PNN", "SVGP", "Auto", "Kriging", "Surrogate", "Uncentred", "get"]

BUILT_IN: dict[str, Callable[[], Surrogate]] = {
    "gp": GP,
    "kriging": Kriging,
    "auto": Auto,
    "uncentred": Uncentred,
    "pce": PCE,
    "dgcn": DGCN,
    "pnn": PNN,
    "svgp": SVGP,
}


def get(surrogate: str | Surrogate) -> Surrogate:
    """The surrogate of that name, with its default settings."""
    if isinstance(surrogate, Surrogate):
        return surrogate
    if not isinstance(surrogate, str):
        raise InputError(
            f"{surrogate!r} is not a surrogate; give a name, or an object such as "
            "js.surrogates.GP()."
        )
    if surrogate not in BUILT_IN:
        raise unknown_name("surrogate", surrogate, BUILT_IN)
    return BUILT_IN[surrogate]()
