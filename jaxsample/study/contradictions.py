"""Gradients that disagree with the values, as they do with a wrong sign or unit.

Between neighbouring runs, the change in value should be about the mean of their gradients times
the step: the trapezoid rule. A regression finds the factor on each input's share that makes it so.
"""

import functools
import math
from collections.abc import Collection, Iterator, Sequence

import jax
import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

from jaxsample.emulator import choice
from jaxsample.emulator.fitted import Fitted
from jaxsample.spaces.chart import Axis
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import Run, points_of
from jaxsample.spaces.space import Space
from jaxsample.surrogates.base import TakesGradients
from jaxsample.surrogates.core.exact import Hyperparameters

Place = tuple[int, int]  # an output and an input
Matrix = Float[np.ndarray, "n columns"]

_FEWEST_RUNS, _MOST_RUNS, _NEIGHBOURS = 6, 512, 4
_PLAUSIBLE = (0.6, 1.6)  # factors that the rule's own error may give
_SURE = 4.5  # standard errors
_EXPLAINED = (
    0.7  # of the changes; where runs miss the wiggles, a factor shrinks but explains little
)
_SWAMPED = 0.5  # learnt noise, relative to the derivatives' size


def find(space: Space, outputs: Outputs, runs: Sequence[Run]) -> dict[Place, str]:
    """A sentence for each derivative that cannot be right."""
    sloped = tuple(run for run in runs if run.gradient and run.status == "ok")[:_MOST_RUNS]
    if len(sloped) < _FEWEST_RUNS or space.ladder:
        return {}
    return _found(Space(space.inputs), outputs, outputs.logs, sloped)


@functools.lru_cache(maxsize=4)
def _found(space: Space, outputs: Outputs, logs: object, runs: tuple[Run, ...]) -> dict[Place, str]:
    modelled = outputs.modelled(runs)
    chart, found = space.chart_for(x := points_of(runs, space)), dict[Place, str]()
    is_axis = np.array([isinstance(chart.parts[owner], Axis) for owner in chart.owners])
    # Runs with other named levels are no neighbours.
    unit = chart.to_unit(x) * np.where(is_axis, 1, 1e6)
    for output, name in enumerate(outputs):
        y = np.array([(run.y or ())[output] for run in modelled])
        slopes = chart.push_forward(x, np.array([run.slopes()[output] for run in modelled]))
        size = np.abs(y).max().clip(np.finfo(float).tiny)
        for columns, factor in _wrong_factors(unit, y / size, slopes / size):
            inputs = [int(chart.owners[column]) for column in columns]
            text = _sentence(name, [space.names[i] for i in inputs], factor)
            found |= {(output, each): text for each in inputs}
    return found


def _sentence(output: str, inputs: Sequence[str], factor: float) -> str:
    if math.isnan(factor):
        cause = "do not explain the changes between runs"
    elif _PLAUSIBLE[0] < -factor < _PLAUSIBLE[1]:
        cause = "seem to have the wrong sign"
    elif abs(factor) > 1:
        cause = f"seem to be {factor:.3g} times too small"
    else:
        cause = f"seem to be {1 / factor:.3g} times too large"
    return (
        f"The gradients of {output!r} along {', '.join(map(repr, inputs))} contradict its values: "
        f"they {cause}, and are not used. Check their sign, units and order, and then correct your "
        "table, or discard those runs and tell them again."
    )


def _wrong_factors(unit: Matrix, y: np.ndarray, slopes: Matrix) -> list[tuple[list[int], float]]:
    """Coordinates with the factor that their derivatives lack: all together, or one by one."""
    is_told = ~np.isnan(slopes)
    rows, told = np.flatnonzero(is_told.any(axis=1)), np.flatnonzero(is_told.any(axis=0))
    if len(rows) < _FEWEST_RUNS:
        return []
    gaps, nearest = KDTree(unit[rows]).query(unit[rows], 1 + _NEIGHBOURS)
    pairs = np.c_[np.repeat(rows, gaps.shape[1]), rows[nearest.ravel()]]
    a, b = np.unique(np.sort(pairs[((gaps > 1e-6) & (gaps < 1e3)).ravel()]), axis=0).T
    steps, counts = unit[b] - unit[a], is_told[a] * 1 + is_told[b]
    weights = 1 / np.sum(steps**2, axis=1)
    shares = np.nansum([slopes[a], slopes[b]], axis=0) / counts.clip(1) * steps * weights[:, None]
    # Where a derivative is missing, a constant one stands in for it.
    unknown = (steps * (counts == 0) * weights[:, None])[:, np.any((counts == 0) & (steps != 0), 0)]
    changes, shares = (y[b] - y[a]) * weights, shares[:, told]

    def regress(terms: Matrix) -> Iterator[tuple[int, float]]:
        return _implausible(terms, unknown, changes, len(rows))

    each = dict(regress(shares))
    overall = dict(regress(shares.sum(axis=1, keepdims=True)))
    if overall and all(0.5 < factor / overall[0] < 2 for factor in each.values()):
        rest = _implausible(shares * overall[0], unknown, changes, len(rows))
        if not any(True for _ in rest):
            return [(told.tolist(), overall[0])]
    if not shares.any() and changes.any() and not unknown.size:
        return [(told.tolist(), math.nan)]
    if not each and not unknown.size and len(rows) >= max(2 * _FEWEST_RUNS, 3 * len(told)):
        # With no factor that mends them, they are still wrong if they vary too gently to be
        # missing ripples, and yet explain far less than a polynomial in the values does.
        bends = np.nansum((slopes[b] - slopes[a]) * steps, axis=1) * weights / 2
        errors = _polynomial_errors(unit, y)
        limits = np.array([changes / 2, 1.5 * bends, 3 * (errors[b] - errors[a]) * weights])
        if np.linalg.norm(changes - shares.sum(axis=1)) > np.linalg.norm(limits, axis=1).max():
            return [(told.tolist(), math.nan)]
    return [([int(told[column])], factor) for column, factor in each.items()]


