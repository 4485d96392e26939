"""Telling units from headings and from data."""

import re
from collections.abc import Sequence

from jaxsample.io.tables import headers, numbers

_SYMBOL = (
    r"(?:[GMkhdcmuµμnp]?(?:m|g|s|A|K|mol|N|Nm|Pa|J|W|Wh|V|Hz|F|H|T|S|Ω|[oO]hm|[lL]|bar|rad|eV)"
    r"|°[CF]?|deg(?:rees?|[CF])?|C|sec|min|hr?|rpm|psi|ksi|atm|in|ft|lbf?|dB|ppm|%)"
)
_FACTOR = rf"{_SYMBOL}(?:\^?-?[\d?])?"  # tidy text has ? for a raised digit
_UNIT = re.compile(rf"(?:1/)?{_FACTOR}(?:[ /*·.-]\(?{_FACTOR}\)?)*")
_NO_UNIT = re.compile(r"-+|—|none|unitless|dimensionless|units?:?", re.IGNORECASE)
# What is left of a number that was mistyped, though 1/s and 10^3 Pa are units.
_MISTYPED = re.compile(r"[(\[]?[+-]?(?!1/\D|10[\^?]|1[)\]])\d|.*[.,]\d|=|#[A-Z]")
_NO_VALUE = re.compile(r"fail.*|[+-]?(?:nan|inf)|n/?a|tbd|\?+|true|false", re.IGNORECASE)


def is_symbol(text: str) -> bool:
    return bool(_UNIT.fullmatch(text)) and text != "N/A"


def is_unit(text: str) -> bool:
    return is_symbol(text) or bool(
        re.fullmatch(headers.BRACKETED, text) or _NO_UNIT.fullmatch(text)
    )


def are_units(texts: Sequence[str]) -> bool:
    """Whether the cells are plainly units. Among those, 1 is the unit of a pure number."""
    words = [text for text in texts if text and text != "1"]
    if any(_MISTYPED.match(text) or numbers.is_number(text) for text in words):
        return False
    if "1" in texts:
        return all(map(is_unit, words)) and any(text != "-" for text in words)
    return any(map(is_unit, words)) and not any(text.lower().startswith("fail") for text in words)


def are_words(texts: Sequence[str]) -> bool:
    """Whether the cells could be units or descriptions, as nothing in them is like a run."""
    words = [text for text in texts if text]
    return (len(words) > 1 or not texts[0]) and not any(
        _MISTYPED.match(text) or _NO_VALUE.fullmatch(text) for text in words
    )
