"""Comment lines, and the names that programs give to columns in them."""

import re
from collections.abc import Sequence

from jaxsample.io.tables import headers

_MARKER = re.compile(r"\s*(?:[#%!;*$@]+|//+|/\*+|--+|REM\b)\s*")
_SPREADSHEET_ERROR = re.compile(r"#(?:[A-Z][A-Z/0]+[!?]|N/A|NV)")
_INTRODUCTION = re.compile(
    r"(?:col(?:umn)?|field|variable|(?:column )?name|head(?:er|ing)|label)s?\s*[:=]\s*|fields\s+",
    re.I,
)

_CODE = r"[^\W\d]\w*"
_CODE_FIRST = re.compile(rf"\b({_CODE})(?:\s*(?:[=-]>|[=:→])|\s+[-–]\s|(?<=\d)[-\s])\s*")
_CODE_LAST = re.compile(rf"(.+?)(?:[=:(\[]|->|\s-\s)\s*({_CODE})[)\]]?\s*")
_ENTRY = re.compile(rf"(?:{headers.BRACKETED}|[^,;|\t])+")
_LONGEST_ENTRY = 200


def marker(text: str) -> str:
    """The sign with which the text starts a comment, if it does."""
    found = _MARKER.match(text)
    return found[0].strip() if found and not _SPREADSHEET_ERROR.fullmatch(text) else ""


def prefix_length(text: str) -> int:
    """How much of a header is only a comment sign, or an introduction such as `Columns:`."""
    start = found.end() if (found := _MARKER.match(text)) else 0
    return found.end() if (found := _INTRODUCTION.match(text, start)) else start


def legend(line: str, names: Sequence[str]) -> dict[str, str]:
    """The name that each code stands for, by entries such as `P1 - speed [m/s]` or `speed = P1`."""
    pairs: list[tuple[str, str]] = []
    for entry in _ENTRY.findall(line[prefix_length(line) :]):
        parts = _CODE_FIRST.split(entry)
        pairs += zip(parts[1::2], parts[2::2], strict=True)
        if len(entry) < _LONGEST_ENTRY and (found := _CODE_LAST.fullmatch(entry)):
            pairs.append((found[2], found[1]))
    meanings = headers.matches([meaning.strip() for _, meaning in pairs], names)
    return {pairs[place][0]: name for name, places in meanings.items() for place in places}
