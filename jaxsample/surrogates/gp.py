"""Gaussian processes trained by maximum likelihood."""

import math
from dataclasses import field
from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxsample.errors import InputError, check_setting, true_or_false, whole_number
from jaxsample.kernels import Kernel, Matern32, Matern52, SquaredExponential, UnknownLevel
from jaxsample.numerics.arrays import select
from jaxsample.numerics.data import Data, Scaling
from jaxsample.numerics.optimize import lbfgs, newton
from jaxsample.numerics.pytree import static
from jaxsample.numerics.shapes import Index, Scalar
from jaxsample.surrogates import gaussian
from jaxsample.surrogates.base import NEGLIGIBLE_NOISE, Joint
from jaxsample.surrogates.exact import ExactGP, Hyperparameters, Params, trimmed_loss
from jaxsample.surrogates.posterior import Posterior

Vector = Float[Array, "hyperparameters"]

_BOUNDS = {"noise": (1e-10, 1e2)}
_OTHER_BOUNDS = (1e-5, 1e5)
_PROBED_LENGTHS = (0.005, 10.0)
_PROBED_NOISE = (1e-6, 1.0)
_PROBES_PER_START = 4
_NOISE_AVERSION = 0.2  # nats per e-fold of variance: about 4 from the lower bound to 0.05
_TOLERANCE = 2e-3  # in log likelihood
_MAX_EVALUATIONS = 150
_FEW_HYPERPARAMETERS = 3  # for which Newton's method is faster than L-BFGS


