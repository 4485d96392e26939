"""The user's surrogate, in its form for a fidelity or for gradients."""

from collections.abc import Sequence
from typing import Any

from jaxsample.errors import InputError
from jaxsample.kernels import Mapped
from jaxsample.spaces.runs import Run
from jaxsample.spaces.space import Space
from jaxsample.surrogates import GradientEnhanced, MultiFidelity, Surrogate
from jaxsample.surrogates.auto import Auto
from jaxsample.surrogates.gp import GP, Kriging
from jaxsample.surrogates.structured import Structured

# A cheap level's relative error. The target's few runs leave about as much, so an ensemble that
# lowered it would only keep the user waiting.
_GOOD_ENOUGH_BELOW = 0.03


def suited(surrogate: Any, space: Space, runs: Sequence[Run] = ()) -> Surrogate:
    """With gradients or levels, a plain Gaussian process lends its kernel to `Structured`'s fit.

    That has a prior, without which few runs are soon taken for noise. With a fidelity, any other
    surrogate models the lowest level.
    """
    settings: dict[str, Any] = {"learn_noise": getattr(surrogate, "learn_noise", "auto")}
    most = getattr(surrogate, "most_derivatives", MultiFidelity.most_derivatives)
    if not space.fidelity:
        if isinstance(surrogate, MultiFidelity):
            raise InputError(
                "MultiFidelity needs a fidelity; give one input `levels` and their `cost`."
            )
        is_sloped = surrogate.takes_gradients and any(run.gradient for run in runs)
        if is_sloped and isinstance(surrogate, GP) and _is_plain(surrogate):
            return Structured(surrogate.kernel, most_derivatives=most, **settings)
        return surrogate
    levels = len(space.fidelity.in_order)
    if isinstance(surrogate, MultiFidelity):
        return surrogate.replace(levels=levels)
    if isinstance(surrogate, Auto) and surrogate.good_enough == Auto.good_enough:
        surrogate = surrogate.replace(good_enough=_GOOD_ENOUGH_BELOW)
    settings |= {"kernel": surrogate.kernel} if _is_plain(surrogate) else {"lowest": surrogate}
    most = min(most, MultiFidelity.most_derivatives)
    return MultiFidelity(levels=levels, most_derivatives=most, **settings)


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
