"""Inputs that are numbers between bounds: any number, those on a grid, or only one."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from jaxsample.spaces.inputs.base import ROUNDING, Input, Objection, Plain
from jaxsample.spaces.transform import Axis, Constant, LogAxis, Part, Values

SINGLE = 2e-7  # relative: the rounding of float32
_EXACT_POWERS = 22  # of ten, in a float: NumPy's rounding to more decimals leaves long numbers


@dataclass(frozen=True)
class Range(Input):
    low: float
    high: float
    log: bool = False

    def __str__(self) -> str:
        ends = f"{self.low:.12g} to {self.high:.12g}"
        return ends + ", on a logarithmic scale" * self.log

    def as_json(self) -> Any:
        return {"low": self.low, "high": self.high, "log": self.log}

    @functools.cached_property
    def axis(self) -> Axis:
        return (LogAxis if self.log else Axis)(self.low, self.high)


@dataclass(frozen=True)
class Steps(Range):
    """low, low + step, and so on. `high` is the last of them."""

    step: float = 1.0

    def __str__(self) -> str:
        return f"{super().__str__()}, in steps of {self.step:.12g}"

    def as_json(self) -> Any:
        return super().as_json() | {"step": self.step}

    @property
    def size(self) -> float:
        return round((self.high - self.low) / self.step) + 1

    @functools.cached_property
    def _decimals(self) -> int:
        """As many as the user wrote, so that 0.1 + 2 × 0.1 is 0.3."""
        written = (Decimal(repr(number)).normalize() for number in (self.low, self.step))
        return max(0, *(-int(number.as_tuple().exponent) for number in written))

    @functools.cached_property
    def _cells(self) -> Axis:
        """Half a step longer each way, so that the ends get as large a share as the rest."""
        below = min(self.step, self.low) if self.log else self.step
        return self.axis.between(self.low - below / 2, self.high + self.step / 2)

    def _nth(self, places: Values) -> Values:
        values = self.low + places * self.step
        is_exact = 10.0 ** -min(self._decimals, 300) > 1e-15 * max(-self.low, self.high)
        if is_exact and self._decimals > _EXACT_POWERS:
            return np.vectorize(round, [float])(values.astype(object), self._decimals) + 0.0
        # Adding 0 turns a rounded −0 into 0.
        return (np.round(values, self._decimals) if is_exact else values) + 0.0

    def values(self) -> Values:
        return self.snap(self._nth(np.arange(self.size)))

    def spread(self, uniform: Values) -> Values:
        return self.snap(self._cells.at(uniform))

    def cdf(self, values: Values) -> Values:
        edges = self._nth(np.floor((values - self.low) / self.step + ROUNDING)) + self.step / 2
        shares = self._cells.share(np.clip(edges, self._cells.low, self._cells.high))
        return np.where(edges < self.low, 0, shares)

    def density(self, values: Values) -> Values:
        share = self.cdf(values + self.step / 2) - self.cdf(values - self.step / 2)
        return share * self.allows(values)

    def snap(self, values: Values) -> Values:
        return np.clip(self._nth(np.round((values - self.low) / self.step)), self.low, self.high)

    def excluded(self, values: Values) -> Iterator[Objection]:
        slack = np.clip(SINGLE * np.abs(values), ROUNDING * self.step, self.step / 100)
        off = np.abs(values - self.snap(values)) > slack
        for outside, why in super().excluded(values):
            yield off & outside, why
        yield off, f"is not {self.low} plus a multiple of {self.step}; round it, or drop the step"

    def plain(self, value: Any) -> Plain:
        is_whole = self._decimals == 0 and abs(value - round(value)) <= ROUNDING
        return round(value) if is_whole else float(value)


class Integers(Steps):
    def as_json(self) -> Any:
        return super().as_json() | {"integer": True}

    def impossible(self, values: Values) -> Iterator[Objection]:
        yield from super().impossible(values)
        broken = np.abs(np.nan_to_num(values) - np.round(np.nan_to_num(values))) > ROUNDING
        yield broken, "is not a whole number; round it, or make the input continuous"


@dataclass(frozen=True)
class Fixed(Input):
    value: float | int

    def __str__(self) -> str:
        return f"fixed at {self.value}"

    def as_json(self) -> Any:
        return self.value

    @property
    def axis(self) -> Axis:
        return Axis(self.value, self.value + (abs(self.value) or 1))

    def part_for(self, values: Values) -> Part:
        """A model sees it only if some runs are from before it was fixed."""
        if self.allows(values).all():
            return Constant(self.value)
        return self.axis.between(min(values.min(), self.value), max(values.max(), self.value))

    @property
    def support(self) -> tuple[float, float]:
        return self.value, self.value

    @property
    def size(self) -> float:
        return 1

    def values(self) -> Values:
        return np.array([self.value], float)

    def spread(self, uniform: Values) -> Values:
        return np.full(len(uniform), self.value, float)

    def excluded(self, values: Values) -> Iterator[Objection]:
        other = np.abs(values - self.value) > SINGLE * abs(self.value)
        yield other, f"is not its fixed value; give {self.value}, or give the input bounds"

    def plain(self, value: Any) -> Plain:
        return self.value if value == self.value else float(value)
