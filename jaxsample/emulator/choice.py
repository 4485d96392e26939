"""The user's surrogate, in its form for a fidelity."""

from typing import Any

from jaxsample.errors import InputError
from jaxsample.kernels import Mapped
from jaxsample.spaces.space import Space
from jaxsample.surrogates import GradientEnhanced, MultiFidelity, Surrogate
from jaxsample.surrogates.gp import GP, Kriging
from jaxsample.surrogates.structured import Structured


def suited(surrogate: Surrogate, space: Space) -> Surrogate:
    """A plain Gaussian process lends every level its kernel. Any other models the lowest."""
    if not space.ladder:
        if isinstance(surrogate, MultiFidelity):
            raise InputError(
                "MultiFidelity needs a fidelity; give one input `levels` and their `cost`."
            )
        return surrogate
    levels = len(space.ladder.rungs)
    if isinstance(surrogate, MultiFidelity):
        return surrogate.replace(levels=levels)
    form = MultiFidelity(levels=levels, learn_noise=getattr(surrogate, "learn_noise", "auto"))
    most = min(getattr(surrogate, "most_derivatives", form.most_derivatives), form.most_derivatives)
    part = {"kernel": surrogate.kernel} if _is_plain(surrogate) else {"lowest": surrogate}  # type: ignore[attr-defined]
    return form.replace(most_derivatives=most, **part)


def _is_plain(surrogate: Any) -> bool:
    """A target's few runs could not train a deep kernel."""
    if type(surrogate) not in (GP, Kriging, Structured, GradientEnhanced):
        return False
    is_deep = isinstance(surrogate.kernel, Mapped)
    return not (is_deep or surrogate.optimizer or getattr(surrogate, "warp", None))


def why_no_gradients(surrogate: Surrogate, space: Space) -> str | None:
    """What keeps a study from using gradients, with the remedy."""
    if (surrogate := suited(surrogate, space)).takes_gradients:
        return None
    if not getattr(kernel := getattr(surrogate, "kernel", None), "is_smooth", True):
        return f"The kernel {kernel} is too rough to have gradients; use one such as Matern52."
    return (
        f"{type(surrogate).__name__} cannot use gradients; leave them out, or use an exact "
        "Gaussian process, such as the surrogate 'auto', 'structured', 'kriging' or 'gp'."
    )
