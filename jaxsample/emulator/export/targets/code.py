"""Expressions and names, as all the languages write them."""

import collections
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jaxsample.emulator.export.graph import Node

CHOICE, EITHER, BOTH, COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(9)  # ever tighter

OPERATORS = {
    **{"add": ("+", SUM), "subtract": ("-", SUM)},
    **{"multiply": ("*", PRODUCT), "divide": ("/", PRODUCT)},
    **{"equal": ("==", COMPARISON), "not_equal": ("!=", COMPARISON)},
    **{"less": ("<", COMPARISON), "less_equal": ("<=", COMPARISON)},
    **{"greater": (">", COMPARISON), "greater_equal": (">=", COMPARISON)},
}


class Code(NamedTuple):
    text: str
    binding: int = ATOM

    def within(self, binding: int) -> str:
        """The text, in brackets unless it binds at least this tightly."""
        return self.text if self.binding >= binding else f"({self.text})"


def number(value: float, special: Mapping[str, str]) -> Code:
    """With all its digits. `special` says how "inf" and "nan" are written."""
    text = repr(abs(float(value)))
    text = special.get(text, text)
    return Code(f"-{text}", SIGN) if value < 0 else Code(text)


def operation(function: str, operands: Sequence[Code]) -> Code | None:
    """In the order that it was traced in, which rounding depends on; None if it is no operator."""
    if function == "negative":
        return Code(f"-{operands[0].within(POWER)}", SIGN)
    if function not in OPERATORS:
        return None
    (symbol, binding), (a, b) = OPERATORS[function], operands
    left = a.within(binding + (binding == COMPARISON))
    return Code(f"{left} {symbol} {b.within(binding + 1)}", binding)


def call(function: str, *operands: Code | str) -> Code:
    texts = (each if isinstance(each, str) else each.text for each in operands)
    return Code(f"{function}({', '.join(texts)})")


class Names:
    """Each ends in a number, so that none is a keyword or the name of a library's function."""

    def __init__(self) -> None:
        self._counts: collections.Counter[str] = collections.Counter()

    def fresh(self, node: Node | str) -> str:
        is_constant = isinstance(node, Node) and node.op == "constant"
        word = node if isinstance(node, str) else node.name or "value"
        word = word.strip("_").upper() if is_constant else word.strip("_")
        self._counts[word] += 1
        return f"{word}_{self._counts[word]}"
