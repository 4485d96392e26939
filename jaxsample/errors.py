"""The error raised for bad input, and the checks that several modules share."""

import difflib
import math
import numbers
from collections.abc import Iterable


class InputError(ValueError):
    """A value that the caller can correct. The message names it and the remedy."""


class Exhausted(InputError):
    """There are not enough feasible points left that have not been run."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, suggesting the nearest."""
    known = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1)
    hint = f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(known)}."
    return InputError(f"Unknown {kind} {name!r}. {hint}")


def in_a_line(error: BaseException) -> str:
    """The kind of an error from the user's code, and the start of its message."""
    first = str(error).strip().partition("\n")[0][:300].rstrip(". ")
    return type(error).__name__ + f": {first}" * bool(first)


def whole_number(name: str, value: object, minimum: int) -> int:
    """`value` as an int, if it is a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(f"{name} is {value!r}; give a whole number of at least {minimum}.")
    return int(value)


def true_or_false(name: str, value: object, choices: str = "True or False") -> bool:
    """`value` as a bool, if it is one of Python's, NumPy's or JAX's, or is 0 or 1."""
    plain = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(plain, int) or plain not in (0, 1):
        raise InputError(f"{name} is {value!r}; give {choices}.")
    return bool(plain)


def check_setting(name: str, value: object, *, positive: bool = False) -> None:
    """Refuse a negative or non-finite number. Arrays pass, since they may be traced."""
    if isinstance(value, str) or (
        isinstance(value, float | int)
        and not (math.isfinite(value) and (value > 0 if positive else value >= 0))
    ):
        wanted = "above 0" if positive else "of at least 0"
        raise InputError(f"{name} is {value!r}; give a finite number {wanted}.")
