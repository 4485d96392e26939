"""Training the levels one by one, and predicting from them all."""

from collections.abc import Callable
from dataclasses import field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsample.errors import whole_number
from jaxsample.kernels import Kernel
from jaxsample.numerics.arrays import select, tiled
from jaxsample.numerics.data import Data, Scaling
from jaxsample.numerics.pytree import Pytree, static, stored_as
from jaxsample.numerics.shapes import Point, Scalar
from jaxsample.surrogates.auto import Auto
from jaxsample.surrogates.base import MayLearnNoise, Surrogate, TakesGradients, check_parts
from jaxsample.surrogates.core.exact import NOISIER
from jaxsample.surrogates.core.fitted import checked_kernel
from jaxsample.surrogates.core.observations import Observations
from jaxsample.surrogates.multifidelity import level as training
from jaxsample.surrogates.multifidelity.joint import Posterior, Stacked
from jaxsample.surrogates.multifidelity.level import Hint, Level
from jaxsample.surrogates.optional import Compiler, Forecast, Joint, Points
from jaxsample.surrogates.structured import Structured

_FEWEST_ROWS = 64  # that a level's training is compiled for; half as many with gradients


class Params(Pytree):
    levels: tuple[Level, ...]
    lowest: Any = stored_as("lowest", optional=True, default=None)

    @property
    def is_linked(self) -> Bool[Array, ""]:
        """Whether the target has any use for the level below it."""
        return self.levels[-1].gp.hyper.kernel.link.is_on  # type: ignore[attr-defined]


