"""Gradients that disagree with the values, as they do with a wrong sign or unit.

Between neighbouring runs, the change in value should be about the mean of their gradients times
the step: the trapezoid rule. A regression finds the factor on each input's share that makes it so.
"""

import functools
import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence

import jax
import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

from jaxsample.emulator import choice, partial
from jaxsample.emulator.fitted import Fitted
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import Run, points_of
from jaxsample.spaces.space import Space
from jaxsample.spaces.transform import Axis
from jaxsample.surrogates.base import TakesGradients
from jaxsample.surrogates.core.exact import Hyperparameters

Place = tuple[int, int, int]  # an output, an input and a level of fidelity
Matrix = Float[np.ndarray, "n columns"]

_FEWEST_RUNS, _MOST_RUNS, _NEIGHBOURS = 6, 512, 4
_MOST_APART, _MOST_VALUES, _MOST_MODES = 50, 1024, 3
_MAIN = 0.3  # of the first mode's spread; lesser modes are rougher than the rule can follow
_PLAUSIBLE = (0.6, 1.6)  # factors that the rule's own error may give
_SURE = 4.5  # standard errors
_EXPLAINED = (
    0.7  # of the changes; where runs miss the wiggles, a factor shrinks but explains little
)
_SWAMPED = 0.5  # learnt noise, relative to the derivatives' size


def find(space: Space, outputs: Outputs, runs: Sequence[Run]) -> dict[Place, str]:
    """A sentence for each derivative that cannot be right."""
    sloped = [run for run in runs if run.gradient and len(run.y or ()) == outputs.width]
    levels = space.levels_of(points_of(sloped, space))
    each = (list(itertools.compress(sloped, levels == level)) for level in np.unique(levels))
    some = tuple(run for own in each for run in own[:_MOST_RUNS])
    if len(some) < _FEWEST_RUNS:
        return {}
    return _found(Space(space.inputs), outputs, str(outputs.as_json()), some)


@functools.lru_cache(maxsize=4)
def _found(space: Space, outputs: Outputs, key: str, runs: tuple[Run, ...]) -> dict[Place, str]:
    """`key` has the outputs' settings, which their equality overlooks."""
    transform, found = space.transform_for(x := points_of(runs, space)), dict[Place, str]()
    is_axis = np.array([isinstance(transform.parts[owner], Axis) for owner in transform.owners])
    # Runs with other named levels are no neighbours.
    unit, levels = transform.to_unit(x) * np.where(is_axis, 1, 1e6), space.levels_of(x)
    for names in _checked_together(outputs, runs):
        for y, told in _signals(outputs, names, runs):
            slopes = transform.push_forward(x, told)
            # An adjoint is exact only for its own mesh, so levels are never compared.
            by_level = {
                level: (unit[rows], y[rows], slopes[rows])
                for level in np.unique(levels).tolist()
                if (rows := (levels == level) & np.isfinite(y)).any()
            }
            for columns, factor, wrong in _wrong_levels(by_level):
                inputs = transform.owners[columns].tolist()
                text = _sentence(space, names, inputs, wrong, factor)
                places = itertools.product(map(outputs.index, names), inputs, wrong)
                found = dict.fromkeys(places, text) | found
    return found


def _checked_together(outputs: Outputs, runs: Sequence[Run]) -> list[list[str]]:
    """Among very many numbers, each checked alone, chance would make some look wrong."""
    is_told = np.any([partial.derivatives_told(outputs, run) for run in runs], axis=(0, 2))
    names = list(itertools.compress(outputs, is_told))
    numbers = [name for name in names if name not in outputs.sizes]
    if len(numbers) <= _MOST_APART:
        return [[name] for name in names]
    return [numbers, *([name] for name in names if name in outputs.sizes)]


