"""All levels as one Gaussian process, so that each sample informs every level.

In latent values, level l is c + ρu(x) + δ(x, u(x)) + s(x) e(x). There u is what the levels below
predict, e is the error of that prediction, and s is the slope by u. With u and s held this is
linear in the δs, so it is exact inference on points that have been *lifted*: given their u at each
level, and their loading on each δ. A derivative is one along the lifted point's path.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxsample.kernels import Kernel, Matern32
from jaxsample.numerics.arrays import select, take, tiled, total
from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.surrogates.core.latent import Latent
from jaxsample.surrogates.mixture import blended
from jaxsample.surrogates.multifidelity.level import Level

Lifted = Float[Array, "dim+2*levels"]  # the inputs, and then each level's u and loading

_WIDEST = 100.0  # the greatest factor on the lowest level's standard deviation


class Stacked(Kernel):
    """Σₗ aₗ a′ₗ kₗ, between lifted points, whose loadings are the aₗ."""

    kernels: tuple[Kernel, ...]  # but for the lowest, they are `Linked`
    overlooked: tuple[Scalar, ...]

    @classmethod
    def of(cls, levels: tuple[Level, ...]) -> "Stacked":
        return cls(tuple(e.gp.hyper.kernel for e in levels), tuple(e.overlooked for e in levels))

    def against(self, x: Lifted, columns: Float[Array, "lifted n"]) -> Float[Array, "n"]:
        dim = len(x) - 2 * len(self.kernels)

        def term(level: int) -> Array:
            u, loading, kernel = dim + 2 * level, dim + 2 * level + 1, self.kernels[level]
            if not level:
                return x[loading] * columns[loading] * kernel.against(x[:dim], columns[:dim])
            own = kernel.against(jnp.append(x[:dim], x[u]), jnp.vstack([columns[:dim], columns[u]]))
            rough = Matern32(math.sqrt(dim / 12)).against(x[:dim], columns[:dim])
            return x[loading] * columns[loading] * (own + self.overlooked[level] * rough)

        return total(map(term, range(len(self.kernels))))

    def __call__(self, a: Lifted, b: Lifted) -> Scalar:
        return self.against(a, b[:, None])[0]

    def gram(self, columns: Float[Array, "lifted n"]) -> Float[Array, "n n"]:
        return tiled(lambda x: self.against(x, columns), columns.T)


class Posterior(Pytree):
    levels: tuple[Level, ...]
    stages: tuple[Latent, ...]  # each given the samples up to its level
    lowest: Any  # None, or another surrogate of the lowest level, its posterior and its share
    numbers: Int[Array, "capacity"]  # each sample's level
    y: Float[Array, "capacity"]

    def of_level(self, number: Index, function: Any) -> Any:
        """`function` of the level with this number, or of the highest if there is none."""
        each = jax.tree.map(lambda *leaves: jnp.stack(leaves), *map(function, self.levels))
        return take(each, jnp.minimum(number, len(self.levels) - 1))

    def lifted(
        self, inputs: Point, number: Array, is_sample: bool = False
    ) -> tuple[Lifted, Scalar]:
        """A point on a level, lifted for the latest stage, and its latent prior mean.

        For a sample it is lifted for the next stage.
        """
        lowest = self.levels[0].gp
        lifted, prior = jnp.append(inputs, jnp.array([0, 1]) * lowest.calibration), lowest.constant
        learnt = None
        if self.lowest is not None and self.stages:
            *corrected, learnt = self._corrected(lifted)
            lifted, prior = select(is_sample & (number == 0), [lifted, prior], corrected)
        for level, below in enumerate(self.stages[: len(self.stages) + is_sample - 1], 1):
            learnt = below.mean(lifted) if level > 1 or learnt is None else learnt
            raised = self._raised(level, lifted, prior, learnt)
            lifted, prior = select(number >= level, raised, (jnp.pad(lifted, (0, 2)), prior))
        return lifted, prior

    def lifted_samples(self, data: Data) -> Data:
        """For the next stage, less their prior means."""

        def lift(row: tuple[Point, Array]) -> tuple[Any, Any]:
            at = partial(self.lifted, number=row[1], is_sample=True)
            return at(row[0]), None if data.gradient is None else jax.jacfwd(at)(row[0])

        (lifted, prior), slopes = tiled(lift, (data.x, self.numbers))
        data = data.replace(x=lifted, y=data.y - prior)
        if slopes is None:
            return data
        return data.replace(gradient=data.gradient - slopes[1], directions=slopes[0])

    def _corrected(self, lifted: Lifted) -> tuple[Lifted, Scalar, Scalar]:
        """So that the lowest level has the other surrogate's mean and variance."""
        (surrogate, posterior, share), gp = self.lowest, self.levels[0].gp
        mean, variance = surrogate.predict(posterior, lifted[:-2])
        wanted, slope = gp.hyper.warp.latent(mean)  # type: ignore[union-attr]
        learnt, own = self.stages[0].predict(lifted)
        others = wanted, slope**2 * variance
        wanted, variance = blended((gp.constant + learnt, own), others, share)
        floor = jnp.finfo(lifted.dtype).eps ** 0.5
        widening = jnp.sqrt((variance + floor) / (own + floor)).clip(1 / _WIDEST, _WIDEST)
        return lifted.at[-1].multiply(widening), wanted - widening * learnt, widening * learnt

    def _raised(
        self, number: int, lifted: Lifted, prior: Scalar, learnt: Scalar
    ) -> tuple[Lifted, Scalar]:
        """From the level below, whose latent mean is its prior mean plus what it has learnt."""
        level, dim = self.levels[number], len(lifted) - 2 * number
        output, gain = self.levels[number - 1].output(prior + learnt)
        u, rate = level.latent(output, level.guide)
        link = level.gp.hyper.kernel.link  # type: ignore[attr-defined]
        slope = level.slope.at(link, jnp.append(lifted[:dim], u)) * rate * gain
        scaled = lifted.at[dim + 1 :: 2].multiply(slope)
        return (
            jnp.concatenate([scaled, jnp.array([u, level.gp.calibration])]),
            level.gp.constant + level.slope.constant * u - slope * learnt,
        )
