"""All levels as one Gaussian process, so that each sample informs every level.

In latent values, level l is c + ρu(x) + δ(x, u(x)) + s(x) e(x). There u is what the levels below
predict, e is the error of that prediction, and s is the slope by u. With u and s held this is
linear in the δs, so it is exact inference on points that have been *lifted*: given their u at each
level, and their loading on each δ.
"""

import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsample.errors import whole_number
from jaxsample.kernels import Kernel, Matern32
from jaxsample.numerics.arrays import dot, select, take, tiled, total
from jaxsample.numerics.data import Data, Scaling
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Point, Scalar
from jaxsample.surrogates import exact, warped
from jaxsample.surrogates.base import NEGLIGIBLE_NOISE, Forecast, Joint
from jaxsample.surrogates.multifidelity import level as training
from jaxsample.surrogates.multifidelity.level import Hint, Level
from jaxsample.surrogates.multifidelity.link import Link
from jaxsample.surrogates.searched import Searched

Params = tuple[Level, ...]
Lifted = Float[Array, "dim+2*levels"]  # the inputs, and then each level's u and loading

_LATENT = warped.Latent(jitter=1e-12)


class Ladder(Kernel):
    """Σₗ aₗ a′ₗ kₗ, between lifted points, whose loadings are the aₗ."""

    kernels: tuple[Kernel, ...]
    links: tuple[Link, ...]  # the lowest level has none
    overlooked: tuple[Scalar, ...]  # likewise

    def against(self, x: Lifted, columns: Float[Array, "lifted n"]) -> Float[Array, "n"]:
        dim = len(x) - 2 * len(self.kernels)

        def term(level: int) -> Array:
            u, loading = dim + 2 * level, dim + 2 * level + 1
            own = self.kernels[level].against(x[:dim], columns[:dim])
            if level:
                guided = (jnp.vstack([each[:dim], each[u]]) for each in (x[:, None], columns))
                own += self.links[level - 1].between(*guided)
                rough = Matern32(math.sqrt(dim / 12)).against(x[:dim], columns[:dim])
                own += self.overlooked[level - 1] * rough
            return x[loading] * columns[loading] * own

        return total(map(term, range(len(self.kernels))))

    def __call__(self, a: Lifted, b: Lifted) -> Scalar:
        return self.against(a, b[:, None])[0]

    def gram(self, columns: Float[Array, "lifted n"]) -> Float[Array, "n n"]:
        return tiled(lambda x: self.against(x, columns), columns.T)


class Posterior(Pytree):
    levels: Params
    stages: tuple[exact.Posterior, ...]  # each given the samples up to its level
    rungs: Int[Array, "capacity"]  # each sample's level
    y: Float[Array, "capacity"]

    def level(self, rung: Array) -> Level:
        return take(jax.tree.map(lambda *leaves: jnp.stack(leaves), *self.levels), rung)


