"""Outputs with many values, as the coefficients of as many modes as are worth modelling."""

import dataclasses
from collections.abc import Callable, Sequence

import jax
import numpy as np

from jaxsample.emulator.training import Fit, Trainer
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import Run, points_of
from jaxsample.spaces.vector import frozen
from jaxsample.surrogates.field.basis import Basis, Snapshots

MOST_MODES = 64

_MOST_SNAPSHOTS = 1024
_SEARCHED_MODES = 4  # each later one starts from the fit of the one before
_NEGLIGIBLE = 0.02  # the energy that may be dropped, relative to the squared error of what is kept
_UNEXPLAINED, _PATIENCE = 0.9, 3  # of its variance; after so many such modes the rest is noise
_RUNS_AT_ONCE = 32


def snapshots(outputs: Outputs, runs: Sequence[Run]) -> Snapshots:
    """Each output counts equally, whatever its units and its size."""
    ordered = sorted(runs, key=lambda run: (run.x, run.y))
    values = np.array([run.y for run in ordered[:: -(-len(runs) // _MOST_SNAPSHOTS)]])
    offsets = values - values[0]
    spreads = outputs.pooled(offsets - offsets.mean(axis=0))
    sizes = outputs.pooled(values[:1])
    units = np.where(spreads > 0, spreads, np.where(sizes > 0, sizes, 1))
    unit = (units * np.sqrt(np.bincount(outputs.owners)))[outputs.owners]
    return Snapshots.of(values, np.ones(len(values), bool), unit)


def projected(basis: Basis, runs: Sequence[Run]) -> list[Run]:
    """The results, with their coefficients as their outputs."""
    blocks = (runs[start : start + _RUNS_AT_ONCE] for start in range(0, len(runs), _RUNS_AT_ONCE))
    rows = (row for block in blocks for row in basis.project(np.array([run.y for run in block])))

    def noise(run: Run) -> Sequence[float] | None:
        return run.std and frozen(np.sqrt(basis.project_noise(np.asarray(run.std))))

    def reduced(run: Run, y: np.ndarray) -> Run:
        run = run.with_slopes(basis.project_gradient(run.slopes())) if run.gradient else run
        return dataclasses.replace(run, y=frozen(y), std=noise(run))

    return list(map(reduced, runs, rows))


def trained(
    outputs: Outputs, runs: Sequence[Run], trainer_of: Callable[[Sequence[Run]], Trainer]
) -> tuple[list[Fit], Basis]:
    """Modes are added until those that are left matter little beside the errors of the others.

    They are then put in the order of their errors, the greatest first.
    """
    found = snapshots(outputs, runs)
    most = int(np.clip(np.count_nonzero(found.energies), 1, MOST_MODES))
    trainer, fits, errors = trainer_of(projected(found.basis(most), runs)), list[Fit](), []
    energies = np.asarray(found.energies) / len(found.energies)
    surrogate, lean = trainer.surrogate, False
    judged = trainer.space.at_target(points_of(trainer.runs, trainer.space))
    for mode in range(most):
        is_warm = mode >= _SEARCHED_MODES and not surrogate.memorises
        fit = trainer.fit(mode, like=fits[-1] if is_warm else None, lean=lean)
        # Most later modes are rough, and would each start an ensemble. Fronts show in the first.
        fits.append(fit.replace(params=(pruned := surrogate.pruned(fit.params))))
        lean |= len(jax.tree.leaves(pruned)) < len(jax.tree.leaves(fit.params))
        squares = (fit.scaling.scale * trainer.errors(mode, fit)) ** 2
        errors.append(squares.mean(where=judged if judged.any() else True))
        are_noise = np.greater(errors, _UNEXPLAINED * energies[: mode + 1])[-_PATIENCE:]
        if energies[mode + 1 :].sum() <= _NEGLIGIBLE * sum(errors) or are_noise.sum() == _PATIENCE:
            break
    basis, order = found.basis(len(fits)), np.argsort(np.negative(errors), kind="stable")
    if not energies[0]:  # runs that are all alike say little of any other
        shares = 1 / np.bincount(outputs.owners)[outputs.owners]
        basis = basis.replace(truncation=shares / len(runs) ** 4)
    return [fits[mode] for mode in order], basis.replace(modes=basis.modes[order])
