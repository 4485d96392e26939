"""What the derivatives of outputs are called, in a table or in a solver's results."""

import functools
from collections.abc import Sequence

import numpy as np

from jaxsample.spaces import labels
from jaxsample.spaces.space import Space

_MOST_HEADINGS = 2500


@functools.lru_cache(maxsize=16)
def headings(inputs: tuple[str, ...], outputs: tuple[str, ...]) -> dict[str, tuple[int, int]]:
    """The names that a derivative may go by, with its output and its input. `dy/dx` is first."""
    if len(inputs) * len(outputs) > _MOST_HEADINGS:
        return {}
    found = {
        form.format(output, name): (row, column)
        for form in ("d{}/d{}", "d{}_d{}", "∂{}/∂{}")
        for row, output in enumerate(outputs)
        for column, name in enumerate(inputs)
    }
    taken = labels.among(dict.fromkeys([*inputs, *outputs]), list(found))
    return {heading: place for heading, place in found.items() if heading not in taken}


def usual_headings(space: Space, outputs: Sequence[str]) -> dict[str, tuple[int, int]]:
    """One for each derivative that a simulator can have. That of an array is an array."""
    along, taken = np.flatnonzero(differentiable(space)).tolist(), {*space.names, *outputs}
    known = headings(space.names, tuple(outputs))
    found = {
        f"d{output}/d{space.names[column]}": (row, column)
        for row, output in enumerate(outputs)
        for column in along
    }
    return {h: place for h, place in found.items() if (h in known if known else h not in taken)}


def differentiable(space: Space) -> np.ndarray:
    """Not a fidelity, even if its levels are numbers: nothing is modelled between them."""
    return space.free & ~np.isin(range(space.dim), list(space.named)) & ~space.is_fidelity
