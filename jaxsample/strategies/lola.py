"""LOLA-Voronoi: Crombecq, Gorissen, Deschrijver and Dhaene (2011), sections 4 and 5."""

import math
from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact, Int, PRNGKeyArray

from jaxsample.numerics.arrays import dot, first_best, ratio, safe_sqrt, squared_distance
from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Index
from jaxsample.strategies.context import Context
from jaxsample.strategies.voronoi import Memory, PerCell, Voronoi

Neighbours = Int[Array, "2*dim"]

_EMPTY = -1
_TRIED_PER_PLACE = 4  # a new sample tries only its nearest samples, as section 5 suggests


def scores_without_each(offsets: Float[Array, "2*dim+1 dim"]) -> tuple[Array, Array]:
    """The cross-polytope ratio R and the score R / cohesion, with each point left out in turn.

    Equations 4.3 to 4.7. Leaving a point out changes another's nearest distance only if it was the
    nearest, and then to the second nearest.
    """
    (size, dim), columns = offsets.shape, offsets.T
    itself = jnp.eye(size, dtype=bool)
    radii = safe_sqrt(squared_distance(columns, jnp.zeros(dim, offsets.dtype)))
    apart = safe_sqrt(squared_distance(columns[:, :, None], columns[:, None, :]))
    apart = jnp.where(itself, jnp.inf, apart)
    nearest = apart.min(axis=0)
    only_nearest = (apart == nearest) & (jnp.sum(apart == nearest, axis=0) == 1)
    second = jnp.where(only_nearest, jnp.inf, apart).min(axis=0)
    gaps = jnp.where(itself, 0, jnp.where(only_nearest, second, nearest))
    adhesion, cohesion = gaps.sum(axis=1) / (size - 1), (radii.sum() - radii) / (size - 1)
    if dim == 1:
        shape = 1 - ratio(jnp.abs(offsets.sum() - columns[0]), 2 * cohesion + adhesion)
    else:
        shape = ratio(adhesion, math.sqrt(2) * cohesion)
    return shape, ratio(shape, cohesion)


def consider(neighbours: Neighbours, centre: Index, newcomer: Index, x: Array) -> Neighbours:
    """The neighbourhood with `newcomer` in an empty place, or where it raises the score most."""
    _, scores = scores_without_each(x[jnp.append(newcomer, neighbours)] - x[centre])
    empty = neighbours == _EMPTY
    place = jnp.where(empty.any(), empty.argmax(), first_best(scores) - 1)
    return jnp.where(jnp.arange(len(neighbours)) == place, newcomer, neighbours).astype(jnp.int32)


class Neighbourhoods(Pytree):
    """Each sample's neighbours, for the first `known` rows of the data."""

    rows: Int[Array, "capacity 2*dim"]
    known: Int[Array, ""]

    @classmethod
    def empty(cls, capacity: int, dim: int) -> Self:
        return cls(jnp.full((capacity, 2 * dim), _EMPTY, jnp.int32), jnp.int32(0))

    def resized(self, capacity: int) -> Self:
        rows = self.rows[:capacity]
        rows = jnp.pad(rows, [(0, capacity - len(rows)), (0, 0)], constant_values=_EMPTY)
        return self.replace(rows=rows)

    def updated(self, data: Data) -> Self:
        """Algorithm 3: each new sample is offered to every earlier one, and they to it."""
        every_row = jnp.arange(data.capacity)
        tried = min(_TRIED_PER_PLACE * 2 * data.dim, data.capacity)

        def admit(new: Array, rows: Array) -> Array:
            earlier = data.mask[new] & data.mask & (every_row < new)
            offered = jax.vmap(consider, (0, 0, None, None))(rows, every_row, new, data.x)
            distance2 = jnp.where(earlier, squared_distance(data.x.T, data.x[new]), jnp.inf)
            nearest = jax.lax.top_k(-distance2, tried)[1]

            def meet(own: Neighbours, other: Array) -> tuple[Neighbours, None]:
                return jnp.where(earlier[other], consider(own, new, other, data.x), own), None

            own = jax.lax.scan(meet, rows[new], nearest)[0]
            return jnp.where(earlier[:, None], offered, rows).at[new].set(own)

        end = data.extent.astype(jnp.int32)
        return type(self)(jax.lax.fori_loop(self.known, end, admit, self.rows), end)


def nonlinearity(
    rows: Int[Array, "capacity 2*dim"],
    x: Float[Array, "capacity dim"],
    y: Inexact[Array, "capacity"],
) -> PerCell:
    """Σ |y − the least-squares plane through the sample| over its neighbours (Eqs. 4.8 and 4.9).

    `y` may be complex. The residual comes from projecting out one input at a time, which is all
    that the gradient is for, and which neighbours that lie in a line do not upset.
    """
    present = rows != _EMPTY
    rest = jnp.where(present, y[rows] - y[:, None], 0)
    inputs = [jnp.where(present, column[rows] - column[:, None], 0) for column in x.T]
    size, ones = sum(offsets**2 for offsets in inputs), jnp.ones(rows.shape[1], x.dtype)
    negligible = jnp.finfo(x.dtype).eps * dot(jnp.asarray(size), ones)

    def without(direction: Array, values: Array) -> Array:
        return values - direction * jnp.sum(direction * values, axis=1, keepdims=True)

    while inputs:
        direction = inputs.pop()
        length2 = dot(direction**2, ones)
        direction *= jnp.where(length2 > negligible, 1 / safe_sqrt(length2), 0)[:, None]
        rest, inputs = without(direction, rest), [without(direction, other) for other in inputs]
    return dot(jnp.abs(rest), ones)


class _Own(Pytree):
    neighbourhoods: Neighbourhoods
    budget: int = static()


class LOLAVoronoi(Voronoi):
    """The farthest point of the cell with the greatest V + E / ΣE (Eq. 5.1).

    V is the cell's volume, and E how far the sample's 2·dim neighbours are from a plane through it.
    The neighbours are close and surround it, like the vertices of a cross-polytope.
    """

    max_dim = 20  # the work per sample is n·dim³
    max_samples = 5000

    def init(self, key: PRNGKeyArray, data: Data, budget: int) -> Memory:
        return Memory(_Own(Neighbourhoods.empty(budget, data.dim), budget))

    def rank(self, own: _Own, volumes: PerCell, context: Context) -> tuple[_Own, PerCell]:
        data = context.data
        neighbourhoods = own.neighbourhoods.resized(data.capacity).updated(data)
        errors = nonlinearity(neighbourhoods.rows, data.x, data.y)
        # The errors of a linear function are rounding, which must not be scaled up to sum to 1.
        rounding = jnp.finfo(errors.dtype).eps ** 0.5 * data.count
        priorities = volumes + jnp.where(errors.sum() <= rounding, 0, ratio(errors, errors.sum()))
        return own.replace(neighbourhoods=neighbourhoods), priorities

    def retain(self, memory: Memory) -> Memory:
        own = memory.own
        return Memory(own.replace(neighbourhoods=own.neighbourhoods.resized(own.budget)))
