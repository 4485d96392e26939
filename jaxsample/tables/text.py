"""Delimited text, in any encoding and dialect. Untouched rows are written back as they were."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from jaxsample import markup
from jaxsample.errors import InputError
from jaxsample.tables import headers

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# A code page matters only for finding the header, so the right one is one that finds it.
_CODE_PAGES = ("utf-8", "cp1252", "cp1250", "cp1251", "mac_roman", "cp850", "cp932", "gbk", "cp949")
_DELIMITERS = (";", ",", "\t", "|", " ")
_HEAD_CHARACTERS = 2**18


class TextSheet:
    def __init__(self, content: bytes, names: Sequence[str], new_delimiter: str = ",") -> None:
        self._mark = next((mark for mark in _MARKS if content.startswith(mark)), b"")
        body = content[len(self._mark) :]
        encodings = [_MARKS[self._mark]] if self._mark else _unmarked_encodings(body)
        self._encoding, self.delimiter = _dialect(body, encodings, names, new_delimiter)
        try:
            text = body.decode(self._encoding, "surrogateescape")
        except UnicodeDecodeError as error:
            raise InputError(f"the text is cut short ({error.reason}); save it again") from None
        text = text.rstrip("\x1a")  # DOS's end of file
        self._newline = match[0] if (match := re.search(r"\r\n|\r|\n", text)) else "\n"
        self.rows: list[list[Any]] = []
        self._sources: list[str] = []
        for cells, source in _records(text, self.delimiter):
            self.rows.append(cells)
            self._sources.append(source)

    def obstacle(self) -> str | None:
        """Why the sheet cannot be written back without loss. Text always can."""
        return None

    def updated(self, cells: Mapping[int, Mapping[int, Any]], decimal: str) -> bytes:
        """The file with some cells set, by row and column. Rows past the end are appended."""
        sources = list(self._sources)
        for index, changes in sorted(cells.items()):
            row = list(self.rows[index]) if index < len(self.rows) else []
            row += [""] * (max(changes, default=-1) + 1 - len(row))
            for column, value in changes.items():
                is_text = isinstance(value, str)
                row[column] = (
                    markup.for_spreadsheet(value) if is_text else repr(value).replace(".", decimal)
                )
            line = io.StringIO()
            csv.writer(line, delimiter=self.delimiter).writerow(row)
            sources[index : index + 1] = [line.getvalue().removesuffix("\r\n")]
        text = "".join(s if s.endswith(("\r", "\n")) else s + self._newline for s in sources)
        return self._mark + text.encode(self._encoding, "surrogateescape")


def _unmarked_encodings(body: bytes) -> Sequence[str]:
    head = body[:4096]
    if head.count(0) > len(head) // 8:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    return _CODE_PAGES[:1] if body.isascii() else _CODE_PAGES


def _dialect(
    body: bytes, encodings: Sequence[str], names: Sequence[str], fallback: str
) -> tuple[str, str]:
    """The encoding and delimiter under which most of the names appear in one row."""
    best, best_merit = (encodings[0], fallback), (0, 0)
    for encoding in encodings:
        head = body[:_HEAD_CHARACTERS].decode(encoding, "replace")
        for delimiter in [d for d in _DELIMITERS if d in head or d == _DELIMITERS[0]]:
            try:
                records = itertools.islice(_records(head, delimiter, False), headers.SEARCHED_ROWS)
                rows = [cells for cells, _ in records]
            except InputError:
                continue
            index, count = headers.best_row(rows, names)
            width = len(rows[index]) if rows and delimiter != " " else 1
            if (count, width) > best_merit and rows:
                best, best_merit = (encoding, delimiter), (count, width)
        if best_merit[0] == len(names):
            break
    return best


def _records(text: str, delimiter: str, strict: bool = True) -> Iterator[tuple[list[str], str]]:
    """Each row's cells, and the text that it came from."""
    source: list[str] = []
    ended = False

    def lines() -> Iterator[str]:
        nonlocal ended
        for line in io.StringIO(text, newline=""):
            source.append(line)
            yield line.strip() if delimiter == " " else line
        ended = True

    row = 0
    try:
        for cells in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True):
            if ended and strict:
                raise csv.Error("a quotation mark is never closed")
            row += 1
            yield cells, "".join(source)
            source.clear()
    except csv.Error as error:
        raise InputError(
            f"row {row + 1} cannot be read ({error}); check its quotation marks"
        ) from None
