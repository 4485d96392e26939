"""The Delaunay simplex around a point, without building the triangulation.

Lift every vertex v to height ‖v‖². Of all the ways to write a point as a convex combination of
vertices, the lowest uses the vertices of its Delaunay simplex. That is a linear program, and a
pivot of the simplex method swaps in a vertex from inside the present circumsphere. The cube's
corners are always vertices, which gives every point a simplex to start from.
"""

import math
from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsample.numerics import hardware
from jaxsample.numerics.arrays import first_max, select, take, tiled
from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Point

_PIVOTS_PER_VERTEX = 20  # a guard against cycling; about four are usual


def corner(number: Int[Array, ""], dim: int) -> Point:
    """The corner of the unit cube whose coordinates are the binary digits of `number`."""
    return (number >> jnp.minimum(jnp.arange(dim), 30) & 1).astype(float)


def _slack(x: Array) -> float:
    return float(jnp.finfo(x.dtype).eps) ** 0.7


class Simplex(Pytree):
    """Vertices 0 to 2^dim − 1 are the corners, and the rest are the rows of the data."""

    vertices: Int[Array, "dim+1"]
    barycentric: Float[Array, "dim+1 dim+1"]  # takes (1, x) to the weights of the vertices
    plane: Float[Array, "dim+1"]  # takes (1, x) to the height of the lifted simplex
    volume: Float[Array, ""]

    @classmethod
    def of_corners(cls, x: Point) -> Self:
        """The simplex around `x` along the cube's edges, from its largest coordinate down."""
        dim = len(x)
        order = jnp.argsort(-x)
        vertices = jnp.concatenate([jnp.zeros(1, int), jnp.cumsum(1 << order)])
        sorted_coordinates = jnp.eye(dim + 2, dim + 1, dtype=x.dtype)[jnp.r_[0, order + 1, dim + 1]]
        barycentric = sorted_coordinates[:-1] - sorted_coordinates[1:]
        plane = jnp.ones(dim + 1, x.dtype).at[0].set(0)  # on a corner, ‖v‖² = Σ v
        return cls(vertices, barycentric, plane, jnp.array(1 / math.factorial(dim), x.dtype))

    def depth(self, columns: Float[Array, "dim ..."]) -> Float[Array, "..."]:
        """Positive for points inside the circumsphere."""
        terms = (x * (slope - x) for slope, x in zip(self.plane[1:], columns, strict=True))
        return sum(terms, self.plane[0])

    def encloses(self, sample: Point) -> Bool[Array, ""]:
        """Whether a sample is inside the circumsphere, so that this is no Delaunay simplex."""
        return self.depth(sample) > _slack(sample)

    def pivot(self, x: Point, vertex: Int[Array, ""], entering: Point) -> Self:
        """Swap `entering` for the one vertex that keeps `x` inside."""
        weights, shares = (
            self.barycentric[:, 0] + jnp.sum(self.barycentric[:, 1:] * point, axis=1)
            for point in (x, entering)
        )
        leaving = jnp.argmin(jnp.where(shares > _slack(x), weights / shares, jnp.inf))
        is_leaving = jnp.arange(len(shares)) == leaving
        new_weight = self.barycentric[leaving] / shares[leaving]
        return self.replace(
            vertices=jnp.where(is_leaving, vertex, self.vertices),
            barycentric=self.barycentric - jnp.outer(shares - is_leaving, new_weight),
            plane=self.plane - self.depth(entering) * new_weight,
            volume=self.volume * shares[leaving],
        )

    def settled(self, x: Point, data: Data) -> Self:
        """Pivot until the circumsphere is empty."""
        columns = data.x.T

        def step(state: tuple[Self, Array, Array]) -> tuple[Self, Array, Array]:
            simplex, pivots, _ = state
            row = first_max(jnp.where(data.mask, simplex.depth(columns), -jnp.inf))
            digits = simplex.plane[1:] > 1  # of the deepest corner, as depth is a sum over inputs
            deepest_corner = (jnp.sum(digits << jnp.arange(data.dim)), digits.astype(x.dtype))
            deeper = simplex.depth(data.x[row]) > simplex.depth(deepest_corner[1])
            vertex, entering = select(deeper, (2**data.dim + row, data.x[row]), deepest_corner)
            inside = simplex.encloses(entering)
            return select(inside, simplex.pivot(x, vertex, entering), simplex), pivots + 1, inside

        limit = _PIVOTS_PER_VERTEX * (data.dim + 1)
        start = (self, jnp.array(0), jnp.array(True))
        return jax.lax.while_loop(lambda state: state[2] & (state[1] < limit), step, start)[0]


def around(points: Float[Array, "n dim"], data: Data) -> Simplex:
    """Each point's Delaunay simplex among the samples and the corners."""
    return tiled(lambda x: Simplex.of_corners(x).settled(x, data), points)


def insert(simplices: Simplex, points: Float[Array, "n dim"], data: Data, sample: Point) -> Simplex:
    """The same as `around`, given the simplices from before `sample` joined the data."""
    stale = jax.vmap(Simplex.encloses, (0, None))(simplices, sample)
    size = hardware.current().tile
    (queue,) = jnp.nonzero(stale, size=len(points) + size)

    def repair(tile: Array, simplices: Simplex) -> Simplex:
        which = jax.lax.dynamic_slice_in_dim(queue, tile * size, size)
        settled = jax.vmap(Simplex.settled, (0, 0, None))(
            take(simplices, which), points[which], data
        )
        return jax.tree.map(lambda old, new: old.at[which].set(new), simplices, settled)

    return jax.lax.fori_loop(0, -(-stale.sum() // size), repair, simplices)
