"""The priors and bounds of what `structured` learns, and where its search starts."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxsample.numerics.arrays import dot, ratio
from jaxsample.numerics.data import Data
from jaxsample.numerics.shapes import Scalar
from jaxsample.surrogates.structured.kernel import Parts
from jaxsample.surrogates.warped import Unknowns, student

# Log variances of the one-input, joint, joint and pairwise terms; log length scales of the first
# three; log noise; log width of the output warp; and the length of the ridges.
_STORIES = np.array(
    [
        [-1, -1, -2, -3, -1.0, 0.0, 0.0, -7, 1.5, 0.0],  # a little of everything
        [0, -3, -3, -5, -2.8, -0.3, -0.3, -5, 1.5, 0.0],  # a sum of wiggly one-input terms
        [-1, 1, -5, -3, 0.0, 0.3, 0.5, -9, -0.5, 1.0],  # smooth, and skewed
        [-3, -1, -1, -3, -0.5, -1.2, -1.2, -4, 1.5, 1.5],  # rough in all inputs at once
    ]
)
STARTS = len(_STORIES)

_STRETCH_SCALE, _SHARE_SCALE, _BEND_SCALE = 0.5, 0.6, 1.0
_RIDGE_COST, _RIDGE_SCALE = 0.35, 0.2


def bounds(dim: int) -> tuple[Unknowns, Unknowns]:
    def side(pick: int) -> Unknowns:
        def full(shape: tuple[int, ...], low: float, high: float) -> Array:
            return jnp.full(shape, (low, high)[pick], float)

        kernel = Parts(
            variances=full((4,), -25, 12),
            shares=full((dim,), -15, 6),
            lengths=full((3,), -4.5, 4),
            stretches=full((3, dim), -4, 7),
            roundness=full((3,), -7, 7),
            ridges=full((2, dim), -50, 50),
            bends=full((dim,), -6, 6),
        )
        return Unknowns(kernel, full((), -28, 2), full((), -20, 20), full((), -3, 6))

    return side(0), side(1)


def penalty(unknowns: Unknowns) -> Scalar:
    """Minus the log prior: inputs are alike and unwarped, until the data says that they are not."""
    kernel: Parts = unknowns.kernel
    dim = len(kernel.shares)

    alike = student(kernel.stretches / _STRETCH_SCALE) + student(kernel.shares / _SHARE_SCALE)
    usual = (
        jnp.sum((kernel.lengths - jnp.array([-1, 0, 0])) ** 2) / 8
        + jnp.sum(kernel.roundness**2) / 32
    )
    # A ridge or a warp pays for its parameters once, nearly whatever their size.
    ridges = (
        _RIDGE_COST * dim * jnp.log1p(jnp.sum(kernel.ridges**2, axis=1) / _RIDGE_SCALE**2).sum()
    )
    warps = student(kernel.bends / _BEND_SCALE) + unknowns.warp_cost()
    return alike + usual + ridges + warps


def start(key: PRNGKeyArray, data: Data, story: Array | int) -> Unknowns:
    """A starting point that tells one of `STARTS` stories about the function."""
    dim, dtype = data.dim, data.y.dtype
    values = jnp.asarray(_STORIES, dtype)[story]
    zeros = jnp.zeros((3, dim), dtype)
    # One ridge starts along the linear trend, and one at random.
    trend = dot(data.y, data.x - 0.5)
    ridges = jnp.stack([trend, jax.random.normal(key, (dim,), dtype)])
    kernel = Parts(
        variances=values[:4],
        shares=zeros[0],
        lengths=values[4:7] + jnp.array([0, 1, 1], dtype) * math.log(dim / 4) / 2,
        stretches=zeros,
        roundness=jnp.array([1, 3, -1], dtype),
        ridges=values[9] * ratio(ridges, jnp.linalg.norm(ridges, axis=1, keepdims=True)),
        bends=zeros[0],
    )
    return Unknowns.at(kernel, values[7], values[8], data)
