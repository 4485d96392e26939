"""Least-angle regression (Efron, Hastie, Johnstone and Tibshirani 2004), in fixed arrays."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsample.numerics.arrays import dot, first_best, safe_sqrt, select
from jaxsample.numerics.pytree import Pytree


class Path(Pytree):
    """The columns in the order they entered, and a least-squares fit after each one."""

    order: Int[Array, "most"]
    loo_error: Float[Array, "most"]  # mean square; infinite beyond the end of the path
    inflation: Float[Array, "most"]  # tr (AᵀA)⁻¹ of the centred columns so far


class _Walk(Pytree):
    path: Path
    taken: Int[Array, ""]
    waiting: Bool[Array, "columns"]
    entering: Int[Array, ""]
    correlations: Float[Array, "columns"]  # with the residual of the least-angle fit
    orthonormal: Float[Array, "most rows"]  # Q, which spans the columns taken
    inverse: Float[Array, "most most"]  # R⁻ᵀ, where QᵀR is those columns
    heading: Float[Array, "rows"]  # at equal angles to all of them
    residual: Float[Array, "rows"]  # of their least-squares fit
    leverage: Float[Array, "rows"]


def least_angle_path(
    columns: Float[Array, "columns rows"],
    y: Float[Array, "rows"],
    mask: Bool[Array, "rows"],
    allowed: Bool[Array, "columns"],
    steps: Int[ArrayLike, ""],
    most: int,
) -> Path:
    """Take up to `steps` ≤ `most` of the allowed columns, beside a constant that is always in."""
    count, small = jnp.maximum(mask.sum(), 1).astype(y.dtype), jnp.finfo(y.dtype).eps ** 0.5

    def centred(values: Array) -> Array:
        values = jnp.where(mask, values, 0)
        return jnp.where(mask, values - values.sum(axis=-1, keepdims=True) / count, 0)

    y, columns = centred(y), centred(columns)
    norms = jnp.linalg.norm(columns, axis=1)
    waiting, norms = allowed & (norms > small), jnp.maximum(norms, small)
    columns /= norms[:, None]

    def step(walk: _Walk) -> _Walk:
        new, k = walk.entering, walk.taken
        rest, overlap = columns[new], jnp.zeros(most, y.dtype)
        for _ in range(2):  # Gram-Schmidt needs a second pass to stay orthogonal
            share = dot(walk.orthonormal, rest)
            rest, overlap = rest - dot(share, walk.orthonormal), overlap + share
        length = safe_sqrt(dot(rest, rest))
        q, row = rest / length, (-dot(overlap, walk.inverse)).at[k].set(1) / length
        order = walk.path.order.at[k].set(new)
        residual, leverage = walk.residual - dot(q, walk.residual) * q, walk.leverage + q**2
        errors = jnp.where(mask, residual / jnp.maximum(1 - leverage, small), 0)
        inflation = jnp.where(k > 0, walk.path.inflation[k - 1], 0)
        inflation += jnp.sum((row / norms[order]) ** 2)
        path = Path(
            order,
            walk.path.loo_error.at[k].set(dot(errors, errors) / count),
            walk.path.inflation.at[k].set(inflation),
        )
        heading = walk.heading + dot(row, jnp.sign(walk.correlations[order])) * q
        grown = walk.replace(
            path=path, taken=k + 1, heading=heading, residual=residual, leverage=leverage
        )
        independent = length > small**0.5  # else it is passed over, and its row is left at zero
        walk = select(independent, grown, walk).replace(
            waiting=walk.waiting.at[new].set(False),
            orthonormal=walk.orthonormal.at[k].set(independent * q),
            inverse=walk.inverse.at[k].set(independent * row),
        )

        # Go along the heading until another column is as correlated as those taken.
        level, rates = jnp.abs(walk.correlations[new]), dot(columns, walk.heading)
        signs = jnp.array([[1], [-1]], y.dtype)
        gaps, closing = level - signs * walk.correlations, 1 - signs * rates
        times = jnp.where(walk.waiting & (closing > small), jnp.maximum(gaps, 0) / closing, jnp.inf)
        times = times.min(axis=0)
        stride = jnp.minimum(times.min(), level)
        return walk.replace(
            entering=first_best(-times), correlations=walk.correlations - stride * rates
        )

    def unfinished(walk: _Walk) -> Bool[Array, ""]:
        unexplained = dot(walk.residual, walk.residual) > small**3 * dot(y, y)
        return (walk.taken < steps) & walk.waiting[walk.entering] & unexplained

    correlations, zeros = dot(columns, y), jnp.zeros(most, y.dtype)
    first = first_best(jnp.where(waiting, jnp.abs(correlations), -jnp.inf))
    start = _Walk(
        path=Path(jnp.zeros(most, first.dtype), zeros + jnp.inf, zeros),
        taken=jnp.array(0),
        waiting=waiting,
        entering=first,
        correlations=correlations,
        orthonormal=jnp.zeros((most, len(y)), y.dtype),
        inverse=jnp.zeros((most, most), y.dtype),
        heading=jnp.zeros_like(y),
        residual=y,
        leverage=mask / count,
    )
    return jax.lax.while_loop(unfinished, step, start).path
