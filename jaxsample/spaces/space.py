"""A simulator's inputs, and the map between their physical values and the unit cube."""

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
from jaxtyping import Float

from jaxsample.errors import InputError, unknown_name

MAX_INPUTS = 50
_ROUNDING = 1e-9  # of an input's range: a value this far outside it counts as inside

Points = Float[np.ndarray, "n dim"]


@dataclass(frozen=True)
class Input:
    name: str
    low: float
    high: float
    log: bool = False
    integer: bool = False

    @classmethod
    def of(cls, name: Any, given: Any) -> Self:
        """From `(low, high)`, or a mapping with `low`, `high` and maybe `log` and `integer`."""
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"An input's name is {name!r}; give a non-empty string.")
        if not isinstance(given, Mapping):
            is_pair = isinstance(given, list | tuple | np.ndarray) and len(given) == 2
            given = {"low": given[0], "high": given[1]} if is_pair else {"low": given}
        for key in given.keys() - (known := ("low", "high", "log", "integer")):
            raise unknown_name(f"setting of input {name!r}:", key, known)
        low, high = given.get("low"), given.get("high")
        log, integer = given.get("log", False), given.get("integer", False)

        def refuse(remedy: str) -> InputError:
            return InputError(f"The bounds of input {name!r} are ({low!r}, {high!r}); {remedy}.")

        if not all(isinstance(v, numbers.Real) and not isinstance(v, bool) for v in (low, high)):
            raise refuse("give two numbers, low and high")
        low, high = float(low), float(high)
        if not (math.isfinite(high - low) and low < high):
            raise refuse("give finite numbers, low < high")
        if not all(isinstance(flag, bool | np.bool_) for flag in (log, integer)):
            raise InputError(f"Input {name!r} has {log=}, {integer=}; give true or false.")
        if log and low <= 0:
            raise refuse("a log-scaled input needs low > 0")
        if integer and not (low.is_integer() and high.is_integer()):
            raise refuse("an integer input needs whole numbers")
        return cls(name, low, high, bool(log), bool(integer))

    def complaint(self, value: float) -> str | None:
        """Why a run cannot have had this value, if it cannot."""
        slack = _ROUNDING * (self.low if self.log and value < self.low else self.high - self.low)
        if not math.isfinite(value):
            return f"{value} is not finite; give a number"
        if not self.low - slack <= value <= self.high + slack:
            bounds = f"[{self.low}, {self.high}]"
            return f"{value} is outside {bounds}; widen the bounds, or leave this run out"
        if self.integer and abs(value - round(value)) > _ROUNDING:
            return f"{value} is not a whole number; round it, or make the input continuous"
        return None


@dataclass(frozen=True)
class Space:
    inputs: tuple[Input, ...]

    @classmethod
    def of(cls, given: Any) -> Self:
        """From a mapping of names to inputs, or a sequence of inputs that are then x0, x1, ..."""
        if isinstance(given, cls):
            return given
        if isinstance(given, str) or not hasattr(given, "__len__"):
            raise InputError(f"The inputs are {given!r}; give bounds, as in [(0, 1), (2, 5)].")
        if not 1 <= len(given) <= MAX_INPUTS:
            raise InputError(f"There are {len(given)} inputs; give from 1 to {MAX_INPUTS}.")
        if not isinstance(given, Mapping):
            rows = given if isinstance(given, list | tuple) else np.asarray(given)
            given = {f"x{index}": bounds for index, bounds in enumerate(rows)}
        return cls(tuple(Input.of(name, bounds) for name, bounds in given.items()))

    def as_json(self) -> dict[str, Any]:
        """What `of` takes."""
        return {fields.pop("name"): fields for fields in map(asdict, self.inputs)}

    @property
    def dim(self) -> int:
        return len(self.inputs)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.inputs)

    @property
    def size(self) -> float:
        """How many points there are: infinitely many, unless every input is an integer."""
        return math.prod(i.high - i.low + 1 if i.integer else math.inf for i in self.inputs)

    def plain(self, x: Iterable[float]) -> list[float | int]:
        """A point as a solver would want it written: 3 rather than 3.0 for an integer."""
        return [round(v) if i.integer else float(v) for i, v in zip(self.inputs, x, strict=True)]

    def column(self, field: str) -> np.ndarray:
        return np.array([getattr(each, field) for each in self.inputs])

    def _warp(self, x: Any, xp: Any = np) -> Any:
        log = self.column("log")
        return xp.where(log, xp.log(xp.where(log, x, 1)), x)

    def _between(self, low: np.ndarray, high: np.ndarray, unit: Points) -> Points:
        log = self.column("log")
        warped = self._warp(low) + unit * (self._warp(high) - self._warp(low))
        x = np.where(unit >= 1, high, np.where(log, np.exp(np.where(log, warped, 0)), warped))
        x = np.where(unit <= 0, low, x)
        # exp(log(high)) may round to more than high. Adding 0 turns a rounded −0 into 0.
        x = np.where(self.column("integer"), np.round(x) + 0.0, x)
        return np.clip(x, self.column("low"), self.column("high"))

    def to_unit(self, x: Any, xp: Any = np) -> Any:
        """Physical values on the unit cube. With `xp=jax.numpy` this can be traced."""
        low, high = self._warp(self.column("low")), self._warp(self.column("high"))
        return (self._warp(x, xp) - low.astype(x.dtype)) / (high - low).astype(x.dtype)

    def slope(self, x: Points) -> Points:
        """The derivative of `to_unit`."""
        width = self._warp(self.column("high")) - self._warp(self.column("low"))
        return 1 / (width * np.where(self.column("log"), x, 1))

    def from_unit(self, unit: Points) -> Points:
        """The nearest valid physical values."""
        return self._between(self.column("low"), self.column("high"), unit)

    def spread(self, uniform: Points) -> Points:
        """Like `from_unit`, but an integer's two ends get as large a share as its other values."""
        margin = 0.5 * self.column("integer")
        return self._between(self.column("low") - margin, self.column("high") + margin, uniform)

    def everything(self) -> Points:
        """Every point of a space of integers."""
        axes = [np.arange(each.low, each.high + 1) for each in self.inputs]
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, self.dim)
