"""The map from points to a unit cube, where each input has one coordinate, several, or none."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from jaxtyping import Float, Int

Values = Float[np.ndarray, "n"]  # of one input; a named level is its position
Points = Float[np.ndarray, "n dim"]
Coordinates = Float[np.ndarray, "n width"]


@dataclass(frozen=True)
class Axis:
    """One coordinate, which is 0 at `low` and 1 at `high`."""

    low: float
    high: float

    width = 1

    def _warp(self, values: Any, xp: Any = np) -> Any:
        return values

    def _unwarp(self, warped: Values) -> Values:
        return warped

    def _rate(self, values: Values) -> Values:
        return np.ones_like(values)

    @property
    def _ends(self) -> tuple[float, float]:
        return float(self._warp(self.low)), float(self._warp(self.high))

    def share(self, values: Any, xp: Any = np) -> Any:
        """How far along the axis each value is."""
        start, end = self._ends
        return (self._warp(values, xp) - start) / (end - start)

    def at(self, shares: Values) -> Values:
        """The inverse of `share`, within the ends. exp(log(high)) may round to more than high."""
        start, end = self._ends
        values = np.clip(self._unwarp(start + shares * (end - start)), self.low, self.high)
        return np.where(shares >= 1, self.high, np.where(shares <= 0, self.low, values))

    def slope(self, values: Values) -> Values:
        """The derivative of `share`."""
        start, end = self._ends
        return self._rate(values) / (end - start)

    def between(self, low: float, high: float) -> Self:
        return dataclasses.replace(self, low=float(low), high=float(high))

    def to_unit(self, values: Any, xp: Any = np) -> Any:
        return self.share(values, xp)[..., None]

    def from_unit(self, unit: Coordinates) -> Values:
        return self.at(unit[:, 0])

    def pull_back(self, values: Values, slopes: Coordinates) -> Values:
        return slopes[:, 0] * self.slope(values)


class LogAxis(Axis):
    def _warp(self, values: Any, xp: Any = np) -> Any:
        return xp.log(values)

    def _unwarp(self, warped: Values) -> Values:
        return np.exp(warped)

    def _rate(self, values: Values) -> Values:
        return 1 / values


@dataclass(frozen=True)
class TailedAxis(Axis):
    """Linear within `reach` of the centre and logarithmic beyond, for heavy tails."""

    centre: float
    reach: float

    def _warp(self, values: Any, xp: Any = np) -> Any:
        return xp.arcsinh((values - self.centre) / self.reach)

    def _unwarp(self, warped: Values) -> Values:
        return self.centre + self.reach * np.sinh(warped)

    def _rate(self, values: Values) -> Values:
        return 1 / np.hypot(values - self.centre, self.reach)


@dataclass(frozen=True)
class Places:
    """A place for each level. Levels that are near each other are alike."""

    places: Any  # (levels, width); as tuples, so that transforms can be compared

    def __post_init__(self) -> None:
        object.__setattr__(self, "places", tuple(map(tuple, np.asarray(self.places).tolist())))

    @property
    def width(self) -> int:
        return len(self.places[0])

    def to_unit(self, values: Any, xp: Any = np) -> Any:
        return xp.asarray(self.places, values.dtype)[xp.round(values).astype(int)]

    def from_unit(self, unit: Coordinates) -> Values:
        return np.linalg.norm(unit[:, None] - np.array(self.places), axis=2).argmin(axis=1) * 1.0

    def pull_back(self, values: Values, slopes: Coordinates) -> Values:
        return np.zeros_like(values)


@dataclass(frozen=True)
class Constant:
    """No coordinate at all."""

    value: float

    width = 0

    def to_unit(self, values: Any, xp: Any = np) -> Any:
        return values[..., None][..., :0]

    def from_unit(self, unit: Coordinates) -> Values:
        return np.full(len(unit), self.value)

    def pull_back(self, values: Values, slopes: Coordinates) -> Values:
        return np.zeros_like(values)


@dataclass(frozen=True)
class FidelityAxis:
    """The levels of a fidelity, evenly from 0 to 1. This coordinate is always the last."""

    values: Any

    width = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", tuple(self.values))

    def level(self, values: Any, xp: Any = np) -> Any:
        """The number of each value's level."""
        return xp.abs(values[..., None] - xp.asarray(self.values, values.dtype)).argmin(axis=-1)

    def to_unit(self, values: Any, xp: Any = np) -> Any:
        return self.level(values, xp).astype(values.dtype)[..., None] / (len(self.values) - 1)

    def from_unit(self, unit: Coordinates) -> Values:
        levels = np.round(np.nan_to_num(unit[:, 0]).clip(0, 1) * (len(self.values) - 1))
        return np.array(self.values)[levels.astype(int)]

    def pull_back(self, values: Values, slopes: Coordinates) -> Values:
        return np.zeros_like(values)


Part = Axis | Places | Constant | FidelityAxis

_PARTS = {"linear": Axis, "log": LogAxis, "tailed": TailedAxis}
_PARTS |= {"places": Places, "none": Constant, "rungs": FidelityAxis}  # type: ignore[dict-item]


@dataclass(frozen=True)
class InputTransform:
    parts: tuple[Part, ...]  # one for each input

    @classmethod
    def from_json(cls, described: list[dict[str, Any]]) -> Self:
        fields = [dict(each) for each in described]
        return cls(tuple(_PARTS[each.pop("kind")](**each) for each in fields))

    def as_json(self) -> list[dict[str, Any]]:
        kinds = {part: kind for kind, part in _PARTS.items()}
        return [{"kind": kinds[type(part)], **vars(part)} for part in self.parts]

    @property
    def dim(self) -> int:
        return len(self.parts)

    @functools.cached_property
    def _order(self) -> list[int]:
        return sorted(range(self.dim), key=lambda i: isinstance(self.parts[i], FidelityAxis))

    @functools.cached_property
    def owners(self) -> Int[np.ndarray, "width"]:
        """The input that each coordinate belongs to."""
        return np.repeat(self._order, [self.parts[i].width for i in self._order])

    @property
    def width(self) -> int:
        return len(self.owners)

    def to_unit(self, x: Any, xp: Any = np) -> Any:
        """The coordinates of one point or many. With `xp=jax.numpy` this can be traced."""
        return xp.concatenate([self.parts[i].to_unit(x[..., i], xp) for i in self._order], axis=-1)

    def from_unit(self, unit: Coordinates) -> Points:
        owners = self.owners
        return np.column_stack(
            [p.from_unit(unit[:, owners == i]) for i, p in enumerate(self.parts)]
        )

    def pull_back(self, x: Points, slopes: Coordinates) -> Points:
        """A gradient by the coordinates, as one by the inputs. It is 0 where they cannot vary."""
        owners = self.owners
        return np.column_stack(
            [part.pull_back(x[:, i], slopes[:, owners == i]) for i, part in enumerate(self.parts)]
        )

    def push_forward(self, x: Points, slopes: Points) -> Coordinates:
        """A gradient by the inputs, as one by the coordinates. Those of levels have NaN."""
        along = np.full(x.shape, np.nan)
        for i, part in enumerate(self.parts):
            if isinstance(part, Axis):
                along[:, i] = slopes[:, i] / part.slope(x[:, i])
        return along[:, self.owners]
