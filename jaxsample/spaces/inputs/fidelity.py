"""An input whose levels are versions of the simulator, from a cheap one to the one that matters."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxsample.spaces.inputs.base import Input, Objection
from jaxsample.spaces.inputs.levels import Listed, Names, Sizes
from jaxsample.spaces.transform import FidelityAxis, Part, Values


@dataclass(frozen=True)
class Fidelity(Listed):
    """`in_order` has its values in the user's order. The last is the target.

    Only that is to be predicted, so as a distribution it has no other value.
    """

    in_order: tuple[float, ...] = field(kw_only=True)
    costs: tuple[float, ...] = field(kw_only=True)

    def __str__(self) -> str:
        pairs = zip(self.in_order, self.costs, strict=True)
        return ", ".join(f"{self.plain(value)} at a cost of {cost:g}" for value, cost in pairs)

    def as_json(self) -> Any:
        return {"levels": list(map(self.plain, self.in_order)), "cost": list(self.costs)}

    @property
    def target(self) -> float:
        return self.in_order[-1]

    @property
    def part(self) -> FidelityAxis:
        return FidelityAxis(self.in_order)

    def part_for(self, values: Values) -> Part:
        return self.part

    def spread(self, uniform: Values) -> Values:
        return np.full(len(uniform), self.target)

    def undefined(self, values: Values) -> Iterator[Objection]:
        yield from super().undefined(values)
        yield from self.excluded(values)

    def narrowed_to(self, other: Input) -> Input | None:
        """Its costs may be corrected."""
        is_same = (
            isinstance(other, Fidelity) and other.as_json()["levels"] == self.as_json()["levels"]
        )
        return other if is_same else None


@dataclass(frozen=True)
class NumberedFidelity(Fidelity, Sizes):  # type: ignore[misc]
    __str__ = Fidelity.__str__


@dataclass(frozen=True)
class NamedFidelity(Fidelity, Names):  # type: ignore[misc]
    __str__ = Fidelity.__str__
