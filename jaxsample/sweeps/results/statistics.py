"""Estimates and tests for runs on several problems.

The problems are fixed, and the seeds are the sample. So each problem's values are a *stratum*: it
is resampled on its own, and weighs as much as any other.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr, ndtri, stdtrit

Values = Float[np.ndarray, "n"]
Strata = Sequence[Values]
Statistic = Callable[[Float[np.ndarray, "... n"]], np.ndarray]  # of the strata, end to end

LEVEL = 0.95
_RESAMPLES, _FEWEST_RESAMPLES = 9999, 1000
_DRAWS_IN_ALL, _DRAWS_AT_ONCE = 2 * 10**7, 10**6
_MOST_FLIPPED = 1000  # with more pairs, the statistic under random signs is as good as normal
_NO_VARIANCE = 1e-10  # relative to the largest difference squared; less is rounding


class Mean(NamedTuple):
    value: float
    error: float  # the standard error; NaN for a single value
    freedom: (
        float  # its degrees of freedom, by Welch (1947); Satterthwaite's are too few for few seeds
    )


def _varied(strata: Strata) -> Strata:
    """With one seed for each problem, the problems have to be the sample."""
    strata = [values for values in strata if len(values)]
    return [np.concatenate(strata)] if strata and max(map(len, strata)) == 1 else strata


def weights(strata: Strata) -> Values:
    return np.concatenate([np.full(len(own), 1 / len(own) / len(strata)) for own in strata])


def mean(strata: Strata) -> Mean:
    if not (strata := _varied(strata)):
        return Mean(np.nan, np.nan, 1)
    value = float(np.mean([own.mean() for own in strata]))
    if not (spread := [own for own in strata if len(own) > 1]):
        return Mean(value, np.nan, 1)
    sizes = np.array([len(own) for own in spread])
    variances = np.array([own.var(ddof=1) for own in spread]) / sizes
    if not (total := variances.sum()) > 0:
        return Mean(value, float(total), 1)
    freedom = min(1 / np.sum((variances / total) ** 2 / (sizes + 1)) - 2, np.sum(sizes - 1))
    return Mean(value, float(np.sqrt(total) / len(strata)), float(freedom))


def interquartile_mean(values: Float[np.ndarray, "... n"]) -> np.ndarray:
    """The mean of the middle half."""
    cut = values.shape[-1] // 4
    return np.sort(values)[..., cut : values.shape[-1] - cut].mean(axis=-1)


def interval(strata: Strata, statistic: Statistic | None = None) -> tuple[float, float]:
    """The stratified bootstrap's, by default of the mean.

    Its percentiles are too close for few seeds. So they are moved apart by the ratio of Student's
    interval to the one that they tend to (Hesterberg 2015, section 5.3).
    """
    if np.isnan((known := mean(strata := _varied(strata))).error):
        return np.nan, np.nan
    values, sizes = np.concatenate(strata), np.array([len(own) for own in strata])
    starts, lengths = np.repeat(np.cumsum(sizes) - sizes, sizes), np.repeat(sizes, sizes)
    statistic, count = statistic or (lambda rows: rows @ weights(strata)), len(values)
    resamples = np.clip(_DRAWS_IN_ALL // count, _FEWEST_RESAMPLES, _RESAMPLES)
    rng, blocks = np.random.default_rng(0), _blocks(resamples, count)
    drawn = [statistic(values[starts + rng.integers(lengths, size=(n, count))]) for n in blocks]
    tail, centre = (1 + LEVEL) / 2, statistic(values)
    widening = np.sqrt(count / (count - len(sizes))) * stdtrit(known.freedom, tail) / ndtri(tail)
    low, high = centre + widening * (np.quantile(np.concatenate(drawn), [1 - tail, tail]) - centre)
    return float(low), float(high)


def _blocks(resamples: int, count: int) -> list[int]:
    size = max(1, _DRAWS_AT_ONCE // count)
    return [min(size, resamples - done) for done in range(0, resamples, size)]


def p_value(differences: Strata) -> float:
    """Of the two-sided permutation test for pairs: if two are alike, any difference may flip.

    Its statistic is the mean over its standard error. With the mean alone, leads that differ from
    problem to problem would pass for chance, and the test would disagree with the interval.
    """
    if not (strata := _varied(differences)):
        return np.nan
    terms, sizes = weights(strata) * np.concatenate(strata), np.array([len(own) for own in strata])
    if not np.isfinite(terms).all() or not terms.any():
        return np.nan if terms.any() else 1.0
    terms, starts, count = terms / np.abs(terms).max(), np.cumsum(sizes) - sizes, len(terms)

    def ratio(signs: np.ndarray) -> np.ndarray:
        sums = np.add.reduceat(signs * terms, starts, axis=-1)
        scatter = sizes * np.add.reduceat(terms**2, starts) - sums**2
        variance = np.maximum(scatter @ (1 / np.maximum(sizes - 1, 1)), _NO_VARIANCE)
        return np.abs(sums.sum(axis=-1)) / np.sqrt(variance)

    seen = ratio(np.ones(count)) * (1 - 1e-9) - 1e-12  # so that rounding breaks no tie
    if count > _MOST_FLIPPED:
        return float(min(1, 2 * ndtr(-seen)))
    if 2**count <= _RESAMPLES:
        signs = 1 - 2 * (np.arange(2**count)[:, None] >> np.arange(count) & 1)
        return float(np.mean(ratio(signs) >= seen))
    rng = np.random.default_rng(0)
    flipped = (ratio(rng.choice([-1.0, 1.0], (n, count))) for n in _blocks(_RESAMPLES, count))
    return (1 + sum(int(np.sum(ratios >= seen)) for ratios in flipped)) / (1 + _RESAMPLES)


def holm(p_values: Values) -> Values:
    """Holm's (1979) correction for making them all. NaN stays NaN, and does not count."""
    order = np.argsort(p_values)[: np.sum(~np.isnan(p_values))]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def probability_of_improvement(ours: Strata, theirs: Strata) -> float:
    """That a run of ours is above any one of theirs on the same problem. A tie counts half.

    The mean over the problems of Mann and Whitney's U / (m n) (Agarwal et al. 2021).
    """
    shares = [
        np.mean([np.searchsorted(np.sort(other), own, side) for side in ("left", "right")])  # type: ignore[call-overload]
        / len(other)
        for own, other in zip(ours, theirs, strict=True)
    ]
    return float(np.mean(shares)) if shares else np.nan
