"""Other names, which programs and stored files use."""

from typing import Any

from jaxsample.errors import InputError, whole_number
from jaxsample.kernels import Kernel
from jaxsample.surrogates.structured import Structured


def thorough(surrogate: Any, params: Any) -> Any:
    """`surrogate.thorough`, by the name that also reaches an override of its alias."""
    return surrogate.exacting(params)


class GradientEnhanced(Structured):
    """`Structured`, which learns from `Data.gradient` as every exact Gaussian process does.

    This one refuses a kernel that is too rough for that.
    """

    def __init__(
        self, kernel: Kernel | None = None, most_derivatives: int = 4096, **settings: Any
    ) -> None:
        super().__init__(kernel, most_derivatives=most_derivatives, **settings)
        whole_number("most_derivatives", most_derivatives, 1)
        if not self.takes_gradients:
            raise InputError(f"The kernel {kernel} is too rough to have gradients; use Matern52.")
