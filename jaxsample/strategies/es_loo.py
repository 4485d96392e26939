"""Sampling by the expected squared leave-one-out error.

Mohammadi, Challenor, Williamson and Goodfellow, Cross-validation based adaptive sampling for
Gaussian process models, section 3.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsample import designs
from jaxsample.kernels import Kernel, Matern32, Separable
from jaxsample.numerics.arrays import ratio, tiled
from jaxsample.numerics.data import Data, Scaling
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.strategies.base import Continuous, Landscape, Scores, from_logarithms
from jaxsample.strategies.context import Context
from jaxsample.strategies.improvement import log_expected_improvement
from jaxsample.strategies.model import Model
from jaxsample.strategies.repulsion import log_repulsion
from jaxsample.surrogates.gp import GP, Kriging

SHORTEST_LENGTH = math.sqrt(-0.5 / math.log(1e-8))  # Eq. 18
_LONGEST_LENGTH = 2.0  # twice the box, as in DiceKriging, which the paper uses
_ALL_CORNERS_UP_TO = 10  # inputs; beyond that, only the corner nearest to a point repels it

_ERROR_GP = Kriging(
    Separable(Matern32(per_input=True)),
    uncertain_mean=True,
    length_scale_bounds=(SHORTEST_LENGTH, _LONGEST_LENGTH),
    restarts=2,
)


def expected_squared_error(error: Array, variance: Array) -> Array:
    """(s² + e²) / √(2s⁴ + 4s²e²): a squared error's mean over its standard deviation (Eq. 6)."""
    z2 = jnp.minimum(ratio(error**2, variance), 1 / jnp.finfo(error.dtype).eps ** 2)
    return (1 + z2) / jnp.sqrt(2 + 4 * z2)


def face_points(design: Data) -> Float[Array, "2*dim dim"]:
    """On each face of the cube, the point closest to the design."""
    sides = jnp.array([0, 1], design.x.dtype)[:, None, None]
    closest = jnp.where(design.mask[:, None], jnp.abs(design.x - sides), jnp.inf).argmin(axis=1)
    return jnp.where(jnp.eye(design.dim), sides, design.x[closest]).reshape(-1, design.dim)


class _Memory(Pytree):
    params: Any  # of the error GP
    faces: Float[Array, "2*dim dim"]
    model: Any = None
    scaling: Any = None
    highest: Any = None  # of the standardised logarithms of ES-LOO
    repulsion: Any = None  # its logarithm, at the candidates

    @property
    def kernel(self) -> Kernel:
        return self.params.hyper.kernel


class ESLOO(Continuous):
    """Expected improvement of a second GP through log ES-LOO, times a repulsion.

    The samples repel, and so do pseudo points at the corners and on the faces. Within a batch only
    the repulsion changes (section 3.3).
    """

    refine = True
    needs = ("leave_one_out",)
    max_samples = GP.max_samples
    revision = 2

    def init(self, key: PRNGKeyArray, data: Data, budget: int) -> _Memory:
        return _Memory(_ERROR_GP.init(key, data), face_points(data))

    def refit(self, key: PRNGKeyArray, memory: _Memory, context: Context) -> _Memory:
        scaling = Scaling.of(errors := _log_errors(context))
        errors = scaling.apply(errors)
        memory = memory.replace(params=_ERROR_GP.fit(key, memory.params, errors))
        return memory.replace(
            model=Model.of(_ERROR_GP, memory.params, errors, context.points, cache=True),
            scaling=scaling,
            highest=_highest(errors),
            repulsion=tiled(_repulsion(memory, context), context.points),
        )

    def condition(self, memory: _Memory, context: Context, index: Index) -> _Memory:
        # A new sample changes every leave-one-out error, not only its own.
        errors = memory.scaling.apply(_log_errors(context))
        model = memory.model.condition(errors, index)
        posterior = model.posterior.with_outputs(errors.y)
        mean = posterior.latent.means_from(model.forecast.cache)
        model = model.replace(posterior=posterior, forecast=model.forecast.replace(mean=mean))
        return self.anticipate(
            memory.replace(model=model, highest=_highest(errors)), context, index
        )

    def anticipate(self, memory: _Memory, context: Context, index: Index) -> _Memory:
        column = context.observed.x[index][:, None]
        added = jax.vmap(lambda x: log_repulsion(memory.kernel, x, column))(context.points)
        return memory.replace(repulsion=memory.repulsion + added)

    def retain(self, memory: _Memory) -> _Memory:
        return _Memory(memory.params, memory.faces)

    def scores(self, memory: _Memory, context: Context) -> Scores:
        forecast = memory.model.forecast
        improvement = log_expected_improvement(forecast.mean - memory.highest, forecast.variance)
        return from_logarithms(improvement + memory.repulsion, context)

    def landscape(self, memory: _Memory, context: Context) -> Landscape:
        repulsion = _repulsion(memory, context)

        def log_score(x: Point) -> Scalar:
            mean, variance = memory.model.predict(x)
            return log_expected_improvement(mean - memory.highest, variance) + repulsion(x)

        return log_score


def _log_errors(context: Context) -> Data:
    samples = context.samples
    logs = jnp.log(expected_squared_error(samples.loo_error, samples.loo_variance))
    return context.data.replace(y=logs, noise=jnp.zeros_like(logs), gradient=None).blanked()


def _highest(errors: Data) -> Scalar:
    return jnp.max(errors.y, where=errors.mask, initial=-jnp.inf)


def _repulsion(memory: _Memory, context: Context) -> Landscape:
    data, all_corners = context.data, context.observed.dim <= _ALL_CORNERS_UP_TO
    pseudo = [memory.faces] + ([designs.grid(2, data.dim)] if all_corners else [])
    columns = jnp.concatenate([data.x, *pseudo], dtype=data.x.dtype).T
    mask = jnp.pad(data.mask, (0, columns.shape[1] - data.capacity), constant_values=True)

    def at(x: Point) -> Scalar:
        corner = 0 if all_corners else log_repulsion(memory.kernel, x, jnp.round(x)[:, None])
        return log_repulsion(memory.kernel, x, columns, mask) + corner

    return at
