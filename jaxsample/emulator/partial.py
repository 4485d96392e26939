"""Runs that lack some outputs, and have NaN for those. Each fit uses the runs that have its own."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Bool

from jaxsample.emulator import reduction
from jaxsample.emulator.training import Fit, Trainer
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import Run
from jaxsample.spaces.vector import frozen
from jaxsample.surrogates.field.basis import Basis

_MOST_GROUPS = 8  # each may take as long to fit as all of the outputs together


def having(runs: Sequence[Run], column: int) -> list[Run]:
    return [run for run in runs if run.y and not math.isnan(run.y[column])]


def derivatives_told(outputs: Outputs, run: Run) -> Bool[np.ndarray, "outputs dim"]:
    """Whether a run has each derivative, for some of an output's values or for all."""
    if not run.gradient:
        return np.zeros((len(outputs), len(run.x)), bool)
    starts = [span.start for span in outputs.spans.values()]
    return np.logical_or.reduceat(~np.isnan(run.slopes()), starts)


def trained_in_groups(
    outputs: Outputs, runs: Sequence[Run], trainer_of: Callable[[Sequence[Run]], Trainer]
) -> tuple[list[Fit], Basis]:
    """As `reduction.trained`. Only outputs that the same runs have can share modes.

    Nor can those with different derivatives, since a mode needs those of all its values.
    """
    present = np.array([outputs.present(run) for run in runs])
    told = np.array([derivatives_told(outputs, run) for run in runs])
    has_any = np.asarray(told.any(axis=(0, 2)))[None]
    for sloped in (told, has_any):  # the second makes fewer groups
        groups = dict[bytes, list[str]]()
        for place, name in enumerate(outputs):
            key = np.append(present[:, place], sloped[:, place]).tobytes()
            groups.setdefault(key, []).append(name)
        if len(groups) <= _MOST_GROUPS:
            break
    complete = [run for run in runs if run.status == "ok"]
    if len(groups) == 1 or (len(groups) > _MOST_GROUPS and 2 * len(complete) >= len(runs)):
        return reduction.trained(outputs, complete, trainer_of)

    centre, unit, truncation = np.empty((3, outputs.width))
    ranked: list[tuple[int, Fit, np.ndarray]] = []
    for names in groups.values():
        columns = outputs.columns(names)
        own = [run.at(columns) for run in having(runs, columns[0])]
        fits, part = reduction.trained(outputs.only(names), own, trainer_of)
        centre[columns], unit[columns] = part.centre, part.unit
        truncation[columns] = part.truncation
        modes = np.zeros((len(fits), outputs.width))
        modes[:, columns] = part.modes
        ranked += zip(itertools.count(), fits, modes)
    ranked.sort(key=lambda entry: entry[0])  # each group's leading modes come first
    modes = np.array([mode for _, _, mode in ranked])
    return [fit for _, fit, _ in ranked], Basis(centre, unit, modes, truncation)


def projected(basis: Basis, run: Run) -> Run:
    """With NaN for each mode that needs a value which the run lacks."""
    is_missing = np.isnan(y := np.asarray(run.y))
    filled = dataclasses.replace(run, y=frozen(np.where(is_missing, basis.centre, y)))
    [reduced] = reduction.projected(basis, [filled])
    is_unknown = np.any(basis.modes[:, is_missing] != 0, axis=1)
    return dataclasses.replace(reduced, y=frozen(np.where(is_unknown, np.nan, reduced.y)))  # type: ignore[arg-type]
