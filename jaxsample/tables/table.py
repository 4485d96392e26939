"""Named columns of numbers in a user's file, with errors that name the row and the column."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxsample.errors import InputError
from jaxsample.tables import headers, numbers
from jaxsample.tables.text import TextSheet

MAX_BYTES = 50 * 2**20
MAX_ROWS = 100_000

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}); check the path.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES // 2**20} MiB; split it, or drop columns.")
    return content


class Table:
    """Rows count from 0 here, and from 1 in messages, as a spreadsheet shows them.

    `decimal` is "." or ","; by default the table's own numbers decide.
    """

    def __init__(
        self, path: Path, content: bytes, names: Sequence[str], decimal: str | None
    ) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark is {decimal!r}; give '.' or ','.")
        self.path = path
        try:
            self._sheet = _sheet(path, content, names)
        except InputError as error:
            raise InputError(f"{path}: {error}.") from None
        self._rows = self._sheet.rows
        if len(self._rows) > MAX_ROWS:
            raise InputError(f"{path} has over {MAX_ROWS:,} rows; split it.")

        filled = [index for index, cells in enumerate(self._rows) if any(map(_text, cells))]
        self._blank = not filled
        self._header, count = headers.best_row(self._rows, names)
        self._header = self._header if count or self._blank else filled[0]
        heading = list(names) if self._blank else self._rows[self._header]
        if complaint := headers.complaint(heading, names):
            raise InputError(f"{path}, row {self._header + 1}: {complaint}")
        self._columns = {name: found[0] for name, found in headers.matches(heading, names).items()}
        self._width = len(heading)
        self.end = 1 if self._blank else filled[-1] + 1  # where a new row goes
        self.rows = list(self._data_rows(heading))
        self._decide_decimal(decimal)

    def _data_rows(self, heading: Sequence[Any]) -> Iterator[int]:
        labels = [_text(cell) for cell in heading]
        for row in range(self._header + 1, len(self._rows)):
            texts = [_text(cell) for cell in self._rows[row]]
            own = [self.text(row, name) for name in self._columns]
            is_note = (
                bool(texts)
                and texts[0].startswith("#")
                and not any(numbers.parse(text) is not None for text in own)
            )
            if not any(own) or is_note or texts == labels:
                continue
            if self._sheet.delimiter and any(texts[self._width :]):
                raise InputError(
                    f"{self.path}, row {row + 1} has {len(texts)} cells under {self._width} "
                    f"headings; quote any cell that contains {self._sheet.delimiter!r}."
                )
            yield row

    def _decide_decimal(self, given: str | None) -> None:
        """Settle how to read a number like 1,234, and which mark to write."""
        cells = (self._cell(row, name) for row in self.rows for name in self._columns)
        texts = (_text(cell) for cell in cells if isinstance(cell, str))
        marks = {given} if given else numbers.marks_in_evidence(texts)
        usual = "," if self._sheet.delimiter == ";" else "."
        self._marks = "".join(marks) or ".,"  # those that a number may be read with
        self._presumed = "" if marks else usual  # without evidence, this one is no thousands mark
        self._written = self._marks if len(marks) == 1 else usual

    def _cell(self, row: int, name: str) -> Any:
        cells, column = self._rows[row], self._columns[name]
        return cells[column] if column < len(cells) else None

    def text(self, row: int, name: str) -> str:
        return _text(self._cell(row, name))

    def error(self, row: int, name: str, complaint: str) -> InputError:
        where = f"row {row + 1}, column {self._columns[name] + 1} ({name})"
        return InputError(f"{self.path}, {where}: {complaint}.")

    def number(self, row: int, name: str, remedy: str = "write a number") -> float:
        cell, text = self._cell(row, name), self.text(row, name)
        if isinstance(cell, float | int) and not isinstance(cell, bool):
            return float(cell)
        marks = self._presumed if self._presumed and self._presumed in text else self._marks
        readings = {value for mark in marks if (value := numbers.parse(text, mark)) is not None}
        if len(readings) > 1:
            raise self.error(
                row, name, f"{text!r} may be {min(readings)} or {max(readings)}; give --decimal"
            )
        if not readings or math.isinf(min(readings)):
            cause = f"{text[:60]!r} is not a finite number" if text else "the cell is empty"
            raise self.error(row, name, f"{cause}; {remedy}")
        return min(readings)

    def obstacle(self) -> str | None:
        """Why the file cannot be written back without loss, if it cannot."""
        return self._sheet.obstacle()

    def updated(self, values: Mapping[int, Mapping[str, Any]]) -> bytes:
        """The file's content with some cells set, by row and name. New rows start at `end`."""
        cells: dict[int, dict[int, Any]] = {}
        if self._blank:
            cells[0] = {column: name for name, column in self._columns.items()}
        for row, named in values.items():
            cells[row] = {self._columns[name]: value for name, value in named.items()}
            if row >= self.end and self._sheet.delimiter:
                cells[row] = dict.fromkeys(range(self._width), "") | cells[row]
        return self._sheet.updated(cells, self._written)


def _text(cell: Any) -> str:
    return "" if cell is None else numbers.tidy(str(cell))


def _sheet(path: Path, content: bytes, names: Sequence[str]) -> Any:
    if content.startswith(_OLD_EXCEL):
        raise InputError("it is an old or encrypted Excel file; save it as xlsx or CSV")
    if content.startswith(_ZIP) or (not content and path.suffix.lower() == ".xlsx"):
        from jaxsample.tables.workbook import WorkbookSheet, blank_workbook

        return WorkbookSheet(content or blank_workbook(), names, MAX_ROWS)
    if max(content.count(b"\n"), content.count(b"\r")) > 2 * MAX_ROWS:
        raise InputError(f"it has over {MAX_ROWS:,} rows; split it")
    return TextSheet(content, names, "\t" if path.suffix.lower() == ".tsv" else ",")
