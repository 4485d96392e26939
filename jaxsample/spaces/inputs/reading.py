"""Making an input from its description in Python, in `space.toml` or in a stored file."""

import collections
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxsample.errors import InputError, unknown_name
from jaxsample.spaces.inputs import uncertain
from jaxsample.spaces.inputs.base import Input
from jaxsample.spaces.inputs.fidelity import NamedFidelity, NumberedFidelity
from jaxsample.spaces.inputs.levels import Names, Sizes
from jaxsample.spaces.inputs.ranges import Fixed, Integers, Range, Steps

MAX_NAMES, MAX_SIZES, MAX_FIDELITIES = 200, 10_000, 5

_KEYS = ("low", "high", "log", "integer", "step", "levels", "exclude", "distribution", "cost")
_MOST_STEPS = 1e12
_LONGEST_NAME = 199

Settings = Mapping[str, Any]


def input_of(name: Any, given: Any) -> Input:
    """From `(low, high)`, one number, a distribution, or a mapping of settings."""
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"An input's name is {name!r}; give a non-empty string.")
    if not isinstance(given, Mapping):
        given = _as_settings(name, given.tolist() if hasattr(given, "tolist") else given)
    for flag in given.keys() & {"log", "integer"}:
        if not isinstance(given[flag], bool | np.bool_):
            raise InputError(f"Input {name!r} has {flag}={given[flag]!r}; give true or false.")
    if "distribution" in given:
        return _uncertain(name, given)
    for key in given.keys() - _KEYS:
        raise unknown_name(f"setting of input {name!r}:", key, _KEYS)
    if "cost" in given:
        return _fidelity(name, given)
    return _listed(name, given) if "levels" in given else _bounded(name, given)


def _as_settings(name: str, given: Any) -> Settings:
    if hasattr(given, "cdf"):
        return {"distribution": given}
    if _is_number(given):
        return {"low": given, "high": given}
    entries = list(given) if isinstance(given, list | tuple) else [given]
    entries = [entry.tolist() if hasattr(entry, "tolist") else entry for entry in entries]
    if len(entries) != 2 or not all(map(_is_number, entries)):
        raise InputError(
            f"Input {name!r} is {given!r}; give two numbers, low and high, or a list of its values "
            f"under `levels`."
        )
    return {"low": entries[0], "high": entries[1]}


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_finite(value: Any) -> bool:
    return _is_number(value) and abs(value) < 1.7e308


def _as_written(number: Any) -> float | int:
    return int(number) if isinstance(number, numbers.Integral) else float(number)


def _refuse_others(name: str, given: Settings, kind: str, keys: Sequence[str]) -> None:
    if others := [key for key in _KEYS if key in given and key not in keys]:
        raise InputError(f"Input {name!r} has {kind}, and so takes no `{others[0]}`; drop that.")


def _bounded(name: str, given: Settings) -> Input:
    _refuse_others(name, given, "bounds", ("low", "high", "log", "integer", "step"))
    low: Any = given.get("low")
    high: Any = given.get("high")
    log, integer = bool(given.get("log")), bool(given.get("integer"))
    step = given.get("step", 1 if integer else None)

    def refuse(remedy: str) -> InputError:
        return InputError(f"The bounds of input {name!r} are ({low!r}, {high!r}); {remedy}.")

    if not (_is_number(low) and _is_number(high)):
        raise refuse("give two numbers, low and high")
    if not (_is_finite(low) and _is_finite(high)):
        raise refuse("give finite numbers")
    written, low, high = _as_written(low), float(low), float(high)
    if not (math.isfinite(high - low) and low <= high):
        raise refuse("give finite numbers, low < high")
    if log and low <= 0:
        raise refuse("a log-scaled input needs low > 0")
    if step is not None and not (_is_finite(step) and step > 0):
        raise InputError(f"The step of input {name!r} is {step!r}; give a number above 0.")
    if integer and not all(float(number).is_integer() for number in (low, high, step)):
        raise refuse("an integer input needs whole numbers")
    if low == high:
        return Fixed(name, int(low) if integer else written)
    if step is None:
        return Range(name, low, high, log)
    if not integer and (high - low) / step > _MOST_STEPS:
        raise refuse(f"a step of {step} is too fine to tell; drop it")
    if (steps := math.floor((high - low) / step + 1e-6)) < 1:
        raise refuse(f"a step of {step} leaves one value; give a smaller one, or only that value")
    kind = Integers if integer else Steps
    last = kind(name, low, high, log, float(step)).snap(np.array([low + steps * step]))
    return kind(name, low, last.item(), log, float(step))


