"""Gaussian processes trained by maximum likelihood."""

import math
from dataclasses import field
from typing import Any, Literal

import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxsample.errors import InputError, true_or_false, whole_number
from jaxsample.kernels import Kernel, Matern32, Matern52, SquaredExponential, UnknownLevel
from jaxsample.numerics.data import Data, Scaling
from jaxsample.numerics.pytree import static
from jaxsample.surrogates.core import starts
from jaxsample.surrogates.core.exact import Hyperparameters, Params, Posterior
from jaxsample.surrogates.core.fitted import FittedGP, checked_kernel
from jaxsample.surrogates.core.objective import Objective
from jaxsample.warps import Warp

_FIRST_NOISE, _NOISES = 1e-4, (1e-10, 1e2)


class GP(FittedGP):
    """A Gaussian process. The defaults are those of Lämmle et al. (2023).

    It also learns from `Data.gradient`, any part of which may be missing, if its kernel is smooth.

    Args:
        kernel: the covariance function, whose hyperparameters are all fitted.
        warp: a map of the output that is fitted with them, such as `js.warps.Asinh()`.
        learn_noise: also fit one noise variance. With "auto", a prior keeps it near zero unless
            it gains several nats. Known noise goes in `Data.noise`.
        optimizer: any of optax's. By default it is Newton's method or L-BFGS, within bounds.
        steps: the most that the optimiser takes from each starting point.
        restarts: how many starting points a first fit has.
        length_scale_bounds: the range of length scales, on the unit cube.
        jitter: a variance added to the diagonal, raised if the factorisation needs it.
        constant_mean: fit a constant prior mean, by generalised least squares, in place of zero.
        most_derivatives: beyond this many, only the first rows' gradients are used.

    >>> import jax
    >>> x = jnp.linspace(0, 1, 9)[:, None]
    >>> data, gp, key = Data.of(x, jnp.sin(6 * x[:, 0])), GP(), jax.random.key(0)
    >>> params = jax.jit(gp.fit)(key, gp.init(key, data), data)
    >>> posterior = jax.jit(gp.posterior)(params, data)
    >>> round(float(gp.mean(posterior, jnp.array([0.3]))), 1)
    1.0
    """

    kernel: Kernel = field(default_factory=Matern32)
    warp: Warp | None = field(default=None, kw_only=True)
    learn_noise: bool | Literal["auto"] = static(default=False, kw_only=True)
    length_scale_bounds: tuple[float, float] = static(default=(1e-6, 10.0), kw_only=True)
    restarts: int = static(default=4, kw_only=True)
    steps: int = static(default=150, kw_only=True)
    revision = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("restarts", self.restarts, 1)
        whole_number("steps", self.steps, 1)
        bounds = tuple(self.length_scale_bounds)
        if len(bounds) != 2 or not 0 < bounds[0] <= bounds[1] < math.inf:
            raise InputError(f"length_scale_bounds is {bounds}; give finite 0 < low <= high.")
        object.__setattr__(self, "length_scale_bounds", bounds)

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        noises = {"noise": _NOISES, "gradient_noise": (_NOISES[0], 1e4)}
        return {"length_scale": self.length_scale_bounds, **noises}

    def start(self, key: PRNGKeyArray, data: Data, number: Any = 0) -> Hyperparameters:
        if not isinstance(self.warp, Warp | None):
            raise InputError(f"warp is {self.warp!r}; give js.warps.Asinh(), say, or None.")
        kernel = checked_kernel(self.kernel).sized(data.dim)
        return self.assembled(kernel, _FIRST_NOISE, self.warp, data)

    def search(self, key: PRNGKeyArray, last: Params, objective: Objective) -> Hyperparameters:
        initial = self.start_like(last.hyper, key, objective.data)
        return starts.from_probes(objective, last, key, initial, self.restarts, self.steps)


class Kriging(GP):
    """Ordinary kriging: Matérn 5/2 with a length scale per input, and a constant mean.

    Args:
        uncertain_mean: add (1 − 1ᵀK⁻¹k)² / 1ᵀK⁻¹1 to the variance, for the constant's being an
            estimate (Mohammadi et al., Eq. 4). Leave-one-out errors then estimate it anew too.
    """

    kernel: Kernel = field(default_factory=lambda: Matern52(per_input=True))
    constant_mean: bool = static(default=True, kw_only=True)
    length_scale_bounds: tuple[float, float] = static(default=(1e-3, 100.0), kw_only=True)
    restarts: int = static(default=10, kw_only=True)
    uncertain_mean: bool = static(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        uncertain = true_or_false("uncertain_mean", self.uncertain_mean)
        if uncertain and not self.constant_mean:
            raise InputError("uncertain_mean is True, but no mean is fitted; set constant_mean.")
        object.__setattr__(self, "uncertain_mean", uncertain)

    def posterior(self, params: Params, data: Data) -> Posterior:
        if self.uncertain_mean:
            kernel = UnknownLevel(params.hyper.kernel)
            params = params.replace(hyper=params.hyper.replace(kernel=kernel))
        return super().posterior(params, data)


class Uncentred(GP):
    """A GP whose prior mean is zero in the user's units, as for a concentration.

    The defaults are those of Westermann, Zea and Hanebeck.
    """

    kernel: Kernel = field(default_factory=SquaredExponential)

    def scaling(self, observed: Data) -> Scaling:
        centred = Scaling.of(observed)
        return Scaling(jnp.zeros_like(centred.shift), jnp.hypot(centred.shift, centred.scale))