class MultiFidelity(MayLearnNoise, TakesGradients):
    """Predicts each of several levels from the samples of all, which need not share any points.

    A point's last coordinate is its level: 0 for the lowest, 1 for the target, and evenly between.
    Any level's samples may have gradients.

    Args:
        kernel: for each level's own part; by default, that of `Structured` with its warps.
        levels: how many there are.
        lowest: any surrogate for the lowest level, which has the most samples. With `Auto()`, the
            levels above inherit the fronts that it finds.
        most_derivatives: beyond this many, the lower levels' gradients are the first to go.
    """

    kernel: Kernel | None = None
    levels: int = static(default=2)
    lowest: Surrogate | None = field(default=None, kw_only=True)
    most_derivatives: int = static(default=1024, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("levels", self.levels, 2)
        if self.kernel is not None:
            checked_kernel(self.kernel)
        if self.lowest is not None:
            check_parts(self.lowest)

    @property
    def _gp(self) -> Structured:
        most = self.most_derivatives
        return Structured(self.kernel, learn_noise=self.learn_noise, most_derivatives=most)

    def level_of(self, x: Float[Array, "... dim"]) -> Int[Array, "..."]:
        """The number of a point's level, from 0."""
        return (x[..., -1].clip(0, 1) * (self.levels - 1)).round().astype(np.int32)

    rung = level_of

    def _own(self, data: Data, number: int, compact: bool = False) -> Data:
        """A level's samples, first and without their last coordinate. On the host it is NumPy."""
        mask = data.mask & (self.level_of(data.x) == number)
        gradient = None if data.gradient is None else data.gradient[:, :-1]
        own = Data(data.x[:, :-1], data.y, data.noise, mask, gradient=gradient)
        rows = (~mask).argsort(stable=True)
        if compact:
            fewest = _FEWEST_ROWS // (1 if gradient is None else 2)
            rows = rows[: max(fewest, 2 ** int(mask.sum() - 1).bit_length())]
        return jax.tree.map(lambda column: column[rows], own)

    def scaling(self, observed: Data) -> Scaling:
        """That of the target's samples, once they vary."""
        target = observed.replace(
            mask=observed.mask & (self.level_of(observed.x) == self.levels - 1)
        )
        return select(target.is_varied, Scaling.of(target), Scaling.of(observed))

    def smooths(self, params: Params) -> Bool[Array, ""]:
        return self._gp.smooths(params.levels[-1].gp)

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        own = self._own(jax.tree.map(jnp.asarray, data), 0)
        levels = (training.untrained(key, self._gp, own, level > 0) for level in range(self.levels))
        return Params(tuple(levels), self.lowest and self.lowest.init(key, own))

    def fit(self, key: PRNGKeyArray, params: Params, data: Data) -> Params:
        """From the lowest level up, so that a poor one cannot spoil those above it."""
        return self._fit(None, key, params, jax.tree.map(jnp.asarray, data))

    def fit_in_stages(self, compiled: Compiler, key: PRNGKeyArray, params: Any, data: Data) -> Any:
        """Each level in no more rows than its own samples need."""
        if type(self).fit is not MultiFidelity.fit:
            return super().fit_in_stages(compiled, key, params, data)
        return self._fit(compiled, key, params, jax.device_get(data))

    def _fit(
        self, compiled: Compiler | None, key: PRNGKeyArray, last: Params, data: Data
    ) -> Params:
        stage: Callable[..., Any] = compiled or (lambda function: function)
        own, lowest = self._own(data, 0, compact=bool(compiled)), None
        if self.lowest is not None and last.lowest is not None:
            scaling, scaled = stage(_standardised)(own, last.levels[0].scaling)
            fit = self.lowest.fit if not compiled else partial(self.lowest.fit_in_stages, compiled)
            lowest = fit(key, last.lowest, scaled)
        if lowest is not None and self._shares_its_gp:
            level = Level(stage(Auto.structured_fit)(self.lowest, lowest, scaled), scaling)
        else:
            level = stage(MultiFidelity.fit_level)(self, key, last.levels[0], own, None)
        found = Params((level,), lowest)
        for number, level in enumerate(last.levels[1:], 1):
            own, below = (
                self._own(data, number, bool(compiled)),
                self.pruned(found) if compiled else found,
            )
            hint = stage(MultiFidelity.hint)(self, below, data, own.x)
            level = stage(MultiFidelity.fit_level)(self, key, level, own, hint)
            found = found.replace(levels=(*found.levels, level))
        return found

    @property
    def _shares_its_gp(self) -> bool:
        """Whether `lowest` is built on the very Gaussian process that its level needs."""
        is_alike = self.kernel is None and isinstance(self.lowest, Auto)
        return is_alike and self.lowest.learn_noise == self.learn_noise  # type: ignore[union-attr]

    def pruned(self, params: Params) -> Params:
        if self.lowest is None or params.lowest is None:
            return params
        lowest = self.lowest.pruned(params.lowest)
        return params.replace(lowest=None if self._shares_its_gp and not lowest.second else lowest)

    def fit_level(self, key: PRNGKeyArray, last: Level, own: Data, hint: Hint | None) -> Level:
        """One step of `fit`. The level's `own` samples lack the last coordinate."""
        return training.trained(key, self._gp, last, own, hint)

    def hint(self, below: Params, data: Data, inputs: Points) -> Hint:
        """What the levels that have been fitted tell the next one."""
        posterior, points = (
            self.posterior(below, data),
            jnp.pad(jnp.nan_to_num(inputs), [(0, 0), (0, 1)], constant_values=1),
        )
        lifted, mean, _, gain = tiled(partial(self._moments, posterior), points)
        covariance = gain[:, None] * posterior.stages[-1].covariance(lifted) * gain
        hint = Hint(mean, covariance, below.levels[-1].scaling)
        if data.gradient is None or not self.takes_gradients:
            return hint
        return hint.replace(gradient=tiled(jax.grad(partial(self.mean, posterior)), points)[:, :-1])

    def posterior(self, params: Params, data: Data) -> Posterior:
        data, levels = jax.tree.map(jnp.asarray, data).blanked().replace(cuts=()), params.levels
        posterior = Posterior(levels, (), None, numbers := self.level_of(data.x), data.y)
        if self.lowest is not None and params.lowest is not None:
            own = levels[0].scaling.apply(self._own(data, 0))
            posterior = posterior.replace(
                lowest=(self.lowest, self.lowest.posterior(params.lowest, own))
            )
        latent, gradient_noise = self._latent(posterior, data)
        for top in range(1, len(levels) + 1):
            below = levels[:top]
            kernel = Stacked(*zip(*((e.gp.hyper.kernel, e.overlooked) for e in below), strict=True))
            lifted = _lifted(posterior, latent.replace(mask=data.mask & (numbers < top)))
            observations = Observations.of(
                lifted, self.gradients_used(data.dim - 1), gradient_noise
            )
            stage = self._gp.solver.posterior(kernel, observations)
            posterior = posterior.replace(stages=(*posterior.stages, stage))
        return posterior

    def _latent(self, posterior: Posterior, data: Data) -> tuple[Data, Array]:
        """The data in each level's latent values and with its noise, and that of derivatives."""

        def of_sample(number: Array, y: Scalar) -> tuple[Array, ...]:
            return posterior.of_level(number, lambda e: (*e.latent(y), *_noises(e, data.dim - 1)))

        y, slope, noise, gradient_noise = jax.vmap(of_sample)(posterior.numbers, data.y)
        gradient = None
        if data.gradient is not None and self.takes_gradients:
            # Every stage has the same ones, or else the errors that it passes on would be biased.
            has_any = data.mask & jnp.isfinite(data.gradient[:, :-1]).any(axis=1)
            rank = jnp.argsort(jnp.argsort(-(posterior.numbers + 1) * has_any, stable=True))
            is_used = rank < self.gradients_used(data.dim - 1)
            gradient = jnp.where(is_used[:, None], data.gradient[:, :-1], jnp.nan)
        data = data.replace(x=data.x[:, :-1], gradient=gradient).mapped(y, slope)
        return data.replace(noise=data.noise + noise), gradient_noise

    def _moments(self, posterior: Posterior, x: Point) -> tuple[Array, Scalar, Scalar, Scalar]:
        """The lifted point, the prediction, its variance and its gain."""
        lifted, prior = posterior.lifted(x[:-1], number := self.level_of(x))
        mean, variance = posterior.stages[-1].predict(lifted)
        median, gain = posterior.of_level(number, lambda level: level.output(prior + mean))
        return lifted, median, gain**2 * variance, gain

    def _lifted(self, posterior: Posterior, points: Points) -> Array:
        return tiled(lambda x: posterior.lifted(x[:-1], self.level_of(x))[0], points)

    def predict(self, posterior: Posterior, x: Point) -> tuple[Scalar, Scalar]:
        return self._moments(posterior, x)[1:3]

    def rounding_variance(self, posterior: Posterior, x: Point) -> Scalar:
        lifted, _, _, gain = self._moments(posterior, x)
        return gain**2 * posterior.stages[-1].rounding_variance(lifted)

    def forecast(self, posterior: Posterior, points: Points, cache: bool) -> Forecast:
        """Its cache is the lifted points."""
        lifted, mean, variance, gain = tiled(partial(self._moments, posterior), points)
        return Forecast(points, mean, variance, lifted, gain=gain)

    def leave_one_out(self, posterior: Posterior) -> tuple[Array, Array]:
        """With u held, which a sample at a lower level has had a part in."""
        errors, variances = posterior.stages[-1].leave_one_out()

        def without(number: Array, y: Scalar, error: Scalar) -> tuple[Scalar, Scalar]:
            return posterior.of_level(number, lambda e: e.output(e.latent(y)[0] - error))

        predicted, gain = jax.vmap(without)(posterior.numbers, posterior.y, errors)
        return jnp.where(variances > 0, posterior.y - predicted, 0), gain**2 * variances

    def joint(self, params: Params, posterior: Posterior, points: Points) -> Joint:
        covariance = posterior.stages[-1].covariance(lifted := self._lifted(posterior, points))
        return Joint(covariance, self.noise(posterior, points, lifted))

    def noise(self, posterior: Posterior, points: Points, lifted: Array | None = None) -> Array:
        """That of `joint`, alone."""
        lifted = self._lifted(posterior, points) if lifted is None else lifted
        learnt = posterior.of_level(self.level_of(points), lambda level: _noises(level, 1)[0])
        return jax.vmap(posterior.stages[-1].jitter_at)(lifted) + learnt

    def covariance(self, params: Params, posterior: Posterior, a: Points, b: Points) -> Array:
        return posterior.stages[-1].covariance(
            self._lifted(posterior, a), self._lifted(posterior, b)
        )


def _standardised(own: Data, last: Scaling) -> tuple[Scaling, Data]:
    scaling = select(own.count > 0, Scaling.of(own), last)
    return scaling, scaling.apply(own)


def _noises(level: Level, dim: int) -> tuple[Scalar, Float[Array, "dim"]]:
    """The latent variances of the noise in a value and in its derivatives."""
    gp: Any = level.gp
    noise = gp.hyper.noise_at(gp.constant)
    of_slopes = gp.hyper.gradient_noise
    of_slopes = jnp.full(dim, NOISIER * noise) if of_slopes is None else of_slopes
    return gp.calibration**2 * noise, gp.calibration**2 * of_slopes


def _lifted(posterior: Posterior, data: Data) -> Data:
    """The samples for the next stage, less their prior means."""

    def lift(row: tuple[Point, Array]) -> tuple[Any, Any]:
        at = partial(posterior.lifted, number=row[1], is_sample=True)
        return at(row[0]), None if data.gradient is None else jax.jacfwd(at)(row[0])

    (lifted, prior), slopes = tiled(lift, (data.x, posterior.numbers))
    data = data.replace(x=lifted, y=data.y - prior)
    return (
        data
        if slopes is None
        else data.replace(gradient=data.gradient - slopes[1], directions=slopes[0])
    )
