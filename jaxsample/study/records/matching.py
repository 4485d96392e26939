"""Recognising a point that a person or a spreadsheet has rounded."""

import collections
import math
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from jaxsample.spaces.runs import Run, points_of
from jaxsample.spaces.space import Space

# As shares of an input's range.
NEAR = 1e-3  # values this close need no other likeness
COARSE = 0.05  # rounding may move a value this far

_RIVALS = 8


def pair(
    space: Space,
    told: Sequence[Run],
    known: Sequence[Run],
    near: float = NEAR,
    coarse: float = COARSE,
) -> dict[int, int]:
    """Which `known` run each `told` one stands for, if any: one to one, and the closest first.

    Each of its inputs must be within `near`, or else be a rounding within `coarse`.
    """
    equal = collections.defaultdict(collections.deque)  # type: ignore[var-annotated]
    for place, run in enumerate(known):
        equal[run.x].append(place)
    pairs = {row: equal[run.x].popleft() for row, run in enumerate(told) if equal.get(run.x)}
    rows = [row for row in range(len(told)) if row not in pairs]
    places = sorted(set(range(len(known))) - set(pairs.values()))
    if not rows or not places:
        return pairs
    from scipy.spatial import KDTree

    these, those = (space.to_unit(points_of(runs, space)) for runs in (told, known))
    gaps, nearest = KDTree(those[places]).query(
        these[rows], _RIVALS, p=np.inf, distance_upper_bound=1.001 * max(near, coarse)
    )
    taken = set()
    for _, i, rank in sorted((gaps[i, j], i, j) for i, j in np.argwhere(np.isfinite(gaps))):
        row, place = rows[i], places[nearest[i, rank]]
        a, b = told[row].x, known[place].x
        apart = space.transform.owners[np.abs(these[row] - those[place]) > near]
        free = row not in pairs and place not in taken
        if free and all(is_rounding(a[column], b[column]) for column in apart):
            pairs[row] = place
            taken.add(place)
    return pairs


def is_rounding(short: float, full: float) -> bool:
    """Whether `short` is `full` with two digits or more cut off, or with one of many.

    >>> is_rounding(0.44, 0.4371), is_rounding(2.25, 2.1893), is_rounding(0.4, 0.42)
    (True, True, False)
    """
    if math.isclose(short, full, rel_tol=1e-13):  # a spreadsheet keeps 15 digits
        return True
    (digits, place), (_, full_place) = _decimal(short), _decimal(full)
    step = 25 if digits % 25 == 0 else 5 if digits % 5 == 0 else 2  # quarters and halves too
    is_cut = place >= full_place + (2 if abs(digits) < 10_000 else 1)
    return is_cut and abs(short - full) <= step / 2 * 10.0**place


def _decimal(value: float) -> tuple[int, int]:
    """The shortest digits, and the power of ten, whose product spells the value."""
    _, digits, place = Decimal(repr(float(value))).normalize().as_tuple()
    return int("".join(map(str, digits))), int(place)
