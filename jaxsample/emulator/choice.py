"""The user's surrogate, in its form for a fidelity, for gradients, or for a field."""

from collections.abc import Sequence

from jaxsample import surrogates
from jaxsample.errors import InputError
from jaxsample.kernels import Kernel
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import Run
from jaxsample.spaces.space import Space
from jaxsample.surrogates import GradientEnhanced, MultiFidelity, Surrogate
from jaxsample.surrogates.auto import Auto
from jaxsample.surrogates.enhanced.blocks import is_smooth
from jaxsample.surrogates.gp import GP, Kriging
from jaxsample.surrogates.structured import Structured

_WITH_A_KERNEL = (Auto, Structured, GP, Kriging)
_REMEDY = "use the surrogate 'auto', 'structured', 'kriging' or 'gp'"


def suited(surrogate: Surrogate, space: Space, outputs: Outputs, runs: Sequence[Run]) -> Surrogate:
    if space.ladder:
        levels = len(space.ladder.rungs)
        if isinstance(surrogate, MultiFidelity):
            return surrogate.replace(levels=levels)
        return MultiFidelity(_kernel(surrogate), levels, learn_noise=surrogate.learn_noise)  # type: ignore[attr-defined]
    if any(run.gradient for run in runs) and not why_no_gradients(surrogate, space, outputs):
        if isinstance(surrogate, GradientEnhanced):
            return surrogate
        return GradientEnhanced(_kernel(surrogate), learn_noise=surrogate.learn_noise)  # type: ignore[attr-defined]
    if outputs.share_a_basis and isinstance(surrogate, Auto):
        return surrogate.structured  # most modes are rough, and would each start an ensemble
    return surrogate


def _kernel(surrogate: Surrogate) -> Kernel | None:
    return getattr(surrogate, "kernel", None)


def check(surrogate: Surrogate, space: Space, outputs: Outputs | None) -> None:
    """Refuse what cannot be modelled, whatever the runs will be."""
    name = type(surrogate).__name__
    if not space.ladder:
        if isinstance(surrogate, surrogates.MultiFidelity):
            raise InputError(f"{name} needs a fidelity; give one input `levels` and their `cost`.")
    elif type(surrogate) not in (*_WITH_A_KERNEL, MultiFidelity):
        raise InputError(f"{name} cannot model the fidelity {space.ladder.name!r}; {_REMEDY}.")
    elif outputs and outputs.sizes:
        raise InputError(
            f"The fidelity {space.ladder.name!r} cannot be combined with an output that has a "
            f"size, such as {next(iter(outputs.sizes))!r}; drop `cost`, to make it a plain input."
        )


def why_no_gradients(surrogate: Surrogate, space: Space, outputs: Outputs | None) -> str | None:
    """What keeps a study from using gradients, with the remedy."""
    if space.ladder:
        return (
            f"Gradients cannot be combined with the fidelity {space.ladder.name!r}; leave them "
            "out, or drop `cost`."
        )
    if outputs and outputs.share_a_basis:
        return (
            "Gradients cannot be combined with an output that has a size, or with over 50 "
            "outputs; leave them out."
        )
    if type(surrogate) not in (*_WITH_A_KERNEL, GradientEnhanced):
        return f"{type(surrogate).__name__} cannot use gradients; leave them out, or {_REMEDY}."
    if not is_smooth(kernel := _kernel(surrogate)):
        return f"The kernel {kernel} is too rough to have gradients; use one such as Matern52."
    return None
