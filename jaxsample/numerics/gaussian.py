"""The multivariate normal density behind every exact Gaussian process."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float

from jaxsample.numerics.arrays import dot, ratio
from jaxsample.numerics.shapes import Scalar

Matrix = Float[Array, "n n"]
Vector = Float[Array, "n"]

_LARGEST_DIRECT_INVERSE = 128
_JITTER_GROWTH, _MOST_JITTER = 10.0, 1e12


def cholesky(covariance: Matrix) -> Matrix:
    """The lower factor, which is NaN if there is none."""
    return jax.lax.linalg.cholesky(covariance, symmetrize_input=False)


def invert_lower(factor: Matrix) -> Matrix:
    """The inverse W of a triangular matrix L. By halves, it takes a third of a full solve's work.

    It solves W L = I. The solution of L W = I, or a product with an inverse in place of a solve,
    whitens badly where neighbouring samples follow one another, as in a sorted table.
    """
    divide = partial(jax.lax.linalg.triangular_solve, left_side=False, lower=True)
    n = len(factor)
    if n <= _LARGEST_DIRECT_INVERSE:
        return divide(factor, jnp.eye(n, dtype=factor.dtype))
    half = n // 2
    top, bottom = invert_lower(factor[:half, :half]), invert_lower(factor[half:, half:])
    corner = -divide(factor[:half, :half], dot(bottom, factor[half:, :half]))
    return jnp.block([[top, jnp.zeros_like(corner.T)], [corner, bottom]])


def _gram(lower: Matrix) -> Matrix:
    """LᵀL, skipping the quarter of L that is zero and the quarter of the result that repeats."""
    half = len(lower) // 2
    if len(lower) <= _LARGEST_DIRECT_INVERSE:
        return dot(lower.T, lower)
    left, bottom = lower[:, :half], lower[half:, half:]
    corner = dot(bottom.T, left[half:])
    return jnp.block([[dot(left.T, left), corner.T], [corner, dot(bottom.T, bottom)]])


class System(NamedTuple):
    """Outputs that are normal about a multiple of `trend`, which may be zero.

    Their covariance is `prior` plus the diagonal `nugget`. Outside `mask`, y and trend are zero.
    """

    prior: Matrix
    nugget: Vector
    y: Vector
    trend: Vector
    mask: Bool[Array, "n"]

    def covariance(self) -> Matrix:
        """It is the identity on padding."""
        # By arithmetic, which fuses with the kernel, where masks would be stored as matrices.
        rows, inside = jnp.arange(len(self.y), dtype=self.y.dtype), self.mask.astype(self.y.dtype)
        diagonal = jnp.maximum(1 - jnp.abs(rows[:, None] - rows), 0)
        diagonal *= jnp.where(self.mask, self.nugget, 1)
        return (self.prior * inside * inside[:, None] + diagonal).T  # in LAPACK's order

    def factor(self) -> Matrix:
        return cholesky(self.covariance())


def steadied_factor(system: System, jitter: Vector) -> tuple[Matrix, Scalar]:
    """The factor, with as many times the `jitter` in the nugget as it takes, and that multiple."""
    held, step = jax.lax.stop_gradient((system, jitter))

    def again(last: tuple[Matrix, Scalar]) -> tuple[Matrix, Scalar]:
        multiple = jnp.maximum(last[1] * _JITTER_GROWTH, 1)
        return held._replace(nugget=held.nugget + (multiple - 1) * step).factor(), multiple

    def fails(last: tuple[Matrix, Scalar]) -> Bool[Array, ""]:
        return (last[1] == 0) | (jnp.isnan(last[0][-1, -1]) & (last[1] < _MOST_JITTER))

    untried = jnp.zeros_like(held.prior), jnp.zeros((), step.dtype)
    lower, multiple = jax.lax.while_loop(fails, again, untried)
    steadied = system._replace(nugget=system.nugget + (multiple - 1) * jitter)
    return _known_factor(steadied.covariance(), lower), multiple


@jax.custom_jvp
def _known_factor(covariance: Matrix, factor: Matrix) -> Matrix:
    """The factor that a loop has found, with the derivative that a loop cannot give."""
    return factor


_known_factor.defjvp(lambda values, changes: jax.jvp(cholesky, values[:1], changes[:1]))


def _whiten(system: System, factor: Matrix) -> tuple[Scalar, Vector]:
    """The least-squares multiple of the trend in y, and the whitened rest."""
    y, trend = solve_triangular(factor, jnp.stack([system.y, system.trend]).T, lower=True).T
    coefficient = ratio(dot(trend, y), dot(trend, trend))
    return coefficient, y - coefficient * trend


def _terms(factor: Matrix, whitened: Vector) -> tuple[Scalar, Scalar]:
    logs = jnp.log(jnp.diagonal(factor))
    return dot(whitened, whitened), dot(logs, jnp.full_like(logs, 2))


def misfit_and_complexity(system: System) -> tuple[Scalar, Scalar]:
    """rᵀK⁻¹r and log det K, where r is y less the best multiple of the trend."""
    factor = system.factor()
    return _terms(factor, _whiten(system, factor)[1])


class _Solved(NamedTuple):
    deviance: Scalar
    coefficient: Scalar
    weights: Vector  # α = K⁻¹r
    precision: Matrix  # K⁻¹, and zero on padding

    @classmethod
    def of(cls, system: System) -> "_Solved":
        factor = system.factor()
        coefficient, whitened = _whiten(system, factor)
        inverse = invert_lower(factor) * system.mask[:, None]
        misfit, complexity = _terms(factor, whitened)
        return cls(misfit + complexity, coefficient, dot(whitened, inverse), _gram(inverse))


@jax.custom_jvp
def deviance(system: System) -> Scalar:
    """The sum of misfit and complexity: −2 log density, up to n log 2π."""
    misfit, complexity = misfit_and_complexity(system)
    return misfit + complexity


@deviance.defjvp
def _deviance_jvp(primals: tuple[System], tangents: tuple[System]) -> tuple[Scalar, Scalar]:
    """tr((K⁻¹ − ααᵀ) dK), several times cheaper than differentiating the factorisation."""
    (value, coefficient, weights, precision), (change,) = _Solved.of(*primals), tangents
    by_prior = jnp.sum((precision - jnp.outer(weights, weights)) * change.prior)
    by_nugget = dot(jnp.diagonal(precision) - weights**2, change.nugget)
    by_residual = 2 * dot(weights, change.y - coefficient * change.trend)
    return value, by_prior + by_nugget + by_residual


def expansion(
    system_at: Callable[[Array], System], unknowns: Float[Array, "few"]
) -> tuple[Scalar, Float[Array, "few"], Float[Array, "few few"]]:
    """The deviance, its gradient, and its curvature, for a few unknowns of the covariance alone.

    The curvature is (dK α)ᵀ K⁻¹ (dK α), which needs no further matrix product: the "average
    information" of Gilmour, Thompson and Cullis (1995).
    """
    system, slope = jax.linearize(system_at, unknowns)
    value, _, weights, precision = _Solved.of(system)
    changes = jax.vmap(lambda direction: slope(direction)[:2])
    priors, nuggets = changes(jnp.eye(len(unknowns), dtype=unknowns.dtype))
    pulls = dot(priors.reshape(-1, len(weights)), weights).reshape(nuggets.shape)
    pulls += nuggets * weights
    traces = dot(priors.reshape(len(unknowns), -1), precision.ravel())
    traces += dot(nuggets, jnp.diagonal(precision))
    return value, traces - dot(pulls, weights), dot(dot(pulls, precision), pulls.T)


def log_density(system: System) -> Scalar:
    return -(deviance(system) + system.mask.sum(dtype=system.y.dtype) * math.log(2 * math.pi)) / 2
