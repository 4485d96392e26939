"""An Excel workbook, of which the sheet with the wanted columns is the table."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Mapping, Sequence
from typing import Any

import openpyxl

from jaxsample.errors import InputError
from jaxsample.tables import headers

_MAX_UNPACKED_BYTES = 100 * 2**20
_MAX_COLUMNS = 1000
_FRAGILE_PARTS = re.compile(
    r"xl/(drawings/drawing|charts|media|pivot|vbaProject|slicers|embeddings)"
)
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")


class WorkbookSheet:
    delimiter = ""

    def __init__(self, content: bytes, names: Sequence[str], max_rows: int) -> None:
        self._content = content
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if sum(part.file_size for part in archive.infolist()) > _MAX_UNPACKED_BYTES:
                    raise InputError("it unpacks to over 100 MiB; keep only the table in it")
            self._title = self._choose(self._open(read_only=True, data_only=True), names)
            self.rows = self._read(max_rows, data_only=True)
            if self._has_formulas():
                self._expose_uncomputed(self._read(max_rows, data_only=False))
        except InputError:
            raise
        except Exception as error:  # openpyxl lets the errors of its parsers through
            raise InputError(
                "it is not a readable xlsx workbook; save it as xlsx or CSV"
            ) from error

    def _open(self, **options: bool) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return openpyxl.load_workbook(io.BytesIO(self._content), **options)

    def _read(self, max_rows: int, data_only: bool) -> list[list[Any]]:
        return _rows(self._open(read_only=True, data_only=data_only)[self._title], max_rows + 1)

    @staticmethod
    def _choose(book: Any, names: Sequence[str]) -> str:
        counts = {
            sheet.title: headers.best_row(_rows(sheet, headers.SEARCHED_ROWS), names)[1]
            for sheet in book.worksheets
        }
        if len(complete := [title for title, count in counts.items() if count == len(names)]) > 1:
            raise InputError(f"the sheets {complete} all have the columns; keep one of them")
        return max(counts, key=counts.__getitem__)

    def _has_formulas(self) -> bool:
        with zipfile.ZipFile(io.BytesIO(self._content)) as archive:
            sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
            return any(_FORMULA.search(archive.read(name)) for name in sheets)

    def _expose_uncomputed(self, formulas: list[list[Any]]) -> None:
        """A formula without a stored value must not pass for an empty cell."""
        for row, written in zip(self.rows, formulas, strict=True):
            row[:] = [w if v is None else v for v, w in itertools.zip_longest(row, written)]

    def obstacle(self) -> str | None:
        """Why the workbook cannot be written back without loss, if it cannot."""
        with zipfile.ZipFile(io.BytesIO(self._content)) as archive:
            fragile = any(_FRAGILE_PARTS.match(name) for name in archive.namelist())
        if fragile or self._has_formulas():
            return (
                "rewriting would lose its charts, pictures or formula values; save the table as CSV"
            )
        return None

    def updated(self, cells: Mapping[int, Mapping[int, Any]], decimal: str) -> bytes:
        """The file with some cells set, by row and column."""
        book = self._open(rich_text=True)
        for row, changes in cells.items():
            for column, value in changes.items():
                cell = book[self._title].cell(row + 1, column + 1)
                if isinstance(value, str):
                    cell.value, cell.data_type = value, "s"  # never a formula
                else:
                    cell.value, cell.data_type = repr(value), "n"  # openpyxl would drop a digit
        return _bytes_of(book)


def blank_workbook() -> bytes:
    return _bytes_of(openpyxl.Workbook())


def _bytes_of(book: Any) -> bytes:
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _rows(sheet: Any, limit: int) -> list[list[Any]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    with warnings.catch_warnings(action="ignore"):
        rows = [list(row[:_MAX_COLUMNS]) for row in itertools.islice(sheet.values, limit)]
    return rows
