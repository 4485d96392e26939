"""The factors of a sweep: what may vary besides the problem, the strategy and the seed."""

import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxsample.errors import InputError, whole_number


class Levels(NamedTuple):
    """How results know a value of each factor: by the name that it was given, or else as it is."""

    surrogate: str
    initial: int | str
    batch: int | str
    noise: float | str


FACTORS = Levels._fields


class Case(NamedTuple):
    """What strategies are compared on."""

    problem: str
    levels: Levels


class Run(NamedTuple):
    problem: str
    strategy: str
    seed: int
    levels: Levels


def is_factor(given: Any) -> bool:
    return np.iterable(given) and not isinstance(given, str)


def named(factor: str, given: Any) -> list[tuple[str | None, Any]]:
    """The values of a factor, each with its key if they come in a dict."""
    if isinstance(given, Mapping):
        for name in given:
            if not isinstance(name, str) or not name.strip():
                raise InputError(f"A name for {factor} is {name!r}; give a non-empty string.")
        pairs = list(given.items())
    else:
        pairs = [(None, value) for value in (given if is_factor(given) else [given])]
    if not pairs:
        raise InputError(f"{factor} is empty; give at least one value.")
    return [(name, _CHECKS.get(factor, lambda value: value)(value)) for name, value in pairs]


def _noise(share: Any) -> float:
    is_number = isinstance(share, numbers.Real) and not isinstance(share, bool)
    if not (is_number and math.isfinite(share) and share >= 0):
        raise InputError(
            f"noise is {share!r}; give a number of at least 0, such as 0.05 for a standard "
            "deviation of 5% of the test values'."
        )
    return float(share)


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "initial": lambda size: None if size is None else whole_number("initial", size, 2),
    "batch": lambda size: whole_number("batch", size, 1),
    "noise": _noise,
}


def qualified(settings: Mapping[str, Any], case: Case) -> dict[str, Any]:
    """Settings under names that include their level, so that those of two levels never clash."""
    levels = case.levels
    renamed = {
        "batch": f"batch.{levels.batch}",
        "noise": f"noise.{levels.noise}",
        f"problem.{case.problem}.initial": f"problem.{case.problem}.initial.{levels.initial}",
    }

    def rename(name: str) -> str:
        before, found, after = f"{name}.".partition("surrogate.")
        if found and before in ("", "formerly."):
            return f"{before}surrogate.{levels.surrogate}.{after}"[:-1]
        return renamed.get(name, name)

    return {rename(name): value for name, value in settings.items()}
