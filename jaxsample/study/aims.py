"""What a strategy is consulted on: each output, or the modes of a field that err the most."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxsample.emulator import partial, programs, reduction
from jaxsample.emulator.datasets import dataset, safe_units
from jaxsample.emulator.fitted import Fitted
from jaxsample.emulator.training import Fit
from jaxsample.numerics.data import Data
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import Run, complex_names, points_of
from jaxsample.spaces.space import Space
from jaxsample.surrogates.blank import Blank

_MODES = 8


class Aim(NamedTuple):
    data: Data
    fit: Fit
    weight: float  # of its scores, which are for a standardised output
    results: Sequence[Run]  # those in its data

    def view(self, runs: Sequence[Run]) -> list[Run]:
        """The runs as they would be if the study had no other output."""
        own = {run.x for run in self.results}
        failures = [Run(r.x, "failed") for r in runs if r.status == "failed" and r.x not in own]
        pending = [run for run in runs if run.status == "pending"]
        return [*(Run(run.x, "ok") for run in self.results), *failures, *pending]


def aims_of(fitted: Fitted, capacity: int) -> list[Aim]:
    """A field's squared error is the sum of its modes', each in the units of the field."""
    aims = []
    for index, fit in enumerate(fitted.fits if fitted.basis is None else fitted.fits[:_MODES]):
        results = partial.having(fitted.reduced, index)
        units = safe_units(results, index)
        data = dataset(fit.transform, fitted.surrogate, results, index, units, capacity)
        weight = 1.0 if fitted.basis is None else float(fit.scaling.scale) ** 2
        scaling = jax.tree.map(units.standardise, fit.scaling)
        aims.append(Aim(data, fit.replace(scaling=scaling), weight, results))
    return aims


def plain_aims(space: Space, outputs: Outputs, results: Sequence[Run], capacity: int) -> list[Aim]:
    """For a strategy that needs no surrogate. A complex output stays in one piece."""
    transform, weights = space.transform_for(points_of(results, space)), np.ones(len(outputs))
    if outputs.share_a_basis:
        found = reduction.snapshots(outputs, results)
        weights = np.asarray(found.energies[:_MODES] / found.energies[0]) ** 0.5
        results = reduction.projected(found.basis(len(weights := weights[weights > 0])), results)
    columns = [
        dataset(transform, Blank(), results, index, safe_units(results, index), capacity)
        for index in range(len(weights))
    ]
    if complex_names(outputs) and not outputs.share_a_basis:
        pairs = zip(columns[::2], columns[1::2], strict=True)
        columns = [real.replace(y=real.y + 1j * imaginary.y) for real, imaginary in pairs]
    return [
        Aim(data, Fit(None, programs.scaling(Blank(), data), transform), weight, results)
        for data, weight in zip(columns, weights.tolist(), strict=False)
    ]
