"""Numbers as people and programs write them."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{grouping} '’]\d{{3}})+|\d+"
    # Fortran writes D for E, and drops the letter from an exponent of three digits.
    exponent = rf"[eEdD][+-]?\d+|(?<=[{decimal}\d]\d\d)[+-]\d{{3}}"
    mantissa = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"([+-]?(?:{mantissa}))({exponent})?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def tidy(text: str) -> str:
    """Without surrounding blanks, and with typographic minus signs and spaces made plain."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", re.sub("[²³¹⁰-⁹]", "?", text))
        text = re.sub("[\u200b\ufeff]", "", re.sub("[−–]", "-", text))
    return text.strip().removeprefix("'")


def text_of(cell: Any) -> str:
    return "" if cell is None else tidy(str(cell))


def parse(text: str, decimal: str = ".") -> float | None:
    """The number that tidy text spells with this decimal mark, or None."""
    if len(text) > 400 or not (match := _PATTERNS[decimal].fullmatch(text)):
        return None
    mantissa, exponent = match.groups()
    if exponent and exponent[0] in "+-" and decimal not in mantissa:
        return None
    digits = re.sub(rf"[^\d+\-{decimal}]", "", mantissa).replace(",", ".")
    return float(f"{digits}e{(exponent or '0').lstrip('eEdD')}")


def is_number(text: str) -> bool:
    """With either decimal mark."""
    return not text[:1].isalpha() and any(parse(text, mark) is not None for mark in _PATTERNS)


def marks_in_evidence(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some text can only be read with. 1,234 is evidence of neither."""
    marks: set[str] = set()
    for text in texts:
        if any(mark in text and mark not in marks for mark in _PATTERNS):
            readable = [mark for mark in _PATTERNS if parse(text, mark) is not None]
            marks.update(readable if len(readable) == 1 else ())
    return marks
