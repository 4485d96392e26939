"""Surrogate models by name, and `Surrogate` for your own.

Each that has a name has a file here and a line in `catalog`. The exact Gaussian processes are
configurations of `core`. `Ensemble`, `Mixture`, `MultiFidelity` and `Field` make a surrogate of
others. They may import `kernels`, `warps`, `designs` and `numerics`.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from jaxsample import catalog
from jaxsample.errors import InputError, unknown_name
from jaxsample.surrogates.aliases import GradientEnhanced
from jaxsample.surrogates.base import Surrogate
from jaxsample.surrogates.ensemble import Ensemble
from jaxsample.surrogates.field import Field
from jaxsample.surrogates.mixture import Mixture
from jaxsample.surrogates.multifidelity import MultiFidelity

BUILT_IN: dict[str, Callable[[], Surrogate]] = catalog.classes(__name__, catalog.SURROGATES)
_CLASSES = {cls.__name__: cls for cls in BUILT_IN.values()}

__all__ = ["Ensemble", "Field", "GradientEnhanced", "Mixture", "MultiFidelity", "Surrogate", "get"]
__all__ += _CLASSES
globals().update(_CLASSES)

if TYPE_CHECKING:

    def __getattr__(name: str) -> Any: ...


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
