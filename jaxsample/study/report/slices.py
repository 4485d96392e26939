"""Lines through the space, along one input at a time."""

import numpy as np
import pandas as pd

from jaxsample.emulator.analysis import Z_95
from jaxsample.emulator.fitted import Values
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.space import Points, Space

_SLICE_POINTS = 128
_CENTRAL_AMONG = 2048


def by_influence(space: Space, sensitivity: pd.DataFrame) -> list[int]:
    """The columns of the inputs that vary, first the one that matters most to any output."""
    influence = sensitivity.max(axis=1).fillna(0).to_numpy().reshape(-1, space.dim).max(axis=0)
    if space.fidelity_column is not None:
        influence[space.fidelity_column] = -1
    ranked = np.argsort(-influence, kind="stable")
    return ranked[space.free[ranked]].tolist()


def centre_of(space: Space) -> np.ndarray:
    """The median of each input or, if they are coupled, a point of the space near its mean."""
    if not space.is_coupled:
        return space.spread(np.full((1, space.dim), 0.5))[0]
    unit = space.to_unit(x := next(space.population(_CENTRAL_AMONG)))
    return x[np.linalg.norm(unit - unit.mean(axis=0), axis=1).argmin()]


def line(space: Space, centre: np.ndarray, column: int) -> Points:
    """Along one input as far as the constraints allow, with the others making up any equality."""
    each, x = space.inputs[column], np.tile(centre, (_SLICE_POINTS, 1))
    values = each.axis.at(np.linspace(0, 1, _SLICE_POINTS))
    x[:, column] = (
        each.snap(values) if each.size > _SLICE_POINTS else np.resize(each.values(), len(x))
    )
    line = np.unique(space.polytope.project(x, held=column), axis=0)
    line = line[space.allows(line)]
    return line[np.argsort(line[:, column])] if len(line) else centre[None]


def bands(outputs: Outputs, mean: Values, std: Values) -> np.ndarray:
    """For each output: the low end of the 95% interval, the prediction, and the high end."""
    return np.transpose([outputs.restored(mean + z * std) for z in (-Z_95, 0, Z_95)], (2, 0, 1))
