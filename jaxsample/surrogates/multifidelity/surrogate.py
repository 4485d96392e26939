"""Training the levels one by one, and predicting from them all."""

from dataclasses import field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsample.errors import whole_number
from jaxsample.kernels import Kernel
from jaxsample.numerics.arrays import select, take, tiled
from jaxsample.numerics.data import Data, Scaling
from jaxsample.numerics.pytree import static
from jaxsample.numerics.shapes import Point, Scalar
from jaxsample.surrogates.auto import Auto
from jaxsample.surrogates.base import MayLearnNoise, Surrogate, TakesGradients, check_parts
from jaxsample.surrogates.core.observations import Observations
from jaxsample.surrogates.multifidelity import level as training
from jaxsample.surrogates.multifidelity.joint import Posterior, Stacked
from jaxsample.surrogates.multifidelity.level import Hint, Level
from jaxsample.surrogates.optional import Compiler, Forecast, Joint, Points
from jaxsample.surrogates.structured import Structured

Params = tuple[Level, ...]

_FEWEST_ROWS = 64  # that a level's training is compiled for; half as many with gradients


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
        check_parts(self.lowest or self._gp)

    @property
    def _gp(self) -> Structured:
        most = self.most_derivatives
        return Structured(self.kernel, learn_noise=self.learn_noise, most_derivatives=most)

    def level_of(self, x: Float[Array, "... dim"]) -> Int[Array, "..."]:
        """The number of a point's level, from 0."""
        return (x[..., -1].clip(0, 1) * (self.levels - 1)).round().astype(np.int32)

    rung = level_of

    def _own(self, data: Data, number: int, compact: bool = False) -> Data:
        """A level's samples, moved to the first rows. On the host it is NumPy."""
        own = data.replace(mask=data.mask & (self.level_of(data.x) == number))
        rows = (~own.mask).argsort(stable=True)
        if compact:
            fewest = _FEWEST_ROWS // (1 if data.gradient is None else 2)
            rows = rows[: max(fewest, 2 ** int(own.mask.sum() - 1).bit_length())]
        return take(own, rows)

    def scaling(self, observed: Data) -> Scaling:
        """That of the target's samples, once they vary."""
        target = self._own(jax.tree.map(jnp.asarray, observed), self.levels - 1)
        return select(target.is_varied, Scaling.of(target), Scaling.of(observed))

    def smooths(self, params: Params) -> Bool[Array, ""]:
        return self._gp.smooths(params[-1].gp)

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        own = _inputs(self._own(jax.tree.map(jnp.asarray, data), 0))
        lowest, linked = (training.untrained(key, self._gp, own, link) for link in (False, True))
        lowest = lowest.replace(other=self.lowest and self.lowest.init(key, own))
        return lowest, *[linked] * (self.levels - 1)

    def fit(self, key: PRNGKeyArray, params: Params, data: Data) -> Params:
        """From the lowest level up, so that a poor one cannot spoil those above it."""
        return self._fit(None, key, params, jax.tree.map(jnp.asarray, data))

    def fit_in_stages(self, compiled: Compiler, key: PRNGKeyArray, params: Any, data: Data) -> Any:
        """Each level in no more rows than its own samples need."""
        if type(self).fit is not MultiFidelity.fit:
            return super().fit_in_stages(compiled, key, params, data)
        return self._fit(compiled, key, params, jax.device_get(data))

    def _fit(self, compiled: Any, key: PRNGKeyArray, last: Params, data: Data) -> Params:
        stage = compiled or (lambda function: function)
        own, other = _inputs(self._own(data, 0, compact=bool(compiled))), None
        if self.lowest is not None and last[0].other is not None:
            scaling, scaled = stage(training.standardised)(own, last[0])
            fit = partial(self.lowest.fit_in_stages, compiled) if compiled else self.lowest.fit
            other = fit(key, last[0].other, scaled)
        if other is not None and self._shares_its_gp:
            lowest = Level(stage(Auto.structured_fit)(self.lowest, other, scaled), scaling)
        else:
            lowest = stage(MultiFidelity.fit_level)(self, key, last[0], own, None)
        levels: Params = (lowest.replace(other=other),)
        for number, level in enumerate(last[1:], 1):
            own = self._own(data, number, compact=bool(compiled))
            below = self.pruned(levels) if compiled else levels
            hint = stage(MultiFidelity.hint)(self, below, data, own.x)
            levels += (stage(MultiFidelity.fit_level)(self, key, level, _inputs(own), hint),)
        return levels

    @property
    def _shares_its_gp(self) -> bool:
        """Whether `lowest` is built on the very Gaussian process that its level needs."""
        is_alike = self.kernel is None and isinstance(self.lowest, Auto)
        return is_alike and self.lowest.learn_noise == self.learn_noise  # type: ignore[union-attr]

    def pruned(self, params: Params) -> Params:
        is_idle = self._shares_its_gp and params[0].other and not float(params[0].other.share)
        return (params[0].replace(other=None), *params[1:]) if is_idle else params

    def fit_level(self, key: PRNGKeyArray, last: Level, own: Data, hint: Hint | None) -> Level:
        """One step of `fit`. The level's `own` samples lack the last coordinate."""
        return training.trained(key, self._gp, last, own, hint)

    def hint(self, below: Params, data: Data, points: Points) -> Hint:
        """What the levels that have been fitted tell the next one."""
        posterior = self.posterior(below, data)
        points = jnp.nan_to_num(points).at[:, -1].set(1)
        lifted, mean, _, gain = tiled(partial(self._moments, posterior), points)
        covariance = gain[:, None] * posterior.stages[-1].covariance(lifted) * gain
        hint = Hint(mean, covariance, below[-1].scaling)
        if data.gradient is None or not self.takes_gradients:
            return hint
        return hint.replace(gradient=tiled(jax.grad(partial(self.mean, posterior)), points)[:, :-1])

    def posterior(self, params: Params, data: Data) -> Posterior:
        data = jax.tree.map(jnp.asarray, data).blanked()
        levels = tuple(level.replace(other=None) for level in params)
        numbers, gradients = self.level_of(data.x), self.gradients_used(data.dim - 1)
        lowest = None
        if self.lowest is not None and params[0].other is not None:
            other, own, share = self.lowest, params[0].other, 1.0
            if self._shares_its_gp:
                other, own, share = other.fronts, own.second, own.share  # type: ignore[attr-defined]
            if own is not None and data.capacity <= other.max_samples:
                samples = levels[0].scaling.apply(_inputs(self._own(data, 0)))
                lowest = other, other.posterior(own, samples), share
        posterior = Posterior(levels, (), lowest, numbers, data.y)

        def of_sample(number: Array, y: Scalar) -> tuple[Array, ...]:
            return posterior.of_level(number, lambda e: (*e.latent(y), *e.noises(data.dim - 1)))

        y, slope, noise, gradient_noise = jax.vmap(of_sample)(numbers, data.y)
        # Every stage has the same gradients, or else the errors that it passes on would be biased.
        data = _inputs(data if gradients else data.replace(gradient=None)).mapped(y, slope)
        data = data.replace(noise=data.noise + noise).with_few_gradients(gradients, -numbers)
        for top in range(1, len(levels) + 1):
            lifted = posterior.lifted_samples(data.replace(mask=data.mask & (numbers < top)))
            observations = Observations.of(lifted, gradients, gradient_noise)
            stage = self._gp.solver.posterior(Stacked.of(levels[:top]), observations)
            posterior = posterior.replace(stages=(*posterior.stages, stage))
        return posterior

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
        dim = points.shape[1] - 1
        learnt = posterior.of_level(self.level_of(points), lambda level: level.noises(dim)[0])
        return jax.vmap(posterior.stages[-1].jitter_at)(lifted) + learnt

    def covariance(self, params: Params, posterior: Posterior, a: Points, b: Points) -> Array:
        a, b = self._lifted(posterior, a), self._lifted(posterior, b)
        return posterior.stages[-1].covariance(a, b)


def _inputs(data: Data) -> Data:
    gradient = None if data.gradient is None else data.gradient[:, :-1]
    return Data(data.x[:, :-1], data.y, data.noise, data.mask, gradient=gradient)
