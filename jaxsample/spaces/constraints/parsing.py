"""Reading a constraint such as "0 <= a - 2*(b + c) <= 1". It is parsed, and never evaluated."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from jaxtyping import Float

from jaxsample.errors import InputError, unknown_name
from jaxsample.spaces.inputs.base import Input
from jaxsample.spaces.inputs.levels import Names

Relation = Literal["<=", "<", "=="]
Linear = Float[np.ndarray, "dim+1"]  # a weight for each input, and then a constant

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_SIGNS = {"≤": "<=", "≥": ">=", "=": "==", "−": "-", "×": "*", "·": "*"}
_RELATIONS = ("<=", ">=", "==", "<", ">")
_LONGEST = 10_000


@dataclass(frozen=True)
class Constraint:
    """weights · x, in this relation to the bound."""

    text: str
    weights: tuple[float, ...]
    relation: Relation
    bound: float


def parse(text: str, inputs: Sequence[Input]) -> list[Constraint]:
    """One constraint for each comparison in the text. Fixed inputs count as numbers."""
    try:
        if len(text) > _LONGEST:
            raise RecursionError
        with np.errstate(all="ignore"):
            return list(_Parser(text, inputs).comparisons())
    except RecursionError:
        raise InputError(f"The constraint {text[:60]!r}... is too long; simplify it.") from None
    except InputError as error:
        raise InputError(f"In the constraint {text!r}: {error}") from None


class _Parser:
    def __init__(self, text: str, inputs: Sequence[Input]) -> None:
        self._text, self._inputs = text, inputs
        self._names = [each.name for each in inputs]
        # A name may hold any character, so the longest that fits is taken first.
        names = [n for n in sorted(self._names, key=len, reverse=True) if not _is_number(n)]
        known = [rf"{re.escape(name)}(?!\w)" for name in names]
        found = re.findall("|".join([*known, _NUMBER, r"\w+|[<>=!]=|\*\*|\S"]), text)
        self._tokens = [t if t in names else _SIGNS.get(t, t) for t in reversed(found)]

    def _take(self, *wanted: str) -> str | None:
        return self._tokens.pop() if self._tokens and self._tokens[-1] in wanted else None

    def _unexpected(self) -> InputError:
        what = f"{self._tokens[-1]!r} is out of place" if self._tokens else "it ends too soon"
        return InputError(f"{what}; compare sums of inputs times numbers, as in 'a + 2*b <= 1'.")

    def comparisons(self) -> Iterator[Constraint]:
        sides, relations = [self._sum()], []
        while relation := self._take(*_RELATIONS):
            relations.append(relation)
            sides.append(self._sum())
        if self._tokens or not relations:
            raise self._unexpected()
        for (left, right), relation in zip(itertools.pairwise(sides), relations, strict=True):
            excess = right - left if ">" in relation else left - right
            if not np.isfinite(excess).all():
                raise InputError("a number is not finite; check for a division by 0.")
            *weights, constant = excess.tolist()
            flipped: Relation = relation.replace(">", "<")  # type: ignore[assignment]
            yield Constraint(self._text, tuple(weights), flipped, -constant)

    def _sum(self) -> Linear:
        total = self._product()
        while sign := self._take("+", "-"):
            total = total + self._product() * (1 if sign == "+" else -1)
        return total

    def _product(self) -> Linear:
        product = self._factor()
        while operator := self._take("*", "/"):
            factor = self._factor()
            if not factor[:-1].any():
                product = product * factor[-1] if operator == "*" else product / factor[-1]
            elif operator == "*" and not product[:-1].any():
                product = product[-1] * factor
            else:
                raise InputError("it is not linear; in Python, `feasible` takes any function.")
        return product

    def _factor(self) -> Linear:
        if sign := self._take("+", "-"):
            return self._factor() * (1 if sign == "+" else -1)
        if self._take("("):
            inner = self._sum()
            if not self._take(")"):
                raise self._unexpected()
            return inner
        token, value = self._tokens[-1] if self._tokens else "", np.zeros(len(self._names) + 1)
        if _is_number(token):
            value[-1] = float(token)
        elif token in self._names:
            each = self._inputs[column := self._names.index(token)]
            if isinstance(each, Names):
                raise InputError(f"{token!r} has names for levels, not numbers; leave it out.")
            if each.size == 1:
                value[-1] = each.support[0]
            else:
                value[column] = 1
        elif re.match(r"\w", token):
            raise unknown_name("input", token, self._names)
        else:
            raise self._unexpected()
        self._tokens.pop()
        return value


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(_NUMBER, text))
