"""Inputs that take one of a list of values: sizes, which have an order, or names."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxsample.errors import InputError, unknown_name
from jaxsample.io.tables import numbers
from jaxsample.spaces.inputs.base import Input, Objection, Plain
from jaxsample.spaces.inputs.ranges import SINGLE
from jaxsample.spaces.transform import Axis, LogAxis, Part, Places, Values

_WIDEST = 8  # the most coordinates that a model has for one input
_SHOWN = 30


class Listed(Input):
    """All of `values()`, which are in order, are equally likely."""

    def __str__(self) -> str:
        shown = ", ".join(str(self.plain(value)) for value in self.values()[:_SHOWN])
        return shown + f", and {self.size - _SHOWN} more" * (self.size > _SHOWN)

    @property
    def size(self) -> int:
        return len(self.values())

    def spread(self, uniform: Values) -> Values:
        return self.values()[np.clip(uniform * self.size, 0, self.size - 1).astype(int)]

    def cdf(self, values: Values) -> Values:
        return np.searchsorted(self.values(), values, side="right") / self.size

    def density(self, values: Values) -> Values:
        return self.allows(values) / self.size

    def snap(self, values: Values) -> Values:
        own = self.values()
        return own[np.searchsorted((own[1:] + own[:-1]) / 2, values)]


@dataclass(frozen=True)
class Sizes(Listed):
    levels: tuple[float | int, ...]
    log: bool = False

    def as_json(self) -> Any:
        return {"levels": list(self.levels), "log": self.log}

    @functools.cached_property
    def axis(self) -> Axis:
        return (LogAxis if self.log else Axis)(float(self.levels[0]), float(self.levels[-1]))

    def values(self) -> Values:
        return np.array(self.levels, float)

    def excluded(self, values: Values) -> Iterator[Objection]:
        slack = np.maximum(SINGLE * np.abs(values), 1e-12 * np.diff(self.values()).min())
        other = np.abs(values - self.snap(values)) > slack
        yield other, f"is not among the levels {list(self.levels[:30])}; give one of them"

    def plain(self, value: Any) -> Plain:
        return self.levels[self.levels.index(value)] if value in self.levels else float(value)


@dataclass(frozen=True)
class Names(Listed):
    """A value is a position in `levels`. The levels in `exclude` are not proposed."""

    levels: tuple[str, ...]
    exclude: tuple[str, ...] = ()

    def as_json(self) -> Any:
        return {"levels": list(self.levels)} | (
            {"exclude": [*self.exclude]} if self.exclude else {}
        )

    @property
    def axis(self) -> Axis:
        return Axis(0, max(1, len(self.levels) - 1))

    @property
    def part(self) -> Part:
        """Any two levels are as far apart as the ends of a range."""
        return Places(np.eye(len(self.levels)) / np.sqrt(2))

    def part_for(self, values: Values) -> Part:
        """Evenly apart, until their correlation has been learnt; if they are many, nearly so."""
        count = len(self.levels)
        if count <= 2:
            return Places(np.eye(count)[:, 1:])
        if count <= _WIDEST:
            return Places(np.eye(count))
        # Each level is 1 in two coordinates or, if there are not enough pairs, in more.
        choices = (itertools.combinations(range(_WIDEST), ones) for ones in (2, 4, 6, 3, 5))
        codes = itertools.islice(itertools.chain.from_iterable(choices), count)
        return Places([np.isin(range(_WIDEST), code) * 1.0 for code in codes])

    def values(self) -> Values:
        return np.flatnonzero([level not in self.exclude for level in self.levels]) * 1.0

    def undefined(self, values: Values) -> Iterator[Objection]:
        yield ~np.isin(values, range(len(self.levels))), "is no level; give one by its name"

    def excluded(self, values: Values) -> Iterator[Objection]:
        yield ~np.isin(values, self.values()), "is excluded; leave this run out"

    def plain(self, value: Any) -> Plain:
        return str(value) if isinstance(value, str) else self.levels[round(value)]

    def narrowed_to(self, other: Input) -> Input | None:
        if not (isinstance(other, Names) and set(other.levels) <= set(self.levels)):
            return None
        kept = set(other.levels) - set(other.exclude)
        return Names(self.name, self.levels, tuple(v for v in self.levels if v not in kept))

    def find(self, given: Any) -> int | None:
        """The position of a level, which a person may have capitalised or a spreadsheet parsed."""
        text = str(given)
        for spelling, positions in self._spellings:
            if len(found := positions.get(spelling(text), [])) == 1:
                return found[0]
        return None

    def position(self, given: Any) -> int:
        if (found := self.find(given)) is None:
            if isinstance(given, str) and given.strip():
                raise unknown_name(f"level of {self.name!r}:", given[:60], self.levels)
            raise InputError(
                f"{self.name!r} is {str(given) or 'empty'}; give one of {list(self.levels[:30])}."
            )
        return found

    @functools.cached_property
    def _spellings(self) -> list[tuple[Any, dict[Any, list[int]]]]:
        tables = []
        for spelling in (str, numbers.tidy, _loosely):
            positions: dict[Any, list[int]] = {}
            for position, level in enumerate(self.levels):
                positions.setdefault(spelling(level), []).append(position)
            tables.append((spelling, positions))
        return tables


def _loosely(text: str) -> str | float:
    number = numbers.parse(text := numbers.tidy(text))
    return text.casefold() if number is None else number
