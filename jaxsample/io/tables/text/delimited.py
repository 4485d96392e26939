"""Delimited text, in any encoding and dialect. Untouched rows are written back as they were."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from jaxsample.errors import InputError
from jaxsample.io import markup
from jaxsample.io.tables import comments, headers, layout, numbers
from jaxsample.io.tables.limits import MAX_COLUMNS, SEARCHED_ROWS, TooWide
from jaxsample.io.tables.sheet import Sheet
from jaxsample.io.tables.text import spaced

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# A code page matters only for finding the header and levels, so the right one finds those.
_CODE_PAGES = ("utf-8", "cp1252", "cp1250", "cp1251", "mac_roman", "cp850", "cp932", "gbk", "cp949")
_DELIMITERS = (";", ",", "\t", "|", " ")
_HEAD_CHARACTERS = 2**18


class TextSheet(Sheet):
    def __init__(
        self, content: bytes, names: Sequence[str], new_delimiter: str, levels: Sequence[str]
    ) -> None:
        self._mark = next((mark for mark in _MARKS if content.startswith(mark)), b"")
        body = content[len(self._mark) :]
        encodings = [_MARKS[self._mark]] if self._mark else _unmarked_encodings(body, levels)
        self._encoding, self.delimiter, self.header = _dialect(
            body, encodings, names, new_delimiter
        )
        try:
            text = body.decode(self._encoding, "surrogateescape")
        except UnicodeDecodeError as error:
            raise InputError(f"the text is cut short ({error.reason}); save it again") from None
        text = text.rstrip("\x1a")  # DOS's end of file
        self._between_headings = self.delimiter
        self._is_decoded = not re.search("[\udc80-\udcff]", text)  # or its code page is unknown
        self._newline = match[0] if (match := re.search(r"\r\n|\r|\n", text)) else "\n"
        self.rows, self._sources = [], list[str]()
        self._columns: spaced.Columns | None = None  # only between spaces
        if not self.header.found:
            self._read(text)
            return
        self._read(text, self.header.row + 1)
        self._read_data(text[sum(map(len, self._sources)) :], names)

    def _read(self, text: str, count: int | None = None) -> None:
        for cells, source in itertools.islice(
            _records(text, self.delimiter, len(self.rows)), count
        ):
            self.rows.append(cells)
            self._sources.append(source)

    def _read_data(self, text: str, names: Sequence[str]) -> None:
        """Read what follows the header, and settle which heading is over which column."""
        between_headings, below = self._between_headings, self.header.row + 1
        self.delimiter = _data_delimiter(text[:_HEAD_CHARACTERS], self.header, between_headings)
        self._read(text)
        if " " not in (between_headings, self.delimiter):
            self.header = layout.over_its_columns(self.header, self.rows, self.delimiter)
            return
        line, data = self._sources[below - 1], layout.sample_of_data(self.rows[below:])
        if between_headings != " ":
            self.header = layout.over_its_columns(self.header, self.rows, "\t")
            line = " ".join(spaced.quoted(str(cell).strip()) for cell in self.header.cells)
        columns = spaced.Columns(line, names, data)
        if len(headers.matches(columns.headings, names)) == self.header.found:
            self.header = replace(self.header, cells=columns.headings)
        elif between_headings == " ":  # the names come from a legend
            cells = self.header.cells[bool(comments.marker(line)) - columns.is_indexed :]
            self.header = replace(self.header, cells=cells)
        if self.delimiter == " ":
            self._columns = columns
            self.rows[below:] = map(columns.split, self._sources[below:])
        columns.require_certain(names, layout.sample_of_data(self.rows[below:]))

    def writable(self, text: str) -> str:
        encoding = self._encoding if self._is_decoded else "ascii"
        return super().writable(text).encode(encoding, "replace").decode(encoding)

    def with_heading(self, heading: str) -> bytes:
        sources, line = list(self._sources), self._sources[self.header.row]
        gap = "  " if self._between_headings == " " else self._between_headings
        end = len(line.rstrip("\r\n"))
        sources[self.header.row] = line[:end] + gap + heading + line[end:]
        return self._encoded(sources)

    def updated(self, cells: Mapping[int, Mapping[int, Any]], decimal: str) -> bytes:
        sources = self._sources + [""] * (max(cells, default=0) + 1 - len(self._sources))
        for index, changes in cells.items():
            texts = {column: _written(value, decimal) for column, value in changes.items()}
            if self._columns:
                sources[index] = self._columns.updated(sources[index], texts)
                continue
            old = self.rows[index] if index < len(self.rows) else []
            row = dict(enumerate(old)) | texts
            line = io.StringIO()
            writer = csv.writer(line, delimiter=self.delimiter)
            writer.writerow(row.get(column, "") for column in range(max(row, default=-1) + 1))
            sources[index] = line.getvalue().removesuffix("\r\n")
        return self._encoded(sources)

    def _encoded(self, sources: Sequence[str]) -> bytes:
        text = "".join(s if s.endswith(("\r", "\n")) else s + self._newline for s in sources)
        try:
            return self._mark + text.encode(self._encoding, "surrogateescape")
        except UnicodeEncodeError as error:
            raise InputError(
                f"its encoding, {self._encoding}, has no {text[error.start]!r}; save it as UTF-8."
            ) from None


def _written(value: Any, decimal: str) -> str:
    if isinstance(value, str):
        return markup.for_spreadsheet(value)
    return repr(value).replace(".", decimal)


def _unmarked_encodings(body: bytes, levels: Sequence[str]) -> Sequence[str]:
    head = body[:4096]
    if head.count(0) > len(head) // 8:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    if body.isascii():
        return _CODE_PAGES[:1]
    telling = [level.casefold() for level in levels if not level.isascii()]

    def merit(encoding: str) -> tuple[int, bool]:
        text = body.decode(encoding, "replace").casefold() if telling else ""
        return sum(level in text for level in telling), "\ufffd" not in text

    return sorted(_CODE_PAGES, key=merit, reverse=True)


def _dialect(
    body: bytes, encodings: Sequence[str], names: Sequence[str], fallback: str
) -> tuple[str, str, layout.Header]:
    """The encoding and delimiter under which most of the names appear in one row, and that row."""
    best, best_merit = (encodings[0], fallback, layout.Header()), ((0, False), 0)
    refusal = None
    # ASCII names are spelt alike in all code pages.
    for encoding in encodings[:2] if "".join(names).isascii() else encodings:
        head = body[:_HEAD_CHARACTERS].decode(encoding, "replace")
        for delimiter in [d for d in _DELIMITERS if d in head or d == _DELIMITERS[0]]:
            if delimiter == " " and best_merit[0] == (len(names), True):
                continue
            rows, error = _top_rows(head, delimiter, names)
            refusal = refusal or error
            header = layout.find_header(rows, names, delimiter)
            width = len(rows[header.row]) if rows and delimiter != " " else 1
            if (header.merit, width) > best_merit and rows:
                best, best_merit = (encoding, delimiter, header), (header.merit, width)
        if best[2].found == len(names):
            break
        if refusal:
            raise refusal
    return best


def _top_rows(
    head: str, delimiter: str, names: Sequence[str]
) -> tuple[list[list[str]], InputError | None]:
    """The rows that may be the header, and the error if one is too wide to look at."""
    rows: list[list[str]] = []
    try:
        for cells, source in itertools.islice(_records(head, delimiter, 0, False), SEARCHED_ROWS):
            may_be_header = delimiter == " " and 2 * sum(map(numbers.is_number, cells)) < len(cells)
            rows.append(spaced.as_headings(source, names) if may_be_header else cells)
    except InputError as error:
        return rows, error if isinstance(error, TooWide) else None
    return rows, None


def _data_delimiter(head: str, header: layout.Header, usual: str) -> str:
    """A header in a comment is free text, so the data may be separated in another way."""

    def data(delimiter: str) -> list[list[str]]:
        try:
            records = itertools.islice(_records(head, delimiter, 0, False), SEARCHED_ROWS)
            return layout.sample_of_data([cells for cells, _ in records])
        except InputError:
            return []

    def numbers_by_row(delimiter: str) -> list[int]:
        return [
            sum(numbers.is_number(text) and not text.endswith(",") for text in texts)
            for texts in data(delimiter)
            if not any(texts[len(header.cells) + 1 :])
        ]

    if usual == " ":
        own = numbers_by_row(usual)
        if "\t" in head and sum(numbers_by_row("\t")) >= sum(own) > 0:
            return "\t"  # which shows where a cell is empty
        is_split = max(own, default=0) > 1
    else:
        is_split = any(len(texts) > 1 for texts in data(usual))
    if is_split or len(header.cells) < 2:
        return usual
    # Commas come last, since they may be decimal marks.
    others = (";", "\t", "|", " ", ",") if header.commented else (" ",) * (usual == "\t")
    return next((each for each in others if max(numbers_by_row(each), default=0) > 1), usual)


def _records(
    text: str, delimiter: str, row: int, strict: bool = True
) -> Iterator[tuple[list[str], str]]:
    """Each row's cells, and the text that it came from. `row` is the number of the first."""
    source: list[str] = []
    ended = False

    def lines() -> Iterator[str]:
        nonlocal ended
        for line in io.StringIO(text, newline=""):
            source.append(line)
            yield line
        ended = True

    if delimiter == " ":
        records: Iterator[list[str]] = map(spaced.words, lines())
    else:
        records = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in records:
            if ended and strict:
                raise csv.Error("a quotation mark is never closed")
            if any(itertools.islice(cells, MAX_COLUMNS, None)):
                raise TooWide.at(row)
            row += 1
            yield cells[:MAX_COLUMNS], "".join(source)
            source.clear()
    except csv.Error as error:
        raise InputError(
            f"row {row + 1} cannot be read ({error}); check its quotation marks"
        ) from None
