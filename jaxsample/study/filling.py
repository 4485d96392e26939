"""Choosing points when there is nothing to adapt to: they should leave no large hole."""

import functools
import math

import numpy as np
from jaxtyping import Array, PRNGKeyArray
from scipy.spatial import KDTree

from jaxsample import designs
from jaxsample.emulator import programs
from jaxsample.io.programs.program import Program
from jaxsample.spaces.space import Space
from jaxsample.spaces.transform import Points
from jaxsample.study.candidates import Region

_CHOICES = 8  # candidates, or probes, for each point of a large batch
_ROUNDS = 60
_TREE_DIMENSIONS = 4  # beyond these, a product of matrices is quicker than a tree


def one_by_one(region: Region, candidates: Points, count: int, size: int, seed: int) -> Points:
    """The points of a Latin hypercube of this size, then candidates: the farthest first."""
    return farthest_first(region, first_design(region.space, size, seed), candidates, count)


def first_design(space: Space, size: int, seed: int) -> Points:
    return space.shortened(space.spread(_latin_hypercube(seed, size, space.dim)))


def all_at_once(region: Region, rng: np.random.Generator, count: int) -> Points:
    """A large batch: a Latin hypercube made for it, and candidates for the points that won't do."""
    space, taken = region.space, region.taken()
    candidates = region.candidates(rng, count, _CHOICES * count)
    design = candidates[:0]
    if space.pool is None and not space.polytope.having("==").any():
        uniform = np.zeros((count, space.dim))
        others = _uniform(space, taken[space.within_bounds(taken)])[:, space.free]
        uniform[:, space.free] = _even_hypercube(rng, count, others)
        design = space.shortened(space.spread(uniform))
    return farthest_first(region, design, candidates, count)


def untried_levels(space: Space, taken: Points, candidates: Points, count: int) -> Points:
    """Up to `count` candidates with named levels that have no run, which no model can rank."""
    picks: list[int] = []
    while space.named and len(picks) < count:
        known = np.vstack([taken, candidates[picks]])
        novelty = np.sum([~np.isin(candidates[:, i], known[:, i]) for i in space.named], axis=0)
        if not novelty.any():
            break
        picks.append(novelty.argmax())
    return candidates[picks]


def _uniform(space: Space, x: Points) -> Points:
    """The inverse of `spread`, which takes one of a few values to the middle of its share."""
    columns = [
        each.cdf(values) - (0 if math.isinf(each.size) else each.density(values) / 2)
        if each.size > 1
        else np.zeros(len(values))
        for each, values in zip(space.inputs, x.T, strict=True)
    ]
    return np.column_stack(columns)


def _even_hypercube(rng: np.random.Generator, count: int, others: Points) -> Points:
    """A Latin hypercube whose points lie near the centroids of their Voronoi cells.

    Lloyd's algorithm, on fresh probes each time, alternates with a return to the slices.
    `others` have cells too, and stay where they are.
    """
    from scipy.stats import qmc

    dim = others.shape[1]
    sobol, size = qmc.Sobol(dim, rng=rng), 2 ** (max(_CHOICES * count, 2048) - 1).bit_length()
    points = _in_slices(sobol.random(size)[:count])
    # The largest holes are at the faces, so those get more than their share of the probes.
    stretch = 1 + 0.3 * count ** (-1 / dim)
    # A centroid of few probes in many dimensions is mostly noise.
    stride = 2 * min(1, math.sqrt(size / count / dim))
    for done in np.linspace(0, 1, _ROUNDS):
        probes = np.clip(0.5 + stretch * (sobol.random(size) - 0.5), 0, 1)
        cells = _nearest(probes, np.vstack([points, others]))
        masses, *moments = (np.bincount(cells, w, count)[:count] for w in (None, *probes.T))
        pull = (np.transpose(moments) - masses[:, None] * points) / (masses[:, None] + size / count)
        points = _in_slices(points + stride * min(1, 2.03 - 2 * done) * pull)
    return points


def _in_slices(points: Points) -> Points:
    """The nearest Latin hypercube."""
    slices = np.argsort(np.argsort(points, axis=0), axis=0)
    return np.clip(points, (slices + 0.05) / len(points), (slices + 0.95) / len(points))


def _nearest(probes: Points, points: Points) -> np.ndarray:
    if points.shape[1] <= _TREE_DIMENSIONS:
        return KDTree(points).query(probes)[1]
    probes, points = ((each - 0.5).astype(np.float32) for each in (probes, points))
    halves = np.sum(points**2, axis=1) / 2
    blocks = np.split(probes, len(probes) // 512)
    return np.concatenate([np.argmin(halves - block @ points.T, axis=1) for block in blocks])


def farthest_first(region: Region, design: Points, candidates: Points, count: int) -> Points:
    """The points of the design that are still open, and after those the candidates."""
    design = design[region.admits(design) & ~region.was_rounded(design)]
    pool = np.vstack([design, candidates])
    unit, weights = region.space.to_unit(pool), region.space.weight(pool)
    gaps, picks = region.gaps(pool), []
    for _ in range(count):
        planned = gaps[: len(design)]
        picks.append(np.argmax(planned if np.any(planned > 0) else gaps))
        gaps = np.minimum(gaps, weights * np.linalg.norm(unit - unit[picks[-1]], axis=1))
    return pool[picks]


@functools.lru_cache(maxsize=8)
def _latin_hypercube(seed: int, size: int, dim: int) -> Points:
    return np.asarray(_hypercube(programs.key(seed), size=size, dim=dim))


@Program
def _hypercube(key: PRNGKeyArray, size: int, dim: int) -> Array:
    return designs.latin_hypercube(key, size, dim)
