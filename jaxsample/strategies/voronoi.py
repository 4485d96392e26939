"""Strategies that choose a Voronoi cell, and then its point farthest from the samples.

Cells are measured by Monte Carlo, as in Crombecq et al. (2011), Algorithms 2 and 4.
"""

from typing import Any, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsample import designs
from jaxsample.numerics.arrays import first_best, ratio, safe_sqrt, squared_distance
from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Index, Point
from jaxsample.strategies.base import Scores, Strategy
from jaxsample.strategies.context import Context, Nearest

PerCell = Float[Array, "capacity"]

_POINTS_PER_SAMPLE = 100
_MOST_POINTS = 2**17


class Cells(Pytree):
    """The Voronoi cells of the samples that have results, as a cloud of Sobol points."""

    columns: Float[Array, "dim cloud"]
    owner: Nearest
    active: Bool[Array, "cloud"]  # 100 points per sample, whatever the capacity
    gaps2: Float[Array, "cloud"]  # to the nearest sample, pending ones included
    pending: Int[Array, "capacity"]  # how many points of the present batch each cell holds

    @classmethod
    def of(cls, key: PRNGKeyArray, data: Data) -> Self:
        size = min(_POINTS_PER_SAMPLE * data.capacity, _MOST_POINTS)
        cloud = designs.sobol(key, size, data.dim).astype(data.x.dtype)
        owner, active = Nearest.of(cloud, data), jnp.arange(size) < _POINTS_PER_SAMPLE * data.count
        return cls(cloud.T, owner, active, owner.distance2, jnp.zeros(data.capacity, jnp.int32))

    def split(self, data: Data, row: Index) -> Self:
        """With a cell for one more sample."""
        owner = self.owner.including(self.columns, data, row)
        active = jnp.arange(len(self.active)) < _POINTS_PER_SAMPLE * data.count
        return self.replace(
            owner=owner, active=active, gaps2=jnp.minimum(self.gaps2, owner.distance2)
        )

    def claimed(self, x: Point) -> Self:
        """With a pending point in whichever cell it falls."""
        distance2 = squared_distance(self.columns, x)
        cell = self.owner.row[jnp.where(self.active, distance2, jnp.inf).argmin()]
        gaps2 = jnp.minimum(self.gaps2, distance2)
        return self.replace(gaps2=gaps2, pending=self.pending.at[cell].add(1))

    @property
    def volumes(self) -> PerCell:
        counts = jnp.zeros_like(self.pending).at[self.owner.row].add(self.active)
        return counts.astype(self.gaps2.dtype) / self.active.sum().astype(self.gaps2.dtype)


class Memory(Pytree):
    own: Any  # what a subclass keeps from one refit to the next
    cells: Any = None
    volumes: Any = None
    priorities: Any = None
    rows: Any = None  # the cell of each candidate


class Voronoi(Strategy):
    """The farthest point of the largest cell. A batch takes one point from each cell in turn."""

    model_free = True

    def rank(self, own: Any, volumes: PerCell, context: Context) -> tuple[Any, PerCell]:
        """What a subclass keeps, brought up to date, and each cell's priority."""
        return own, volumes

    def _ranked(self, own: Any, cells: Cells, context: Context) -> Memory:
        own, priorities = self.rank(own, volumes := cells.volumes, context)
        return Memory(own, cells, volumes, priorities, context.nearest.row)

    def init(self, key: PRNGKeyArray, data: Data, budget: int) -> Memory:
        return Memory(None)

    def refit(self, key: PRNGKeyArray, memory: Memory, context: Context) -> Memory:
        return self._ranked(memory.own, Cells.of(key, context.observed), context)

    def condition(self, memory: Memory, context: Context, index: Index) -> Memory:
        return self._ranked(memory.own, memory.cells.split(context.observed, index), context)

    def anticipate(self, memory: Memory, context: Context, index: Index) -> Memory:
        return memory.replace(cells=memory.cells.claimed(context.observed.x[index]))

    def retain(self, memory: Memory) -> Memory:
        return Memory(memory.own)

    def scores(self, memory: Memory, context: Context) -> Scores:
        """The cell's priority, shared out by distance, for when `propose` is overruled."""
        reach = jnp.zeros_like(memory.volumes).at[memory.rows].max(context.distances)
        return ratio(_standing(memory), reach)[memory.rows] * context.distances

    def propose(self, key: PRNGKeyArray, memory: Memory, context: Context) -> Point:
        cells, standing = memory.cells, _standing(memory)
        wanted = standing > 0  # neither NaN nor out of turn
        inside = cells.active & (cells.owner.row == first_best(jnp.where(wanted, standing, 0)))
        farthest = cells.columns[:, first_best(jnp.where(inside, safe_sqrt(cells.gaps2), -1))]
        return jnp.where(wanted.any(), farthest, jnp.nan)


def _standing(memory: Memory) -> PerCell:
    """The priorities of the cells with the fewest pending points, and zero for the others."""
    pending, found = memory.cells.pending, memory.volumes > 0
    next_in_turn = found & (pending == jnp.min(pending, where=found, initial=2**30))
    # A little of the volume breaks ties, as when no sample has any error.
    priorities = memory.priorities + jnp.finfo(memory.volumes.dtype).eps * memory.volumes
    return jnp.where(next_in_turn, priorities, 0)


class CVVoronoi(Voronoi):
    """The farthest point in the cell of the greatest leave-one-out error (Xu et al. 2014)."""

    model_free = False
    needs = ("leave_one_out",)

    def rank(self, own: None, volumes: PerCell, context: Context) -> tuple[None, PerCell]:
        return None, jnp.abs(context.samples.loo_error)
