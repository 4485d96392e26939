"""What the loop asks of a surrogate, and the settings that several have in common."""

from typing import Any, ClassVar, Literal

from jaxtyping import PRNGKeyArray

from jaxsample.errors import InputError, true_or_false, whole_number
from jaxsample.numerics.data import Data
from jaxsample.numerics.optimize.training import check_optimizer
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Point, Scalar
from jaxsample.surrogates.optional import Abilities, Diagnostics, Shortcuts, Training
from jaxsample.surrogates.optional import Forecast as Forecast
from jaxsample.surrogates.optional import Joint as Joint

NEGLIGIBLE_NOISE = 1e-6  # a variance of standardised outputs


class Surrogate(Pytree, Abilities, Diagnostics, Training, Shortcuts):
    """A probabilistic model, as four pure functions of two pytrees.

    `params` is what training finds; its shapes do not depend on the amount of data. `posterior` is
    what predictions need, given `params` and the data. Inputs lie on the unit cube and outputs are
    standardised. All else is optional, and has a default.
    """

    # The most samples that a study will fit it on.
    max_samples: ClassVar[int] = 5000
    # Whether `params` hold what the data says, so that leaving a row out takes a new fit.
    memorises: ClassVar[bool] = False
    # Whether its variance vanishes at a sample without noise, whatever the fit.
    interpolates: ClassVar[bool] = True
    # Whether it reads `Data.gradient`.
    takes_gradients: ClassVar[bool] = False
    # Raised with each change to its results, so that a sweep can tell its older runs.
    revision: ClassVar[int] = 1

    def __post_init__(self) -> None:
        """Each class with settings checks its own."""

    def init(self, key: PRNGKeyArray, data: Data) -> Any:
        """Untrained parameters, for data of this dimension and dtype."""
        raise NotImplementedError

    def fit(self, key: PRNGKeyArray, params: Any, data: Data) -> Any:
        """Parameters trained on `data`, starting from `params`."""
        raise NotImplementedError

    def posterior(self, params: Any, data: Data) -> Any:
        """The model given `data`, with the parameters held."""
        raise NotImplementedError

    def predict(self, posterior: Any, x: Point) -> tuple[Scalar, Scalar]:
        """The mean and variance of the noise-free function at one point."""
        raise NotImplementedError


class MayLearnNoise(Surrogate):
    """With "auto", a prior keeps the noise variance near zero unless it gains several nats."""

    learn_noise: bool | Literal["auto"] = static(default="auto", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.learn_noise, str) and self.learn_noise == "auto"):
            learns = true_or_false("learn_noise", self.learn_noise, 'True, False or "auto"')
            object.__setattr__(self, "learn_noise", learns)

    @property
    def interpolates(self) -> bool:  # type: ignore[override]
        return not self.learn_noise


class TakesGradients(Surrogate):
    """Time grows with the cube of the derivatives, so only those of the first rows are used."""

    most_derivatives: int = static(default=4096, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("most_derivatives", self.most_derivatives, 0)

    @property
    def takes_gradients(self) -> bool:  # type: ignore[override]
        kernel = getattr(self, "kernel", None)
        return self.most_derivatives > 0 and getattr(kernel, "is_smooth", True)

    def gradients_used(self, dim: int) -> int:
        """Of how many rows, at the most."""
        return max(1, self.most_derivatives // dim) * self.takes_gradients


class TakesOptimizer(Surrogate):
    """Any optax optimiser may train it, in place of its own."""

    optimizer: Any = static(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_optimizer(self.optimizer)


def check_parts(*parts: Any, needs: str | None = None) -> None:
    """Refuse what a combinator cannot be made of."""
    for part in parts:
        if not isinstance(part, Surrogate):
            raise InputError(f"{part!r} is not a surrogate; give one such as js.surrogates.GP().")
        if needs and not part.can(needs):
            raise InputError(f"{type(part).__name__} has no {needs}; define it, or use another.")
