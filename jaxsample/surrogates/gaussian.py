"""The multivariate normal density behind every exact Gaussian process."""

import math

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxsample.numerics.arrays import dot, ratio
from jaxsample.numerics.shapes import Scalar

Matrix = Float[Array, "n n"]
Vector = Float[Array, "n"]

_LARGEST_DIRECT_INVERSE = 128


def cholesky(covariance: Matrix) -> Matrix:
    """The lower factor, which is NaN if there is none."""
    return jax.lax.linalg.cholesky(covariance, symmetrize_input=False)


def invert_lower(factor: Matrix) -> Matrix:
    """The inverse of a triangular matrix. By halves, it takes a third of a full solve's work."""
    n = len(factor)
    if n <= _LARGEST_DIRECT_INVERSE:
        return solve_triangular(factor, jnp.eye(n, dtype=factor.dtype), lower=True)
    half = n // 2
    top, bottom = invert_lower(factor[:half, :half]), invert_lower(factor[half:, half:])
    corner = -dot(bottom, dot(factor[half:, :half], top))
    return jnp.block([[top, jnp.zeros_like(corner.T)], [corner, bottom]])


def _gram(lower: Matrix) -> Matrix:
    """LᵀL, skipping the quarter of L that is zero and the quarter of the result that repeats."""
    half = len(lower) // 2
    if len(lower) <= _LARGEST_DIRECT_INVERSE:
        return dot(lower.T, lower)
    left, bottom = lower[:, :half], lower[half:, half:]
    corner = dot(bottom.T, left[half:])
    return jnp.block([[dot(left.T, left), corner.T], [corner, dot(bottom.T, bottom)]])


def detrend(factor: Matrix, y: Vector, trend: Vector) -> tuple[Scalar, Vector]:
    """The least-squares multiple of `trend` in `y`, and the whitened rest. `trend` may be zero."""
    y, trend = solve_triangular(factor, jnp.stack([y, trend], axis=1), lower=True).T
    coefficient = ratio(dot(trend, y), dot(trend, trend))
    return coefficient, y - coefficient * trend


def _terms(factor: Matrix, whitened: Vector) -> tuple[Scalar, Scalar]:
    return dot(whitened, whitened), 2 * jnp.log(jnp.diagonal(factor)).sum()


def misfit_and_complexity(covariance: Matrix, y: Vector, trend: Vector) -> tuple[Scalar, Scalar]:
    """rᵀK⁻¹r and log det K, where r is `y` less the best multiple of `trend`."""
    factor = cholesky(covariance)
    return _terms(factor, detrend(factor, y, trend)[1])


@jax.custom_jvp
def deviance(covariance: Matrix, y: Vector, trend: Vector) -> Scalar:
    """The sum of misfit and complexity: −2 log density, up to n log 2π."""
    misfit, complexity = misfit_and_complexity(covariance, y, trend)
    return misfit + complexity


@deviance.defjvp
def _deviance_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Scalar, Scalar]:
    """tr((K⁻¹ − ααᵀ) dK), several times cheaper than differentiating the factorisation."""
    covariance, y, trend = primals
    covariance_dot, y_dot, trend_dot = tangents
    factor = cholesky(covariance)
    coefficient, whitened = detrend(factor, y, trend)
    inverse = invert_lower(factor)
    weights = dot(whitened, inverse)
    sensitivity = _gram(inverse) - jnp.outer(weights, weights)
    misfit, complexity = _terms(factor, whitened)
    by_residual = 2 * dot(weights, y_dot - coefficient * trend_dot)
    return misfit + complexity, jnp.sum(sensitivity * covariance_dot) + by_residual


def log_density(covariance: Matrix, y: Vector, trend: Vector, count: Array) -> Scalar:
    """The log density of `count` values. Padding has unit variance and is zero."""
    return -(deviance(covariance, y, trend) + count.astype(y.dtype) * math.log(2 * math.pi)) / 2
