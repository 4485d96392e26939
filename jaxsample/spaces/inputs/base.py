"""What a space asks of each of its inputs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool

from jaxsample.spaces.transform import Axis, LogAxis, Part, Values

ROUNDING = 1e-9  # of an input's range: a value this far outside it counts as inside

Plain = float | int | str
Objection = tuple[Bool[np.ndarray, "n"], str]  # which values, and what to say after each


@dataclass(frozen=True)
class Input:
    """The values that may be proposed, how likely each is, and where it lies for a model.

    A run may have a value that is no longer proposed, and is then still data.
    """

    name: str

    def as_json(self) -> Any:
        """What `input_of` takes."""
        raise NotImplementedError

    @property
    def axis(self) -> Axis:
        """The scale of its values, from the least that is usual to the greatest."""
        raise NotImplementedError

    @property
    def part(self) -> Part:
        """The coordinates in which runs are near each other or far apart."""
        return self.axis

    def part_for(self, values: Values) -> Part:
        """The coordinates of a model, which also reach these values of some runs."""
        axis = self.axis
        beyond = values[np.abs(axis.share(values) - 0.5) > 0.5 + ROUNDING]
        return axis.between(beyond.min(initial=axis.low), beyond.max(initial=axis.high))

    @property
    def support(self) -> tuple[float, float]:
        return self.axis.low, self.axis.high

    @property
    def size(self) -> float:
        """How many values it has."""
        return math.inf

    def values(self) -> Values:
        """All of them, if they can be counted."""
        raise NotImplementedError

    def spread(self, uniform: Values) -> Values:
        """Its quantiles: values that follow its distribution, from uniform numbers."""
        return self.axis.at(uniform)

    def cdf(self, values: Values) -> Values:
        return self.axis.share(np.clip(values, *self.support))

    def density(self, values: Values) -> Values:
        """The probability density or, if the values can be counted, the probability."""
        return self.axis.slope(values)

    def snap(self, values: Values) -> Values:
        """The nearest values that it has."""
        return np.clip(values, *self.support)

    def undefined(self, values: Values) -> Iterator[Objection]:
        """Why there can be no prediction at some values."""
        yield ~np.isfinite(values), "is not finite; give a number"
        if isinstance(self.axis, LogAxis):
            yield values <= 0, "has no logarithm; give a number above 0"

    def impossible(self, values: Values) -> Iterator[Objection]:
        """Why no run can have had some values, whatever its bounds were."""
        return self.undefined(values)

    def excluded(self, values: Values) -> Iterator[Objection]:
        """Why some values are not among its own."""
        low, high = self.support
        slack = ROUNDING * (self.axis.high - self.axis.low)
        least = low - (ROUNDING * low if isinstance(self.axis, LogAxis) else slack)
        outside = (values < least) | (values > high + slack)
        yield outside, f"is outside [{low}, {high}]; widen the bounds, or leave this run out"

    def allows(self, values: Values) -> Bool[np.ndarray, "n"]:
        objections = [*self.impossible(values), *self.excluded(values)]
        return ~np.any([which for which, _ in objections], axis=0)

    def tidy(self, values: Values) -> Values:
        """The values, with each that is one of a few but for rounding made exactly that."""
        if math.isinf(self.size):
            return values
        return np.where(self.allows(values), self.snap(np.nan_to_num(values)), values)

    def plain(self, value: Any) -> Plain:
        """A value as a solver would want it written."""
        return float(value)

    def narrowed_to(self, other: "Input") -> "Input | None":
        """`other`, able to read this one's runs; or None if it has values that this one lacks."""
        if other.size > self.size:
            return None
        probes = other.spread(np.linspace(0, 1, 1001))
        return other if self.allows(probes).all() else None
