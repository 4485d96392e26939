"""Surrogate models by name, and `Surrogate` for your own.

Each has a file here and a line in `catalog`, but for the three that need more than one number from
each run, which have no name. They may import `kernels`, `designs` and `numerics`.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from jaxsample import catalog
from jaxsample.errors import InputError, unknown_name
from jaxsample.surrogates.base import Surrogate
from jaxsample.surrogates.enhanced import GradientEnhanced
from jaxsample.surrogates.field import Field
from jaxsample.surrogates.multifidelity import MultiFidelity

BUILT_IN: dict[str, Callable[[], Surrogate]] = catalog.classes(__name__, catalog.SURROGATES)
_CLASSES = {cls.__name__: cls for cls in BUILT_IN.values()}

__all__ = ["Field", "GradientEnhanced", "MultiFidelity", "Surrogate", "get"]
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