class MultiFidelity(Searched):
    """Predicts each of several levels from the samples of all, which need not share any points.

    A point's last coordinate is its level: 0 for the lowest, 1 for the target, and evenly between.

    Args:
        kernel: for each level's own part; by default, that of `Structured` with its warps.
        levels: how many there are.
    """

    levels: int = static(default=2)

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("levels", self.levels, 2)

    def rung(self, x: Float[Array, "... dim"]) -> Int[Array, "..."]:
        """The number of a point's level, from 0."""
        return jnp.round(x[..., -1].clip(0, 1) * (self.levels - 1)).astype(jnp.int32)

    def _own(self, data: Data, rung: int) -> Data:
        return data.replace(x=data.x[:, :-1], mask=data.mask & (self.rung(data.x) == rung))

    def scaling(self, observed: Data) -> Scaling:
        """That of the target's samples, once they vary."""
        target = self._own(observed, self.levels - 1)
        return select(warped.is_varied(target), Scaling.of(target), Scaling.of(observed))

    def smooths(self, params: Params) -> Bool[Array, ""]:
        return self.noise_at(params[-1].unknowns.own) > NEGLIGIBLE_NOISE

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        return (training.untrained(key, self, self._own(data, 0)),) * self.levels

    def fit(self, key: PRNGKeyArray, params: Params, data: Data) -> Params:
        """From the lowest level up, so that a poor one cannot spoil those above it."""
        levels: Params = ()
        for rung, last in enumerate(params):
            hint = self.hint(levels, data, data.x) if levels else None
            levels += (self.fit_level(key, last, self._own(data, rung), hint),)
        return levels

    def fit_level(self, key: PRNGKeyArray, last: Level, own: Data, hint: Hint | None) -> Level:
        """One step of `fit`. The level's `own` samples lack the last coordinate."""
        return training.trained(key, self, last, own, hint)

    def hint(self, below: Params, data: Data, points: Float[Array, "n dim"]) -> Hint:
        """What the levels that have been fitted tell the next one."""
        posterior = self.posterior(below, data)
        latent = posterior.stages[-1]
        lifted, prior = tiled(functools.partial(self._lifted, posterior), points)
        mean, gain = below[-1].output(prior + tiled(lambda z: _LATENT.mean(latent, z), lifted))
        covariance = _LATENT.joint(_latent_params(latent.kernel, gain), latent, lifted).covariance
        return Hint(mean, gain[:, None] * covariance * gain, below[-1].scaling)

    def posterior(self, params: Params, data: Data) -> Posterior:
        data, dim = data.blanked().replace(cuts=(), gradient=None), data.dim - 1
        posterior = Posterior(params, (), rungs := self.rung(data.x), data.y)
        own = jax.vmap(posterior.level)(rungs.clip(max=len(params) - 1))
        y, slope = jax.vmap(Level.latent)(own, data.y)
        noise = data.noise * slope**2 + self._noise(own)
        kernels = tuple(self.kernel_at(level.unknowns.own, dim) for level in params)
        links = tuple(level.unknowns.link for level in params[1:])
        overlooked = tuple(level.overlooked for level in params[1:])

        lifted, prior = jax.vmap(lambda x: _lowest(params[0], x[:-1]))(data.x)
        for rung in range(len(params)):
            if rung:
                climb = functools.partial(_climbed, params, posterior.stages)
                lifted, prior = tiled(lambda row: climb(*row), (lifted, prior, rungs))  # noqa: B023
            kernel = Ladder(kernels[: rung + 1], links[:rung], overlooked[:rung])
            samples = Data(lifted, y - prior, noise, data.mask & (rungs <= rung))
            stage = _LATENT.posterior(_latent_params(kernel, y), samples)
            posterior = posterior.replace(stages=(*posterior.stages, stage))
        return posterior

    def _noise(self, level: Level) -> Array:
        return self.noise_at(level.unknowns.own) * level.calibration**2

    def _lifted(self, posterior: Posterior, x: Point) -> tuple[Lifted, Scalar]:
        """The lifted point, and its latent prior mean."""
        state = _lowest(posterior.levels[0], x[:-1])
        for rung in range(1, len(posterior.stages)):
            state = _climbed(posterior.levels, posterior.stages[:rung], *state, self.rung(x))
        return state

    def _moments(self, posterior: Posterior, x: Point) -> tuple[Scalar, Scalar, Scalar]:
        lifted, prior = self._lifted(posterior, x)
        mean, variance = _LATENT.predict(posterior.stages[-1], lifted)
        median, gain = posterior.level(self.rung(x)).output(prior + mean)
        return median, gain**2 * variance, gain

    def predict(self, posterior: Posterior, x: Point) -> tuple[Scalar, Scalar]:
        return self._moments(posterior, x)[:2]

    def rounding_variance(self, posterior: Posterior, x: Point) -> Scalar:
        floor = _LATENT.rounding_variance(posterior.stages[-1], self._lifted(posterior, x)[0])
        return self._moments(posterior, x)[2] ** 2 * floor

    def forecast(
        self, posterior: Posterior, points: Float[Array, "n dim"], cache: bool
    ) -> Forecast:
        mean, variance, gain = tiled(functools.partial(self._moments, posterior), points)
        return Forecast(points, mean, variance, gain=gain)

    def leave_one_out(self, posterior: Posterior) -> tuple[Array, Array]:
        """With u held, which a sample at a lower level has had a part in."""
        errors, variances = _LATENT.leave_one_out(posterior.stages[-1])
        own = jax.vmap(posterior.level)(posterior.rungs)
        latent = jax.vmap(Level.latent)(own, posterior.y)[0]
        predicted, gain = jax.vmap(Level.output)(own, latent - errors)
        return jnp.where(posterior.stages[-1].mask, posterior.y - predicted, 0), gain**2 * variances

    def joint(self, params: Params, posterior: Posterior, points: Float[Array, "n dim"]) -> Joint:
        latent = posterior.stages[-1]
        lifted = tiled(functools.partial(self._lifted, posterior), points)[0]
        joint = _LATENT.joint(_latent_params(latent.kernel, points), latent, lifted)
        return joint.replace(noise=self.noise(posterior, points))

    def noise(self, posterior: Posterior, points: Float[Array, "n dim"]) -> Float[Array, "n"]:
        """That of `joint`, alone."""
        latent = posterior.stages[-1]
        lifted = tiled(functools.partial(self._lifted, posterior), points)[0]
        jitter = _LATENT.jitter_for(jax.vmap(latent.kernel.diagonal)(lifted), points.dtype)
        learnt = self._noise(jax.vmap(posterior.level)(self.rung(points)))
        return latent.jitter_factor * jitter + learnt

    def covariance(self, params: Params, posterior: Posterior, a: Array, b: Array) -> Array:
        latent = posterior.stages[-1]
        a, b = (tiled(functools.partial(self._lifted, posterior), each)[0] for each in (a, b))
        return _LATENT.covariance(_latent_params(latent.kernel, a), latent, a, b)


def _latent_params(kernel: Kernel, like: Array) -> exact.Params:
    return exact.Params(
        exact.Hyperparameters(kernel, None), jnp.zeros((), like.dtype), jnp.int32(0)
    )


def _lowest(level: Level, inputs: Point) -> tuple[Lifted, Scalar]:
    return jnp.append(inputs, jnp.array([0, 1]) * level.calibration), level.constant


def _climbed(
    levels: Params, below: Sequence[exact.Posterior], lifted: Lifted, prior: Scalar, rung: Array
) -> tuple[Lifted, Scalar]:
    """A point lifted to the level above those `below`, unless its own `rung` is among them."""
    lower, level = levels[len(below) - 1 : len(below) + 1]
    dim, learnt = (
        len(lifted) - 2 * len(below),
        dot(below[-1].covariances(lifted), below[-1].weights),
    )
    output, gain = lower.output(prior + learnt)
    u, rate = level.guidance(output)
    slope = level.slope.at(level.unknowns.link, jnp.append(lifted[:dim], u)) * rate * gain
    scaled = lifted.at[dim + 1 :: 2].multiply(slope)
    climbed = (
        jnp.concatenate([scaled, jnp.stack([u, level.calibration])]),
        level.constant + level.slope.constant * u - slope * learnt,
    )
    return select(rung >= len(below), climbed, (jnp.pad(lifted, (0, 2)), prior))