def _polynomial_errors(unit: Matrix, y: np.ndarray) -> np.ndarray:
    """Leave-one-out, of the best sum of powers of single inputs."""
    found, centred = [y - y.mean()], (unit - unit.mean(axis=0)) / np.ptp(unit, axis=0).clip(1e-9)
    for degree in (1, 2, 3):
        design = np.hstack([np.ones((len(y), 1)), *(centred ** (p + 1) for p in range(degree))])
        if design.shape[1] + 3 <= len(y):
            hat = design @ np.linalg.pinv(design)
            found.append((y - hat @ y) / (1 - np.diagonal(hat)).clip(1e-9))
    return min(found, key=np.linalg.norm)


def _implausible(
    terms: Matrix, others: Matrix, changes: np.ndarray, runs: int
) -> Iterator[tuple[int, float]]:
    """Pairs share their runs, so there are only as many degrees of freedom as runs."""
    design = np.hstack([terms, others])
    if (freedom := min(runs, len(changes)) - design.shape[1] - 1) < 3:
        return
    norms = np.linalg.norm(design, axis=0).clip(1e-150)
    inverse = np.linalg.pinv(design / norms, rcond=1e-8) / norms[:, None]
    factors = inverse @ changes
    variance = np.sum((changes - design @ factors) ** 2) / freedom
    errors = np.sqrt(np.maximum(variance, 1e-12 * np.mean(changes**2))) * np.linalg.norm(
        inverse, axis=1
    )
    for column, (factor, error) in enumerate(zip(factors[: terms.shape[1]], errors, strict=False)):
        is_sure = error > 0 and min(abs(factor), abs(factor - 1)) > _SURE * error
        # A factor that is negative, or well above 1, is not what shrinking gives.
        explains = (
            factor**2 > _EXPLAINED * (factor**2 + freedom * error**2) or not -0.5 < factor < 2
        )
        if is_sure and explains and not _PLAUSIBLE[0] < factor < _PLAUSIBLE[1]:
            yield column, float(factor)


def without(runs: Sequence[Run], places: Collection[Place]) -> list[Run]:
    def cleared(run: Run) -> Run:
        slopes = run.slopes()
        slopes[tuple(zip(*places, strict=True))] = np.nan
        return run.with_slopes(slopes)

    return [cleared(run) if run.gradient and places else run for run in runs]


def unused(fitted: Fitted, outputs: Outputs) -> Iterator[str]:
    """A sentence for the gradients that a fit has made little or nothing of."""
    space, surrogate = fitted.space, fitted.surrogate
    if not (count := sum(run.gradient is not None for run in fitted.runs)):
        return
    if not surrogate.takes_gradients:
        yield f"The gradients are not used. {choice.why_no_gradients(surrogate, space)}"
        return
    width = fitted.fits[0].chart.width - bool(space.ladder)
    if isinstance(surrogate, TakesGradients) and count > (most := surrogate.gradients_used(width)):
        yield (
            f"Only {most} of {count} gradients are used; to use more, and wait longer, give a "
            f"surrogate such as js.surrogates.{type(surrogate).__name__}(most_derivatives=...)."
        )
    is_telling = count >= 2 * _FEWEST_RUNS and fitted.basis is None and not space.ladder
    for output, fit in enumerate(fitted.fits if is_telling else ()):
        if (
            hyper := _sole_gp(surrogate.pruned(fit.params))
        ) is None or hyper.gradient_noise is None:
            continue
        told = np.ma.masked_invalid(fitted.data(output).gradient[: len(fitted.runs)])  # type: ignore[index]
        sizes = np.sqrt(np.mean(told**2, axis=0)).filled(np.inf).clip(0.2)
        is_swamped = np.sqrt(hyper.gradient_noise) > _SWAMPED * sizes
        if names := [space.names[i] for i in fit.chart.owners[is_swamped]]:
            yield (
                f"The gradients of {outputs[output]!r} along {', '.join(map(repr, names))} do not "
                "agree with its values, and count for little. Check their sign, units and order, "
                "unless the output is rougher than the runs can follow."
            )
        elif surrogate.learn_noise == "auto" and (noise := np.sqrt(hyper.noise)) > _SWAMPED / 4:  # type: ignore[attr-defined]
            yield (
                f"The values of {outputs[output]!r} contradict its gradients, unless {noise:.0%} "
                "of their spread is noise. If it is, give noise=True; if not, check the gradients."
            )


def _sole_gp(params: object) -> Hyperparameters | None:
    """The hyperparameters, if the fit is one Gaussian process."""
    parts = jax.tree.leaves(params, is_leaf=lambda part: isinstance(part, Hyperparameters))
    found = [part for part in parts if isinstance(part, Hyperparameters)]
    return found[0] if len(found) == 1 and np.ndim(found[0].noise) == 0 else None
