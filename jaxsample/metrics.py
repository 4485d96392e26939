"""Scores of a surrogate, of a learning curve, and of strategies against each other."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

__all__ = [
    "mean_and_error",
    "r2",
    "r2_area",
    "r2_best",
    "ranks",
    "relative_mse",
    "rmse",
    "running_best",
    "samples_to_reach",
    "weighted_rmse",
]


def rmse(truth: Float[Array, "n"], predicted: Float[Array, "... n"]) -> Float[Array, "..."]:
    """The root mean square error."""
    return _root_of_weighted(truth - predicted, 1 / jnp.shape(predicted)[-1])


def weighted_rmse(
    truth: Float[Array, "n"], predicted: Float[Array, "... n"]
) -> Float[Array, "..."]:
    """√(Σ |y| (y − ŷ)² / Σ |y|): errors count where the truth is large.

    Westermann, Zea and Hanebeck, Eq. 18; with leave-one-out predictions, their Eq. 13.
    """
    weights = jnp.abs(truth) / jnp.abs(truth).sum()
    return _root_of_weighted(truth - predicted, weights)


def _root_of_weighted(errors: Float[Array, "... n"], weights: ArrayLike) -> Float[Array, "..."]:
    """As a matrix product, which on a CPU is many times faster than a sum."""
    weights = jnp.broadcast_to(weights, jnp.shape(errors)[-1:])
    return jnp.sqrt(jnp.einsum("...n,n->...", errors**2, weights, precision="highest"))


def relative_mse(truth: Float[Array, "n"], predicted: Float[Array, "... n"]) -> Float[Array, "..."]:
    """Mean square error / variance of the truth (Fischer and Proppe 2021, Eq. 8)."""
    return (rmse(truth, predicted) / jnp.std(truth)) ** 2


def r2(truth: Float[Array, "n"], predicted: Float[Array, "... n"]) -> Float[Array, "..."]:
    """The coefficient of determination: 1 − `relative_mse`."""
    return 1 - relative_mse(truth, predicted)


def running_best(curve: Float[ArrayLike, "... steps"]) -> Float[Array, "... steps"]:
    """An R² curve clipped at 0, as it is for someone who keeps the best model so far."""
    if isinstance(curve, np.ndarray):  # stored results need no device, and keep their precision
        return np.maximum.accumulate(np.maximum(curve, 0), axis=-1)  # type: ignore[return-value]
    clipped = jnp.maximum(jnp.asarray(curve), 0)
    return jax.lax.cummax(clipped, axis=clipped.ndim - 1)


def r2_best(curve: Float[ArrayLike, "... steps"]) -> Float[Array, "..."]:
    """The highest R² of a run, or 0 if it is negative throughout."""
    return running_best(curve)[..., -1]


def r2_area(curve: Float[ArrayLike, "... steps"]) -> Float[Array, "..."]:
    """The area under `running_best(curve)` over [0, 1] (Lämmle et al. 2023, Eq. 14).

    Simpson's rule; with an odd number of intervals, the first is a trapezoid.

    >>> round(float(r2_area(jnp.array([0.0, 0.5, 1.0]))), 6)
    0.5
    """
    best = running_best(curve)
    intervals = best.shape[-1] - 1
    if intervals == 0:
        return best[..., 0]
    odd = intervals % 2
    trapezoid = odd * (best[..., 0] + best[..., 1]) / 2
    panels = best[..., odd:-1:2] + 4 * best[..., odd + 1 :: 2] + best[..., odd + 2 :: 2]
    return (trapezoid + panels.sum(axis=-1) / 3) / intervals


def samples_to_reach(
    target: float, errors: Float[ArrayLike, "... steps"], counts: Int[ArrayLike, "steps"]
) -> Float[np.ndarray, "..."]:
    """The first of `counts` at which the error is below `target`, or NaN if there is none."""
    reached = np.asarray(errors) < target
    return np.where(reached.any(axis=-1), np.asarray(counts)[reached.argmax(axis=-1)], np.nan)


def ranks(scores: Float[np.ndarray, "... rivals"]) -> Float[np.ndarray, "... rivals"]:
    """Ranks along the last axis: 1 for the highest score. Ties share a rank; NaN comes last."""
    scores = np.where(np.isnan(scores), -np.inf, scores)
    own, rivals = scores[..., :, None], scores[..., None, :]
    return np.sum(rivals > own, axis=-1) + (1 + np.sum(rivals == own, axis=-1)) / 2


def mean_and_error(values: Float[np.ndarray, "n"]) -> tuple[float, float]:
    """The mean and its standard error, each NaN if there are too few values."""
    values = np.asarray(values, float)
    mean = values.mean() if len(values) else np.nan
    error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
    return float(mean), float(error)
