"""Named columns of numbers in a user's file, with errors that name the row and the column."""

import functools
import hashlib
import itertools
import logging
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxsample.errors import InputError
from jaxsample.io.tables import headers, numbers
from jaxsample.io.tables.body import Body
from jaxsample.io.tables.limits import MAX_BYTES, MAX_ROWS
from jaxsample.io.tables.sheet import Sheet, Words
from jaxsample.io.tables.text.delimited import TextSheet

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_REMARKS = 10

Cells = Mapping[str, Any]  # by the name of their column


class Unreadable(InputError):
    """The system would not give the file's content, which may be so only for a moment."""


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        remedy = "check the path"
        if isinstance(error, PermissionError):
            remedy = "close any program that has it open, and check its permissions"
        raise Unreadable(f"Cannot read {path} ({error.strerror or error}); {remedy}.") from error
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES // 2**20} MiB; split it, or drop columns.")
    return content


class Table:
    """Rows count from 0 here, and from 1 in messages, as a spreadsheet shows them.

    `decimal` is "." or ","; by default the table's own numbers decide. `remarks` tells of rows that
    were skipped. They are logged once for each content, unless they are among those `said` before.
    The `optional` columns need not be there, and those in `words` hold no numbers.
    """

    def __init__(
        self,
        path: Path,
        content: bytes,
        names: Sequence[str],
        decimal: str | None,
        said: Collection[str] = (),
        optional: Sequence[str] = (),
        words: Mapping[str, Words] | None = None,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark is {decimal!r}; give '.' or ','.")
        self.path, self._words = path, words or {}
        levels = [level for each in self._words.values() for level in each.levels]
        try:
            self._sheet = _sheet(path, content, names, levels)
        except InputError as error:
            raise InputError(f"{path}: {error}.") from None
        self._rows = self._sheet.rows
        if len(self._rows) > MAX_ROWS:
            raise InputError(f"{path} has over {MAX_ROWS:,} rows; split it.")
        self._find_columns(names)
        try:
            self._body = Body(self._sheet, self._columns, self._words)
        except InputError as error:
            raise InputError(f"{path}, {error}.") from None
        self.rows, self.remarks = self._body.rows, self._body.remarks
        self._decide_decimal(decimal)
        self._find_optional(optional)
        if news := [remark for remark in self.remarks if remark not in said]:
            _say_once(path.absolute(), hashlib.sha256(content).digest(), _listed(path, news))

    def _find_columns(self, names: Sequence[str]) -> None:
        filled = (row for row, cells in enumerate(self._rows) if any(map(numbers.text_of, cells)))
        row, heading = self._sheet.header.row, self._sheet.header.cells
        self._blank = (first := next(filled, None)) is None
        if not self._sheet.header.found:
            row, heading = (0, names) if first is None else (first, self._rows[first])
        if complaint := headers.complaint(heading, names):
            raise InputError(f"{self.path}, row {row + 1}: {complaint}")
        self._columns = {name: found[0] for name, found in headers.matches(heading, names).items()}
        self._width = len(heading)

    def _find_optional(self, names: Sequence[str]) -> None:
        for name, places in headers.matches(self._sheet.header.cells, names).items():
            if places[-1] not in self._columns.values():
                self._columns = self._columns | {name: places[-1]}

    @property
    def other_headings(self) -> list[str]:
        """Of the columns that are not read."""
        cells, read = enumerate(self._sheet.header.cells), self._columns.values()
        return [numbers.text_of(cell) for column, cell in cells if column not in read]

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def _decide_decimal(self, given: str | None) -> None:
        """Settle how to read a number like 1,234, and which mark to write."""
        numeric = [name for name in self._columns if name not in self._words]
        cells = (self._cell(row, name) for row in self.rows for name in numeric)
        texts = (numbers.text_of(cell) for cell in cells if isinstance(cell, str))
        marks = {given} if given else numbers.marks_in_evidence(texts)
        usual = "," if self._sheet.delimiter == ";" else "."
        self._marks = "".join(marks) or ".,"  # those that a number may be read with
        self._presumed = "" if marks else usual  # without evidence, this one is no thousands mark
        self._written = self._marks if len(marks) == 1 else usual

    def _cell(self, row: int, name: str) -> Any:
        cells, column = self._rows[row], self._columns[name]
        return cells[column] if column < len(cells) else None

    def text(self, row: int, name: str) -> str:
        return numbers.text_of(self._cell(row, name))

    def word(self, row: int, name: str) -> str:
        """The cell as it is written."""
        return "" if (cell := self._cell(row, name)) is None else str(cell)

    def error(self, row: int, name: str, complaint: str) -> InputError:
        where = f"row {row + 1}, column {self._columns[name] + 1} ({name})"
        return InputError(f"{self.path}, {where}: {complaint}" + "." * (complaint[-1] != "?"))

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
            empty = self._sheet.cell_obstacle(row, self._columns[name]) or "is empty"
            cause = f"{text[:60]!r} is not a finite number" if text else f"the cell {empty}"
            raise self.error(row, name, f"{cause}; {remedy}")
        return min(readings)

    def obstacle(self) -> str | None:
        """Why the file cannot be written back without loss, if it cannot."""
        return self._sheet.obstacle()

    def cell_obstacle(self, row: int, name: str) -> str | None:
        """Why a cell that looks empty cannot be filled, if it cannot."""
        cause = self._sheet.cell_obstacle(row, self._columns[name])
        return cause and f"row {row + 1}, column {self._columns[name] + 1} ({name}) {cause}"

    def writable(self, text: str) -> str:
        """The text, with a question mark for each character that the file cannot hold."""
        return self._sheet.writable(text)

    def with_column(self, name: str) -> bytes:
        """The file's content with one more column, which is empty."""
        if self._blank:
            return self._sheet.updated({0: dict(enumerate([*self._columns, name]))}, self._written)
        return self._sheet.with_heading(name)

    def _free_rows(self) -> Iterator[int]:
        rows = reversed(range(len(self._rows)))
        last = next((row for row in rows if self._sheet.is_in_the_way(row)), 0)
        last = max([last, *self.rows[-1:]])
        # A blank row keeps a summary at the end of what it sums up.
        for row in itertools.count(last + 1 + (last in self._body.summaries)):
            if not any(self.cell_obstacle(row, name) for name in self._columns):
                yield row

    def updated(self, filled: Mapping[int, Cells], added: Sequence[Cells]) -> bytes:
        """The file's content with cells set in some of its rows, and with further rows."""
        cells: dict[int, dict[int, Any]] = {}
        if self._blank:
            cells[0] = {column: name for name, column in self._columns.items()}
        for row, named in [*filled.items(), *zip(self._free_rows(), added, strict=False)]:
            cells[row] = {self._columns[name]: value for name, value in named.items()}
            if row not in filled and self._sheet.delimiter:
                cells[row] = dict.fromkeys(range(self._width), "") | cells[row]
        return self._sheet.updated(cells, self._written)


def _listed(path: Path, remarks: Sequence[str]) -> str:
    more = len(remarks) - _MOST_REMARKS
    return (
        f"{path}: " + "; ".join(remarks[:_MOST_REMARKS]) + f"; and {more} more" * (more > 0) + "."
    )


@functools.lru_cache(maxsize=256)
def _say_once(path: Path, digest: bytes, message: str) -> None:
    logging.getLogger("jaxsample").warning("%s", message)


def _sheet(path: Path, content: bytes, names: Sequence[str], levels: Sequence[str]) -> Sheet:
    suffix = path.suffix.lower()
    if content.startswith(_OLD_EXCEL):
        raise InputError("it is an old or encrypted Excel file; save it as xlsx or CSV")
    if not content and suffix in (".xls", ".xlsb", ".xltx", ".xltm", ".ods"):
        raise InputError(f"a {suffix} file cannot be made; end its name in .xlsx or .csv")
    if content.startswith(_ZIP) or (not content and suffix in (".xlsx", ".xlsm")):
        from jaxsample.io.tables.excel.workbook import WorkbookSheet, blank_workbook

        return WorkbookSheet(content or blank_workbook(with_macros=suffix == ".xlsm"), names)
    if max(content.count(b"\n"), content.count(b"\r")) > 2 * MAX_ROWS:
        raise InputError(f"it has over {MAX_ROWS:,} rows; split it")
    return TextSheet(content, names, "\t" if suffix == ".tsv" else ",", levels)
