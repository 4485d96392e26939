"""Rounding values so that they are short to write. Solvers read only so many characters."""

import numpy as np

from jaxsample.spaces.inputs.base import Input
from jaxsample.spaces.transform import Values

LONGEST = 20  # characters: CalculiX reads no more, and says nothing of the rest

_PLACES = 9  # decimals of an input's range, which is finer than any fit sees
_FEWEST_PLACES = 3  # a narrower range, for its distance from 0, needs long numbers
_FEWEST_DIGITS = 6  # so that a value near 0 does not become 0
_EXACT_DIGITS = 14  # these meet a constraint to within its tolerance, and fit in `LONGEST`


def shortened(each: Input, values: Values) -> Values:
    """Within the bounds, if the values were. A bound with many digits is rounded inwards."""
    low, high = each.support
    sizes = np.minimum(
        1 / each.axis.slope(values), np.abs(values) * 10 ** (_PLACES - _FEWEST_DIGITS)
    )
    places = -np.floor(np.log10(sizes.clip(np.finfo(float).tiny)) + 1e-6).astype(int)

    def short(value: float, place: int) -> float:
        for decimals in range(place + _PLACES, place + _FEWEST_PLACES - 1, -1):
            near = round(value, decimals)
            if not low <= near <= high:
                near = round(near + (1 if near < low else -1) * 10.0**-decimals, decimals)
            if len(repr(near)) <= LONGEST and low <= near <= high:
                return near
        return value

    return np.array(list(map(short, values.tolist(), places.tolist())))


def nearly_exact(values: Values) -> Values:
    return np.array([float(f"{value:.{_EXACT_DIGITS}g}") for value in values.tolist()])