def _listed(name: str, given: Settings) -> Input:
    levels = _entries(name, given, "levels")
    if repeated := [level for level, count in _counts(levels).items() if count > 1]:
        raise InputError(f"Input {name!r} has the level {repeated[0]!r} twice; drop one.")
    is_named = all(isinstance(level, str) for level in levels)
    most = MAX_NAMES if is_named else MAX_SIZES
    if not 1 <= len(levels) <= most:
        raise InputError(f"Input {name!r} has {len(levels)} levels; give from 1 to {most:,}.")
    if is_named:
        return _named(name, [str(level) for level in levels], given)
    if not all(map(_is_finite, levels)):
        raise InputError(
            f"Input {name!r} has the levels {levels[:30]}; give only strings, or only finite "
            "numbers."
        )
    _refuse_others(name, given, "numbers as levels", ("levels", "log"))
    levels = sorted(map(_as_written, levels))
    if len(levels) == 1:
        return Fixed(name, levels[0])
    if given.get("log") and levels[0] <= 0:
        raise InputError(f"Input {name!r} has the level {levels[0]}; log needs levels above 0.")
    return Sizes(name, tuple(levels), bool(given.get("log", _are_decades(levels))))


def _fidelity(name: str, given: Settings) -> Input:
    _refuse_others(name, given, "a cost", ("levels", "cost"))
    levels, costs = _entries(name, given, "levels"), _entries(name, given, "cost")
    if not 2 <= len(levels) <= MAX_FIDELITIES:
        raise InputError(
            f"Input {name!r} has a cost and {len(levels)} levels; give a fidelity from 2 to "
            f"{MAX_FIDELITIES} `levels`, with the one to predict last."
        )
    if len(costs) != len(levels) or not all(_is_finite(cost) and cost > 0 for cost in costs):
        raise InputError(
            f"Input {name!r} has cost={costs!r}; give a number above 0 for each of {levels}."
        )
    if costs != sorted(costs):
        raise InputError(
            f"Input {name!r} has cost={costs!r}; list the levels from the cheapest to the dearest, "
            "which is the one to predict."
        )
    plain, prices = _listed(name, {"levels": levels}), tuple(map(float, costs))
    if isinstance(plain, Names):
        return NamedFidelity(
            name, plain.levels, in_order=tuple(plain.values().tolist()), costs=prices
        )
    assert isinstance(plain, Sizes)
    in_order = tuple(map(float, levels))
    return NumberedFidelity(name, plain.levels, plain.log, in_order=in_order, costs=prices)


def _counts(levels: Sequence[Any]) -> Mapping[Any, int]:
    return collections.Counter(v for v in levels if isinstance(v, str | numbers.Real))


def _entries(name: str, given: Settings, key: str) -> list[Any]:
    entries = given.get(key, [])
    entries = entries.tolist() if hasattr(entries, "tolist") else entries
    if not isinstance(entries, list | tuple | range):  # a set has no lasting order
        raise InputError(f"Input {name!r} has {key}={entries!r}; give a list.")
    return list(entries[: MAX_SIZES + 1])


def _are_decades(levels: Sequence[float]) -> bool:
    """Whether they span decades, and are more evenly spaced on a logarithmic scale."""
    if not 0 < 100 * levels[0] <= levels[-1]:
        return False
    linear, log = (np.diff(v).max() / np.ptp(v) for v in (levels, np.log(np.array(levels, float))))
    return bool(log < linear)


def _named(name: str, levels: list[str], given: Settings) -> Input:
    _refuse_others(name, given, "names as levels", ("levels", "exclude"))
    for level in levels:
        if not (0 < len(level) <= _LONGEST_NAME and level.isprintable() and level == level.strip()):
            raise InputError(
                f"Input {name!r} has the level {level[:60]!r}; give a short name that a table's "
                "cell can hold, with no blanks around it."
            )
    exclude = _entries(name, given, "exclude")
    for level in exclude:
        if level not in levels:
            raise unknown_name(f"level of {name!r}:", level, levels)
    if set(exclude) == set(levels):
        raise InputError(f"Input {name!r} excludes all of its levels; keep one.")
    return Names(name, tuple(levels), tuple(level for level in levels if level in exclude))


def _uncertain(name: str, given: Settings) -> Input:
    _refuse_others(name, given, "a distribution", ("distribution", "low", "high", "log"))
    keywords = {key: value for key, value in given.items() if key not in _KEYS}
    try:
        family, parameters = uncertain.described(given["distribution"], keywords)
    except InputError as error:
        raise InputError(f"Input {name!r}: {error}") from None
    low, high = given.get("low", -math.inf), given.get("high", math.inf)
    if not (_is_number(low) and _is_number(high) and low < high):
        raise InputError(f"The bounds of input {name!r} are ({low!r}, {high!r}); give low < high.")
    log = bool(given["log"]) if "log" in given else None
    made = uncertain.Uncertain(name, family, parameters, float(low), float(high), log)
    if not uncertain.has_parameters(given["distribution"], keywords):
        made = made.as_meant()
    made.check()
    return made
