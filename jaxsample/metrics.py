"""Scores of a surrogate, of a learning curve, and of strategies against each other."""

import functools
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsample.errors import InputError, in_a_line, unknown_name
from jaxsample.numerics.callback import call_back
from jaxsample.numerics.shapes import Scalar

__all__ = [
    "coverage",
    "crps",
    "max_error",
    "mean_and_error",
    "nlpd",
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

Values = Float[Array, "n"]
Metric = Callable[[Values, Values, Values], Any]  # of the truth, the mean and the std


def crps(truth: Values, mean: Values, std: Values) -> Scalar:
    """The mean continuous ranked probability score of normal predictions, in the truth's units.

    σ (z (2Φ(z) − 1) + 2φ(z) − 1/√π) with z = (y − μ) / σ (Gneiting and Raftery 2007, section 4.2).
    """
    z = (truth - mean) / std
    return jnp.mean(std * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5))


def nlpd(truth: Values, mean: Values, std: Values) -> Scalar:
    """The mean negative log predictive density of normal predictions, in nats."""
    return jnp.mean(jnp.log(std) - norm.logpdf((truth - mean) / std))


def coverage(truth: Values, mean: Values, std: Values, level: float = 0.95) -> Scalar:
    """The share of the truth that lies in the central band of this probability."""
    is_inside = jnp.abs(truth - mean) <= norm.ppf((1 + level) / 2) * std
    return jnp.mean(is_inside, dtype=jnp.result_type(mean, float))


def max_error(truth: Values, mean: Values, std: Values) -> Scalar:
    """The largest absolute error."""
    return jnp.abs(truth - mean).max()


BUILT_IN: dict[str, Metric] = {f.__name__: f for f in (crps, nlpd, coverage, max_error)}
ALWAYS = ("r2", "rmse", "wrmse")
_TAKEN = (*ALWAYS, "relative_mse", "samples", "problem", "strategy", "seed", "surrogate")
_TAKEN += ("initial", "batch", "noise")  # type: ignore[assignment]


def named(given: Any) -> dict[str, Metric]:
    """Names and functions, or a dict of them whose keys name them in the results."""
    if not isinstance(given, Mapping):
        given = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
    pairs = given.items() if isinstance(given, Mapping) else ((_name(m), m) for m in given)
    found: dict[str, Metric] = {}
    for name, metric in pairs:
        if isinstance(metric, str):
            if metric == name and name in ALWAYS:
                continue
            if metric not in BUILT_IN:
                raise unknown_name("metric", metric, BUILT_IN)
            metric = BUILT_IN[metric]
        if not callable(metric):
            raise InputError(f"{metric!r} is no metric; give a name, or mine(truth, mean, std).")
        if not isinstance(metric, Hashable):  # as a static argument must be
            metric = functools.partial(metric)
        is_free = isinstance(name, str) and name.strip() and name not in _TAKEN
        if not is_free or found.setdefault(name, metric) is not metric:
            raise InputError(f"A metric cannot be called {name!r}; name it by the key of a dict.")
    return found


def _name(metric: Any) -> str:
    own = getattr(getattr(metric, "func", metric), "__name__", type(metric).__name__)
    return metric if isinstance(metric, str) else own.strip("<>")


def evaluate(metric: Metric, truth: Values, mean: Values, std: Values) -> Scalar:
    """One that JAX cannot trace, as one written with NumPy or SciPy, is called on the host."""

    def as_number(value: Any) -> Any:
        if value is None or np.shape(value) != ():
            got = "None" if value is None else f"shape {np.shape(value)}"
            raise InputError(f"The metric {_name(metric)} returned {got}; return one number.")
        return value

    try:
        return jnp.asarray(as_number(metric(truth, mean, std)), truth.dtype)
    except InputError:
        raise
    except Exception:  # NumPy code meets a tracer with errors of every kind
        ramp: Any = np.linspace(1, 2, len(truth))
    try:
        as_number(metric(ramp, ramp**2, ramp))
    except Exception as error:
        raise InputError(
            f"The metric {_name(metric)} failed ({in_a_line(error)}); write it as "
            "mine(truth, mean, std), and return one number."
        ) from error
    return call_back(lambda rows: metric(*rows), (), jnp.stack([truth, mean, std]))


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