class GP(ExactGP):
    """A Gaussian process. The defaults are those of Lämmle et al. (2023).

    Args:
        kernel: the covariance function, whose hyperparameters are all fitted.
        learn_noise: also fit one noise variance. With "auto", a prior keeps it near zero unless
            it gains several nats. Known noise goes in `Data.noise`.
        length_scale_bounds: the range of length scales, on the unit cube.
        restarts: how many starting points a first fit climbs from.
        jitter: a variance added to the diagonal, raised if the factorisation needs it.
        constant_mean: fit a constant prior mean, by generalised least squares, in place of zero.

    >>> x = jnp.linspace(0, 1, 9)[:, None]
    >>> data, gp, key = Data.of(x, jnp.sin(6 * x[:, 0])), GP(), jax.random.key(0)
    >>> params = jax.jit(gp.fit)(key, gp.init(key, data), data)
    >>> posterior = jax.jit(gp.posterior)(params, data)
    >>> round(float(gp.mean(posterior, jnp.array([0.3]))), 1)
    1.0
    """

    kernel: Kernel = field(default_factory=Matern32)
    learn_noise: bool | Literal["auto"] = static(default=False, kw_only=True)
    length_scale_bounds: tuple[float, float] = static(default=(1e-6, 10.0), kw_only=True)
    restarts: int = static(default=4, kw_only=True)
    revision = 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "learn_noise", checked_learn_noise(self.learn_noise))
        object.__setattr__(
            self, "constant_mean", true_or_false("constant_mean", self.constant_mean)
        )
        check_setting("jitter", self.jitter)
        whole_number("restarts", self.restarts, 1)
        bounds = tuple(self.length_scale_bounds)
        if len(bounds) != 2 or not 0 < bounds[0] <= bounds[1] < math.inf:
            raise InputError(f"length_scale_bounds is {bounds}; give finite 0 < low <= high.")
        object.__setattr__(self, "length_scale_bounds", bounds)

    @property
    def interpolates(self) -> bool:  # type: ignore[override]
        return not self.learn_noise

    def smooths(self, params: Params) -> Bool[Array, ""]:
        if self.learn_noise == "auto":
            return jnp.asarray(params.hyper.noise) > NEGLIGIBLE_NOISE
        return super().smooths(params)

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        if not isinstance(self.kernel, Kernel):
            raise InputError(f"kernel is {self.kernel!r}; give one such as js.kernels.Matern52().")
        hyper = Hyperparameters(
            self.kernel.sized(data.dim), jnp.array(1e-4) if self.learn_noise else None
        )
        hyper = jax.tree.map(lambda leaf: jnp.asarray(leaf, data.y.dtype), hyper)
        return Params(hyper, jnp.zeros((), data.y.dtype), jnp.zeros((), jnp.int32))

    def fit(self, key: PRNGKeyArray, params: Params, data: Data) -> Params:
        """Climb the likelihood from `params`, and from the best of some random probes.

        The probes let a warm start leave an optimum that more data has made a poor one.
        """
        self, params, data = jax.lax.stop_gradient((self, params, data))
        initial = self.init(key, data).hyper
        warm, unravel = ravel_pytree(jax.tree.map(jnp.log, params.hyper))
        lower, upper = self._log_bounds(initial)
        count = jnp.maximum(data.count, 1).astype(warm.dtype)

        def hyper_at(vector: Vector) -> Hyperparameters:
            return jax.tree.map(jnp.exp, unravel(vector))

        def penalty(vector: Vector) -> Scalar:
            return jnp.asarray(noise_penalty(self.learn_noise, hyper_at(vector).noise), warm.dtype)

        @trimmed_loss(data)
        def loss(vector: Vector, data: Data) -> Scalar:
            deviance = gaussian.deviance(self._system(hyper_at(vector), data))
            return (deviance / 2 + penalty(vector)) / count

        def expand(vector: Vector) -> newton.Expansion:
            value, gradient, curvature = data.trimmed(
                lambda part: gaussian.expansion(lambda v: self._system(hyper_at(v), part), vector)
            )
            extra, slope = jax.value_and_grad(penalty)(vector)
            return (
                (value / 2 + extra) / count,
                (gradient / 2 + slope) / count,
                curvature / 2 / count,
            )

        few = len(warm) <= _FEW_HYPERPARAMETERS
        minimise = partial(newton.minimise, expand) if few else partial(lbfgs.minimise, loss)

        # Few hyperparameters are searched well by the probes alone; more need a second climb.
        cold = data.count > 2 * params.fitted_on
        climbs = jnp.where(cold, self.restarts + 1, 1 if len(warm) <= 2 else 2)
        probes = jnp.where(cold, self.restarts, 1) * _PROBES_PER_START
        starts = _probes(key, initial, self.restarts * _PROBES_PER_START, probes)
        starts = jnp.clip(jnp.vstack([warm, starts]), lower, upper)

        def screen(index: Array, pool: tuple[Array, Array]) -> tuple[Array, Array]:
            """Score a start. A probe first gets the amplitude that suits it, in closed form."""
            hyper = hyper_at(starts[index])
            misfit, complexity = data.trimmed(
                lambda part: gaussian.misfit_and_complexity(self._system(hyper, part))
            )
            scale = jnp.where(index == 0, 1, jnp.clip(misfit / count, *_OTHER_BOUNDS))
            value = (misfit / scale + complexity + count * jnp.log(scale)) / 2
            value += noise_penalty(self.learn_noise, hyper.noise)
            return pool[0].at[index].set(scale), pool[1].at[index].set(value)

        def rescaled(start: Vector, scale: Scalar) -> Vector:
            hyper = hyper_at(start)
            noise = None if hyper.noise is None else hyper.noise * scale
            return jnp.log(ravel_pytree(Hyperparameters(hyper.kernel.scaled(scale), noise))[0])

        unscreened = jnp.full(len(starts), jnp.nan, warm.dtype)
        scales, values = jax.lax.fori_loop(0, probes + 1, screen, (unscreened, unscreened))
        order = jnp.argsort(
            jnp.where((jnp.arange(len(starts)) == 0) & (climbs > 1), -jnp.inf, values)
        )
        starts = jax.vmap(rescaled)(starts, scales)[order]

        def climb(rank: Array, best: tuple[Vector, Scalar]) -> tuple[Vector, Scalar]:
            found = minimise(
                starts[rank],
                lower,
                upper,
                tolerance=_TOLERANCE / count,
                max_evaluations=_MAX_EVALUATIONS,
            )
            return select(found[1] < best[1], found, best)

        # Outputs that are all zero have no likeliest hyperparameters: keep the present ones.
        climbs = jnp.where(jnp.any(data.mask & (data.y != 0)), climbs, 0)
        best, _ = jax.lax.fori_loop(0, climbs, climb, (warm, jnp.array(jnp.inf, warm.dtype)))
        params = Params(hyper_at(best), jnp.zeros_like(count), data.count.astype(jnp.int32))
        if self.constant_mean:
            return params.replace(
                constant=self.posterior(params, data).with_best_constant().constant
            )
        return params

    def _log_bounds(self, hyper: Hyperparameters) -> tuple[Vector, Vector]:
        bounds = {**_BOUNDS, "length_scale": self.length_scale_bounds}
        ranges = [
            bounds.get(_field_name(path), _OTHER_BOUNDS)
            for path, leaf in jax.tree.leaves_with_path(hyper)
            for _ in range(leaf.size)
        ]
        lower, upper = jnp.log(jnp.array(ranges, ravel_pytree(hyper)[0].dtype)).T
        return lower, upper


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

    def _for_inference(self, params: Params) -> Params:
        if not self.uncertain_mean:
            return params
        return params.replace(hyper=params.hyper.replace(kernel=UnknownLevel(params.hyper.kernel)))

    def posterior(self, params: Params, data: Data) -> Posterior:
        return super().posterior(self._for_inference(params), data)

    def condition(
        self, params: Params, posterior: Posterior, data: Data, index: Index
    ) -> Posterior:
        return super().condition(self._for_inference(params), posterior, data, index)

    def joint(self, params: Params, posterior: Posterior, points: Float[Array, "n dim"]) -> Joint:
        return super().joint(self._for_inference(params), posterior, points)


