"""Discrepancy and leave-one-out error based adaptive sequential experiment design."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxsample.errors import InputError
from jaxsample.numerics.arrays import ratio, safe_sqrt, squared_distance
from jaxsample.numerics.data import Data, Scaling
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.strategies import delaunay
from jaxsample.strategies.base import Scores, Strategy, from_logarithms
from jaxsample.strategies.context import Context, Nearest
from jaxsample.strategies.model import Model
from jaxsample.surrogates.gp import GP

MAX_DIM = 10  # the triangulation holds all 2^dim corners


class _Latest(Pytree):
    """The latest sample that the criterion chose, and the squared errors from before it."""

    x: Point
    local: Scalar  # as the error GP expected at `x`
    total: Scalar  # summed over the samples; zero until there is such a sample


class _Memory(Pytree):
    params: Any  # of the error GP
    latest: _Latest
    model: Any = None
    scaling: Any = None
    simplices: Any = None


class DLASED(Strategy):
    """All 2^dim corners, then (1 − α) g / max g + α ê / max ê (Lämmle et al. 2023, Eq. 12).

    g = volume · Π ‖x − xᵢ‖ |μ(x) − yᵢ| over the vertices of the Delaunay simplex around x, and ê is
    a Matérn 3/2 GP through the absolute leave-one-out errors. α = min(0.5 ζ_local / ζ_global, 1)
    compares how the latest sample changed the squared error at its own place and over all samples.
    Before it was taken it had no leave-one-out error, so ê stands in.

    The memory is None when the budget has no room for more than the corners.
    """

    needs = ("leave_one_out",)
    max_samples = GP.max_samples
    revision = 2

    def init(self, key: PRNGKeyArray, data: Data, budget: int) -> _Memory | None:
        if budget <= 2**data.dim:
            return None
        if data.dim > MAX_DIM:
            raise InputError(
                f"dl_ased triangulates at most {MAX_DIM} inputs, not {data.dim}; try 'wmmse'."
            )
        zero = jnp.zeros((), data.y.dtype)
        return _Memory(GP().init(key, data), _Latest(jnp.zeros_like(data.x[0]), zero, zero))

    def refit(self, key: PRNGKeyArray, memory: _Memory | None, context: Context) -> _Memory | None:
        if memory is None:
            return None
        errors = _errors(context)
        scaling = Scaling.of(errors)
        errors = scaling.apply(errors)
        params = GP().fit(key, memory.params, errors)
        model = Model.of(GP(), params, errors, context.points, context.cache).without_variance()
        simplices = delaunay.around(context.points, errors)
        return _Memory(params, memory.latest, model, scaling, simplices)

    def condition(self, memory: _Memory | None, context: Context, index: Index) -> _Memory | None:
        if memory is None:
            return None
        # A new sample changes every leave-one-out error, not only its own.
        errors = memory.scaling.apply(_errors(context))
        model = memory.model.replace(posterior=memory.model.posterior.with_outputs(errors.y))
        simplices = delaunay.insert(memory.simplices, context.points, errors, errors.x[index])
        return memory.replace(model=model.condition(errors, index), simplices=simplices)

    def observe(self, memory: _Memory | None, context: Context, x: Point, y: Scalar) -> Any:
        if memory is None:
            return None
        local = memory.scaling.restore(memory.model.mean(x)) ** 2
        total = jnp.sum(_errors(context).y ** 2)
        was_corner = jnp.all((x == 0) | (x == 1))
        return memory.replace(latest=_Latest(x, local, jnp.where(was_corner, 0, total)))

    def retain(self, memory: _Memory | None) -> _Memory | None:
        return None if memory is None else _Memory(memory.params, memory.latest)

    def scores(self, memory: _Memory | None, context: Context) -> Scores:
        if memory is None:
            return context.distances
        weight = _weight(memory.latest, context)
        exploration = context.relative(_discrepancy(memory.simplices, context))
        exploitation = context.relative(memory.scaling.restore(memory.model.forecast.mean))
        return (1 - weight) * exploration + weight * exploitation

    def propose(self, key: PRNGKeyArray, memory: _Memory | None, context: Context) -> Point:
        corner, missing = _next_corner(context.observed)
        return jnp.where(missing, corner, super().propose(key, memory, context))


def _errors(context: Context) -> Data:
    data = context.data
    errors = jnp.abs(context.samples.loo_error)
    return data.replace(y=errors, noise=jnp.zeros_like(errors), gradient=None).blanked()


def _weight(latest: _Latest, context: Context) -> Scalar:
    squared = _errors(context).y ** 2
    local = ratio(squared[context.nearest_row(latest.x)], latest.local)
    overall = ratio(squared.sum(), latest.total)
    return jnp.where(latest.total > 0, jnp.minimum(0.5 * ratio(local, overall), 1), 0.5)


def _discrepancy(simplices: delaunay.Simplex, context: Context) -> Float[Array, "candidates"]:
    """g of Eq. 11, up to a factor: as a plain product it underflows in float32."""
    data = context.data
    corners = jax.vmap(delaunay.corner, (0, None))(jnp.arange(2**data.dim), data.dim)
    places = jnp.concatenate([corners.astype(data.x.dtype), data.x])
    values = jnp.concatenate([data.y[Nearest.of(places[: len(corners)], data).row], data.y])

    def logarithm(simplex: delaunay.Simplex, x: Point, mean: Scalar) -> Scalar:
        distances = safe_sqrt(squared_distance(places[simplex.vertices].T, x))
        factors = distances * jnp.abs(mean - values[simplex.vertices])
        return jnp.log(simplex.volume) + jnp.log(factors).sum()

    logs = jax.vmap(logarithm)(simplices, context.points, context.model.forecast.mean)
    return jnp.where(logs == -jnp.inf, 0, from_logarithms(logs, context))


def _next_corner(data: Data) -> tuple[Point, Bool[Array, ""]]:
    """The first corner, in binary order, not yet sampled, and whether there is one."""
    digits = min(data.dim, data.capacity.bit_length())  # no higher corner can be reached
    numbers = jnp.sum((data.x[:, :digits] == 1) << jnp.arange(digits), axis=1)
    corners = jax.vmap(delaunay.corner, (0, None))(numbers, data.dim)
    is_corner = data.mask & jnp.all(data.x == corners, axis=1)
    sampled = jnp.zeros(2**digits, bool).at[numbers].max(is_corner)
    return delaunay.corner(jnp.argmin(sampled), data.dim).astype(data.x.dtype), ~sampled.all()
