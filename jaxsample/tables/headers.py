"""Finding named columns in a table's rows, however the names are spelt."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

SEARCHED_ROWS = 200  # the header may follow titles and notes, up to here


def _exact(text: str) -> str:
    return unicodedata.normalize("NFC", text).strip().removeprefix("'")


def _loose(text: str) -> str:
    visible = "".join(c for c in _exact(text) if unicodedata.category(c) != "Cf")
    return re.sub(r"[\s_\-\"#]+", "", unicodedata.normalize("NFKC", visible).casefold())


def _without_unit(text: str) -> str:
    return _loose(re.sub(r"[(\[][^()\[\]]*[)\]]\s*$", "", text))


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


def best_row(rows: Sequence[Sequence[Any]], names: Sequence[str]) -> tuple[int, int]:
    """The first of the top rows that has the most names, and how many it has."""
    best = (0, 0)
    for index, cells in enumerate(rows[:SEARCHED_ROWS]):
        if (count := len(matches(cells, names))) > best[1]:
            best = (index, count)
        if count == len(names):
            break
    return best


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
