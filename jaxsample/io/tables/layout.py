"""Finding a table's header, which may be in a comment, or in codes that a comment explains."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from jaxsample.io.tables import comments, headers, numbers, summaries, units
from jaxsample.io.tables.limits import SEARCHED_ROWS

Rows = Sequence[Sequence[Any]]

_NUMBERED = re.compile(r"^\s*[A-Za-z]+\d+\s+-\s+")  # as in `P1 - speed`


@dataclass(frozen=True)
class Header:
    row: int = 0
    cells: Sequence[Any] = ()  # one for each column of the data
    found: int = 0  # how many of the names it has
    commented: bool = False

    @property
    def merit(self) -> tuple[int, bool]:
        # A comment may only happen to mention the names.
        return self.found, bool(self.found) and not self.commented


def find_header(rows: Rows, names: Sequence[str], delimiter: str) -> Header:
    """The best of the top rows. `delimiter` is empty for a workbook."""
    best, codes = Header(), dict[str, str]()
    for row, cells in enumerate(rows[:SEARCHED_ROWS]):
        texts = [numbers.text_of(cell) for cell in cells]
        commented = bool(texts and comments.marker(texts[0]))
        if best.found == len(names) and not commented and _holds_numbers(texts):
            break
        for reading in _readings(cells, commented, codes, names):
            likely = headers.mentioned(" ".join(map(str, reading)), names)
            found = len(headers.matches(reading, likely)) if likely else 0
            header = Header(row, reading, found, commented)
            # Between spaces a title has cells too, but more of them than the header.
            is_terser = delimiter == " " and row > best.row and len(reading) < len(best.cells)
            if header.merit > best.merit or (header.merit == best.merit and is_terser):
                best = header
        if best.merit == (len(names), True) and delimiter != " ":
            break
        if commented or not _holds_numbers(texts):
            codes |= comments.legend((delimiter or "\t").join(texts), names)
    return best


def _readings(
    cells: Sequence[Any], commented: bool, codes: dict[str, str], names: Sequence[str]
) -> Iterator[Sequence[Any]]:
    yield cells
    if not cells:
        return
    if isinstance(cells[0], str) and (length := comments.prefix_length(cells[0])):
        cells = [cells[0][length:], *cells[1:]]
        yield cells
    texts = [numbers.text_of(cell) for cell in cells]
    if codes:
        spelt = headers.matches(cells, names)
        meanings = [codes.get(re.sub(headers.BRACKETED, "", text).strip()) for text in texts]
        yield [
            name if name and name not in spelt else cell
            for name, cell in zip(meanings, cells, strict=True)
        ]
    if not commented and any(map(_NUMBERED.match, texts)):
        yield [_NUMBERED.sub("", text) for text in texts]


def _holds_numbers(texts: Sequence[str]) -> bool:
    return any(map(numbers.is_number, texts))


def sample_of_data(rows: Rows) -> list[list[str]]:
    """The first rows that look like runs, before it is known which column is which."""
    tidied = ([numbers.text_of(cell) for cell in cells] for cells in rows)
    data = (
        texts
        for texts in tidied
        if _holds_numbers(texts)
        and not (comments.marker(texts[0]) and not is_serial(texts[0]))
        and not summaries.is_label(texts[0])
        and not units.are_units(texts)
    )
    return list(itertools.islice(data, SEARCHED_ROWS))


def is_serial(text: str) -> bool:
    """Whether it is a run's number, such as `#3`."""
    return bool(re.fullmatch(r"# ?\d+", text))


def starts_with_labels(data: Sequence[Sequence[str]]) -> bool:
    """Whether the first column could be one that numbers or names the runs."""
    return all(texts[0].isdigit() or not numbers.is_number(texts[0]) for texts in data)


def over_its_columns(header: Header, rows: Rows, delimiter: str) -> Header:
    """Without a comment sign that has a cell to itself. But `#` may also head the runs' numbers."""
    first = numbers.text_of(rows[header.row][0]) if header.found else None
    if first is None or first != comments.marker(first) or not (first or delimiter == ";"):
        return header
    data, width = sample_of_data(rows[header.row + 1 :]), len(header.cells)
    if delimiter == "\t":
        is_column = any(len(texts) >= width for texts in data)
    else:
        is_column = starts_with_labels(data) or any(any(texts[width - 1 :]) for texts in data)
    return header if is_column else replace(header, cells=header.cells[1:])