class Uncentred(GP):
    """A GP whose prior mean is zero in the user's units, as for a concentration.

    The defaults are those of Westermann, Zea and Hanebeck.
    """

    kernel: Kernel = field(default_factory=SquaredExponential)

    def scaling(self, observed: Data) -> Scaling:
        centred = Scaling.of(observed)
        return Scaling(jnp.zeros_like(centred.shift), jnp.hypot(centred.shift, centred.scale))


def checked_learn_noise(value: object) -> bool | str:
    if isinstance(value, str) and value == "auto":
        return "auto"
    return true_or_false("learn_noise", value, 'True, False or "auto"')


def noise_penalty(learn_noise: bool | str, noise: Scalar | None) -> Scalar | float:
    """Minus the log prior of the noise variance, which under "auto" favours none."""
    return _NOISE_AVERSION * jnp.log(noise) if learn_noise == "auto" and noise is not None else 0.0


def _field_name(path: jax.tree_util.KeyPath) -> str:
    return getattr(path[-1], "name", "")


def _probes(key: PRNGKeyArray, initial: Hyperparameters, size: int, used: Array) -> Array:
    """Random log hyperparameters. The length scales of the first `used` span their usual range."""
    leaves = jax.tree.leaves_with_path(initial)
    names = np.array([_field_name(path) for path, leaf in leaves for _ in range(leaf.size)])
    centre = jnp.log(ravel_pytree(initial)[0])
    uniform = jax.random.uniform(key, (size, len(names) + 2), centre.dtype)
    offset, anisotropy, uniform = uniform[0, 0], uniform[:, 1:2], uniform[:, 2:]
    is_length = names == "length_scale"

    def between(limits: tuple[float, float], fraction: Array) -> Array:
        return math.log(limits[0]) + fraction * math.log(limits[1] / limits[0])

    scatter = 3 * (uniform - 0.5)
    lengths = between(_PROBED_LENGTHS, (jnp.arange(size)[:, None] + offset) / used)
    if is_length.sum() > 1:  # some probes are nearly isotropic, and others far from it
        lengths += 3 * anisotropy * scatter
    others = jnp.where(names == "noise", between(_PROBED_NOISE, uniform), centre + scatter)
    return jnp.where(is_length, lengths, others)
