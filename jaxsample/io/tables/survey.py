"""The headings of a table whose columns are not known beforehand, so that `Table` can read it."""

import codecs
import csv
import io
import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from jaxsample.io.tables import comments, numbers, units
from jaxsample.io.tables.limits import MAX_COLUMNS, SEARCHED_ROWS

_HEAD_BYTES = 2**18

Rows = list[list[str]]


def headings_over_numbers(content: bytes) -> list[str]:
    """By the sheet, or the delimiter, that gives the most of them."""
    readings = _sheets(content) if content.startswith(b"PK") else _dialects(content)
    return max(map(_headings, readings), key=len, default=[])


def _headings(rows: Rows) -> list[str]:
    def is_run(texts: Sequence[str]) -> bool:
        return sum(map(numbers.is_number, texts)) > 1 and not comments.marker(texts[0])

    rows = [[numbers.tidy(cell) for cell in cells] for cells in rows]
    first = next((row for row, texts in enumerate(rows) if is_run(texts)), 0)
    runs = list(filter(is_run, rows[first:]))
    above = [texts for texts in rows[:first] if sum(map(bool, texts)) > 1]
    # Under the headings there may be units. But headings such as T and m look like units too.
    while len(above) > 1 and units.are_units(above[-1]) and len(above[-2]) == len(above[-1]):
        above.pop()
    if not above:
        return []
    start, *rest = above[-1]
    start = start[comments.prefix_length(start) :] if comments.marker(start) else start
    is_only_a_sign = not start and above[-1][0] and len(rest) >= max(map(len, runs))
    columns = itertools.zip_longest(*runs, fillvalue="")
    return [
        heading
        for heading, cells in zip(rest if is_only_a_sign else [start, *rest], columns, strict=False)
        if heading and 2 * sum(map(numbers.is_number, cells)) > sum(map(bool, cells))
    ]


def _dialects(content: bytes) -> Iterator[Rows]:
    head = content[:_HEAD_BYTES]
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = head.decode("utf-16", "replace")
    elif "\ufffd" in (text := head.decode("utf-8-sig", "replace"))[:-1]:
        text = head.decode("cp1252", "replace")
    lines = text.splitlines()[:SEARCHED_ROWS]
    for delimiter in ";\t|, ":
        spaced = (" ".join(line.split()) for line in lines) if delimiter == " " else lines
        try:
            rows = list(csv.reader(spaced, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            continue
        yield rows


def _sheets(content: bytes) -> Iterator[Rows]:
    import openpyxl

    def texts(cells: Sequence[Any]) -> list[str]:
        return [numbers.text_of(cell) for cell in cells[:MAX_COLUMNS]]

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            tops = [itertools.islice(sheet.values, SEARCHED_ROWS) for sheet in book.worksheets]
            sheets = [list(map(texts, top)) for top in tops]
    except Exception:  # openpyxl lets the errors of its parsers through
        return
    yield from sheets
