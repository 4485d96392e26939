"""A long row of results that is compared and hashed as quickly as a short tuple."""

import functools
import hashlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

_LONGEST_TUPLE = 64


class Vector(Sequence[float]):
    """Floats that never change, in an array."""

    def __init__(self, values: Any) -> None:
        self._values = np.array(values, "<f8").ravel()
        self._values.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Vector, (self._values,)

    @functools.cached_property
    def digest(self) -> str:
        return hashlib.sha256(self._values.data).hexdigest()[:32]

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, index: Any) -> Any:
        return self._values[index]

    def __iter__(self) -> Iterator[float]:
        return iter(self._values.tolist())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._values, dtype, copy=copy)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Vector) and self.digest == other.digest

    def __lt__(self, other: "Vector") -> bool:
        """An order that a change of units does not alter."""
        differs = self._values != other._values
        return bool(self._values[first := differs.argmax()] < other._values[first])

    def __repr__(self) -> str:
        return np.array2string(self._values, threshold=8, separator=", ")


def frozen(values: Any) -> Sequence[float]:
    """A tuple or, for many values, a `Vector`."""
    if len(values) > _LONGEST_TUPLE:
        return values if isinstance(values, Vector) else Vector(values)
    # One NaN object throughout, since a tuple compares its entries by identity first.
    return tuple(math.nan if math.isnan(value) else float(value) for value in values)