def _signals(
    outputs: Outputs, names: Sequence[str], runs: Sequence[Run]
) -> Iterator[tuple[np.ndarray, Matrix]]:
    """A number for each run, with its gradient: an output as modelled, or an array's main modes."""
    columns = np.concatenate([np.r_[outputs.spans[name]] for name in names])
    columns = columns[:: -(-len(columns) // _MOST_VALUES)]
    y = np.array([np.asarray(run.y)[columns] for run in runs])
    slopes = np.array([run.slopes()[columns] for run in runs])
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes /= np.where(is_log := outputs.are_logs[columns], y, 1)[..., None]
        y = np.where(is_log, np.log(y), y)
    if not (is_whole := np.isfinite(y).all(axis=1)).any():
        return
    y[~is_whole] = np.nan
    sizes = np.abs(y[is_whole]).max(axis=0 if len(names) > 1 else None, keepdims=True)[0]
    sizes = sizes.clip(np.finfo(float).tiny)
    y, slopes = y / sizes, slopes / sizes[:, None]
    if len(columns) == 1:
        yield y[:, 0], slopes[:, 0]
        return
    counts = np.sum(~np.isnan(slopes), axis=(0, 2))
    y, slopes = y[:, counts == counts.max()], slopes[:, counts == counts.max()]
    _, spreads, modes = np.linalg.svd(y[is_whole] - y[is_whole].mean(axis=0), full_matrices=False)
    for mode in modes[spreads > _MAIN * spreads[0]][:_MOST_MODES]:
        yield y @ mode, mode @ slopes


def _wrong_levels(
    by_level: Mapping[int, tuple[Matrix, np.ndarray, Matrix]],
) -> Iterator[tuple[list[int], float, list[int]]]:
    """Coordinates, the factor that their derivatives lack, and the levels on which they do.

    The dearest level has too few runs to show a fault, but enough to say whether it shares one.
    """
    for level, samples in by_level.items():
        for columns, factor in _wrong_factors(*samples):
            others = by_level.items() if math.isfinite(factor) else ()
            sharing = [other for other, own in others if _shares_fault(*own, columns, factor)]
            yield columns, factor, sorted({level, *sharing})


def _shares_fault(
    unit: Matrix, y: np.ndarray, slopes: Matrix, columns: list[int], factor: float
) -> bool:
    """Unless the values are better explained without the factor."""
    if np.isnan(slopes[:, columns]).all():
        return False
    shares, _, changes, _ = _trapezoids(unit, y, slopes)
    as_told = changes - shares.sum(axis=1)
    mended = as_told - (factor - 1) * shares[:, columns].sum(axis=1)
    return bool(np.linalg.norm(mended) <= np.linalg.norm(as_told))


def _sentence(
    space: Space, outputs: Sequence[str], inputs: Sequence[int], levels: list[int], factor: float
) -> str:
    if math.isnan(factor):
        cause = "do not explain the changes between runs"
    elif _PLAUSIBLE[0] < -factor < _PLAUSIBLE[1]:
        cause = "seem to have the wrong sign"
    elif abs(factor) > 1:
        cause = f"seem to be {factor:.3g} times too small"
    else:
        cause = f"seem to be {1 / factor:.3g} times too large"
    along = ", ".join(repr(space.names[each]) for each in inputs)
    if fidelity := space.fidelity:
        shown = (repr(fidelity.plain(fidelity.in_order[level])) for level in levels)
        along += f", where {fidelity.name!r} is {' or '.join(shown)},"
    whose, its = repr(outputs[0]), "its"
    if len(outputs) > 1:
        whose, its = f"{outputs[0]!r} to {outputs[-1]!r}, taken together,", "their"
    return (
        f"The gradients of {whose} along {along} contradict {its} values: they {cause}, and are "
        "not used. Check their sign, units and order, and then correct your table, or discard "
        "those runs and tell them again."
    )


def _trapezoids(
    unit: Matrix, y: np.ndarray, slopes: Matrix
) -> tuple[Matrix, Matrix, np.ndarray, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For pairs of neighbours: each derivative's share of the change, the steps that have none,
    the change, and the pairs' two rows and weights."""
    is_told = ~np.isnan(slopes)
    rows = np.flatnonzero(is_told.any(axis=1))
    ranks = list(range(1, min(len(rows), 1 + _NEIGHBOURS) + 1))
    gaps, nearest = KDTree(unit[rows]).query(unit[rows], ranks)
    pairs = np.c_[np.repeat(rows, gaps.shape[1]), rows[nearest.ravel()]]
    a, b = np.unique(np.sort(pairs[((gaps > 1e-6) & (gaps < 1e3)).ravel()]), axis=0).T
    steps, counts = unit[b] - unit[a], is_told[a] * 1 + is_told[b]
    weights = 1 / np.sum(steps**2, axis=1)
    shares = np.nansum([slopes[a], slopes[b]], axis=0) / counts.clip(1) * steps * weights[:, None]
    # Where a derivative is missing, a constant one stands in for it.
    unknown = (steps * (counts == 0) * weights[:, None])[:, np.any((counts == 0) & (steps != 0), 0)]
    return shares, unknown, (y[b] - y[a]) * weights, (a, b, weights)


def _wrong_factors(unit: Matrix, y: np.ndarray, slopes: Matrix) -> list[tuple[list[int], float]]:
    """Coordinates with the factor that their derivatives lack: all together, or one by one."""
    is_told = ~np.isnan(slopes)
    rows, told = np.flatnonzero(is_told.any(axis=1)), np.flatnonzero(is_told.any(axis=0))
    if len(rows) < _FEWEST_RUNS:
        return []
    shares, unknown, changes, (a, b, weights) = _trapezoids(unit, y, slopes)
    shares = shares[:, told]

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
        bends = np.nansum((slopes[b] - slopes[a]) * (unit[b] - unit[a]), axis=1) * weights / 2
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


def without(
    space: Space, outputs: Outputs, runs: Sequence[Run], places: Collection[Place]
) -> list[Run]:
    if not places:
        return list(runs)
    levels = space.levels_of(points_of(runs, space))
    is_wrong = np.zeros((len(outputs), space.dim, 1 + max(*levels, *(p[2] for p in places))), bool)
    is_wrong[tuple(zip(*places, strict=True))] = True

    def cleared(run: Run, level: int) -> Run:
        return run.with_slopes(np.where(is_wrong[outputs.owners, :, level], np.nan, run.slopes()))

    pairs = zip(runs, levels, strict=True)
    return [cleared(run, level) if run.gradient else run for run, level in pairs]


def unused(fitted: Fitted, outputs: Outputs) -> Iterator[str]:
    """A sentence for the gradients that a fit has made little or nothing of."""
    space, surrogate = fitted.space, fitted.surrogate
    if not (count := sum(run.gradient is not None for run in fitted.runs)):
        return
    if not surrogate.takes_gradients:
        yield f"The gradients are not used. {choice.why_no_gradients(surrogate, space)}"
        return
    yield from _lost_in_modes(fitted, outputs)
    width = fitted.fits[0].transform.width - bool(space.fidelity)
    if isinstance(surrogate, TakesGradients) and count > (most := surrogate.gradients_used(width)):
        yield (
            f"Only {most} of {count} gradients are used; to use more, and wait longer, give a "
            f"surrogate such as js.surrogates.{type(surrogate).__name__}(most_derivatives=...)."
        )
    is_telling = count >= 2 * _FEWEST_RUNS and fitted.basis is None and not space.fidelity
    for output, fit in enumerate(fitted.fits if is_telling else ()):
        if (
            hyper := _sole_gp(surrogate.pruned(fit.params))
        ) is None or hyper.gradient_noise is None:
            continue
        told = np.ma.masked_invalid(fitted.data(output).gradient[: len(fitted.runs)])  # type: ignore[index]
        sizes = np.sqrt(np.mean(told**2, axis=0)).filled(np.inf).clip(0.2)
        is_swamped = np.sqrt(hyper.gradient_noise) > _SWAMPED * sizes
        if names := [space.names[i] for i in fit.transform.owners[is_swamped]]:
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


def _lost_in_modes(fitted: Fitted, outputs: Outputs) -> Iterator[str]:
    """A mode has a derivative only if each value that it is made of has one."""
    if fitted.basis is None:
        return
    starts = [span.start for span in outputs.spans.values()]
    has_mode = np.logical_or.reduceat(fitted.basis.modes.T != 0, starts)
    lost = np.zeros(len(outputs), int)
    for run, reduced in zip(fitted.runs + fitted.partial, fitted.reduced, strict=True):
        is_lost = partial.derivatives_told(outputs, run) & (has_mode @ np.isnan(reduced.slopes()))
        lost += is_lost.any(axis=1)
    if names := list(itertools.compress(outputs, lost)):
        yield (
            f"In {lost.max()} of the runs, gradients of {names[:10]} are not used, since some of "
            "the values that are modelled together have none; give derivatives for all of them."
        )


def _sole_gp(params: object) -> Hyperparameters | None:
    """The hyperparameters, if the fit is one Gaussian process."""
    parts = jax.tree.leaves(params, is_leaf=lambda part: isinstance(part, Hyperparameters))
    found = [part for part in parts if isinstance(part, Hyperparameters)]
    return found[0] if len(found) == 1 and np.ndim(found[0].noise) == 0 else None
