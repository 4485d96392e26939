"""Finding named columns among a table's headings, however the names are spelt."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

# A unit in brackets, which may hold brackets itself, as (W/(m K)) does.
BRACKETED = r"[(\[](?:[^()\[\]]|[(\[][^()\[\]]*[)\]])*[)\]]"
_UNIT = re.compile(rf'{BRACKETED}[\s"]*$')
_SEPARATORS = re.compile(r'[\s_\-"#]+')


def _exact(text: str) -> str:
    return unicodedata.normalize("NFC", text).strip().removeprefix("'")


def _loose(text: str) -> str:
    visible = _exact(text)
    if not visible.isascii():
        visible = "".join(c for c in visible if unicodedata.category(c) != "Cf")
    return _SEPARATORS.sub("", unicodedata.normalize("NFKC", visible).casefold())


def _without_unit(text: str) -> str:
    return _loose(_UNIT.sub("", text))


_SPELLINGS: tuple[Callable[[str], str], ...] = (_exact, _loose, _without_unit)


def matches(cells: Sequence[Any], names: Sequence[str]) -> dict[str, list[int]]:
    """For each name that is found, the columns that spell it most closely."""
    found: dict[str, list[int]] = {}
    texts = {i: cell for i, cell in enumerate(cells) if isinstance(cell, str) and len(cell) < 200}
    for spelling in _SPELLINGS:
        taken = {column for columns in found.values() for column in columns}
        spelt = {i: spelling(text) for i, text in texts.items() if i not in taken}
        for name in [name for name in names if name not in found]:
            wanted = _exact(name) if spelling is _exact else _loose(name)
            if columns := [i for i, text in spelt.items() if text == wanted]:
                found[name] = columns
    return found


def mentioned(line: str, names: Sequence[str]) -> list[str]:
    """The names that could be among a line's cells, however it is cut. This is quick."""
    text = _loose(line)
    return [name for name in names if _loose(name) in text]


def complaint(cells: Sequence[Any], names: Sequence[str]) -> str | None:
    """Why these cells cannot serve as the header, if they cannot."""
    found = matches(cells, names)
    headings = [str(cell).strip() for cell in cells if cell not in (None, "")]
    for name in names:
        if name not in found:
            similar = difflib.get_close_matches(name, headings, n=1)
            hint = f"is {similar[0]!r} meant?" if similar else "add it to the header."
            return f"there is no column {name!r} among {headings[:30]}; {hint}"
        rivals = [other for other in found if other != name and found[other] == found[name]]
        if len(found[name]) > 1 or rivals:
            places = " and ".join(str(column + 1) for column in found[name])
            return f"{name!r} is ambiguous (column {places}); spell each name exactly, and once."
    return None
