"""An Excel workbook, of which the sheet with the wanted columns is the table.

openpyxl reads the values. It drops whatever it does not know when it saves, so writing changes the
sheet's own XML, and copies the other parts.
"""

import functools
import io
import itertools
import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import openpyxl
from openpyxl.styles.stylesheet import Stylesheet
from openpyxl.utils.cell import get_column_letter
from openpyxl.xml.constants import XLSM, XLSX
from openpyxl.xml.functions import fromstring

from jaxsample.errors import InputError
from jaxsample.io.tables import headers, layout
from jaxsample.io.tables.excel import xml_edits
from jaxsample.io.tables.excel.excel_table import ExcelTable
from jaxsample.io.tables.excel.package import Package
from jaxsample.io.tables.excel.worksheet import Area, Worksheet, address
from jaxsample.io.tables.limits import MAX_COLUMNS, MAX_ROWS, SEARCHED_ROWS, TooWide
from jaxsample.io.tables.sheet import Sheet

_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_AGGREGATE = re.compile(
    r"(?:_xlfn\.)?(?:AVERAGE|SUM|SUBTOTAL|MIN|MAX|MEDIAN|COUNT|STDEV|VAR)[\w.]*"
    r"\((?:\d+,)?([A-Z]+)\d+:\1\d+\)"
)
_BEFORE_CALCULATION = {"sheets", "functionGroups", "externalReferences", "definedNames"}


class WorkbookSheet(Sheet):
    def __init__(self, content: bytes, names: Sequence[str]) -> None:
        try:
            self._package = Package(content)
            with warnings.catch_warnings(action="ignore"):
                book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
                title = _choose(book, names)
                self.rows, too_wide = _rows(book[title], MAX_ROWS + 1)
            if too_wide:
                raise too_wide
            self._open_parts(title)
            self._expose_uncomputed()
            header = layout.find_header(self.rows, names, self.delimiter)
            self.header = layout.over_its_columns(header, self.rows, self.delimiter)
            self._named = {
                places[0] for places in headers.matches(self.header.cells, names).values()
            }
            self._table = self._table_under_header()
        except InputError:
            raise
        except Exception as error:  # openpyxl lets the errors of its parsers through
            raise InputError(
                "it is not a readable xlsx workbook; save it as xlsx or CSV"
            ) from error

    def _open_parts(self, title: str) -> None:
        package = self._package
        (self._book_part,) = package.related("", "officeDocument").values()
        entries = (each.attributes for each in xml_edits.find(self._book, ["sheet"]))
        entry = next(each for each in entries if each.get("name") == title)
        self._sheet_id = entry.get("sheetId")
        link = next(value for key, value in entry.items() if key.endswith(":id"))
        self._sheet_parts = package.related(self._book_part, "worksheet")
        self._part = self._sheet_parts[link]
        date_styles: set[int] = set()
        for part in package.related(self._book_part, "styles").values():
            with warnings.catch_warnings(action="ignore"):
                date_styles = Stylesheet.from_tree(fromstring(package.xml(part))).date_formats
        self._xml = Worksheet(package.xml(self._part), date_styles)

    @property
    def _book(self) -> bytes:
        return self._package.xml(self._book_part)

    def _expose_uncomputed(self) -> None:
        """A formula without a stored value must not pass for an empty cell, unless it gives ""."""
        for (row, column), formula in self._xml.formulas.items():
            # Some programs store the value "" just as they store no value.
            if formula.gives_text or '""' in formula.text or column >= MAX_COLUMNS:
                continue
            if row < len(self.rows):
                cells = self.rows[row]
                cells += [None] * (column + 1 - len(cells))
                cells[column] = f"={formula.text}" if cells[column] is None else cells[column]

    def _table_under_header(self) -> ExcelTable | None:
        parts = self._package.related(self._part, "table").values()
        tables = (ExcelTable(self._package, part) for part in parts)
        return next(
            (each for each in tables if each.covers(self.header.row + 1, self._named)), None
        )

    @functools.cached_property
    def _movable_row(self) -> int | None:
        """The Table's row of totals, if it can make way for new rows."""
        return (
            self._table.totals if self._table and self._table.can_move_totals(self._xml) else None
        )

    def is_total(self, row: int, columns: Collection[int]) -> bool:
        if self._table and row == self._table.totals:
            return True
        return any(
            (match := _AGGREGATE.fullmatch(formula.text.replace("$", "")))
            and match[1] == get_column_letter(column + 1)
            for column in columns
            if (formula := self._xml.formulas.get((row, column)))
        )

    def is_in_the_way(self, row: int) -> bool:
        if not self._table:
            return super().is_in_the_way(row)
        if row == self._table.totals:
            return row != self._movable_row
        # What stands beside a Table does not keep it from growing.
        columns = self._named.union(self._table.area.columns)
        return any(cell not in (None, "") for c, cell in enumerate(self.rows[row]) if c in columns)

    def obstacle(self) -> str | None:
        if any(name.startswith("_xmlsignatures/") for name in self._package.names):
            return "that would break its digital signature; use a copy without the signature"
        if self._table and self._table.is_query:
            return "a query fills its table, and would erase the results; unlink the table"
        return None

    def cell_obstacle(self, row: int, column: int) -> str | None:
        if row == self._movable_row:
            return None
        in_array = any(area.holds(row, column) for area in self._xml.arrays)
        if in_array or (row, column) in self._xml.formulas:
            return "holds a formula that shows nothing"
        for area in self._xml.merged:
            if area.holds(row, column) and (len(area.rows) > 1 or column != area.columns[0]):
                return f"is merged into {area.down_to(area.rows[-1])}"
        return None

    def with_heading(self, heading: str) -> bytes:
        row = self.header.row
        taken = [len(cells) - 1 for cells in self.rows[row:]]
        taken += [area.columns[-1] for area in self._xml.merged if area.rows[-1] >= row]
        return self.updated({row: {max(taken) + 1: heading}}, ".")

    def updated(self, cells: Mapping[int, Mapping[int, Any]], decimal: str) -> bytes:
        parts, moved, last = {}, None, max(cells)
        if self._table and (gained := self._rows_gained(self._table, cells)):
            formulas = self._table.column_formulas()
            cells = dict(cells)
            for row in cells.keys() & gained:
                spare = formulas.keys() - self._named_or_taken(row)
                cells[row] = {column: formulas[column] for column in spare} | dict(cells[row])
            parts[self._table.part] = self._table.extended(last)
            if self._table.totals is not None:
                moved = (self._table.totals, last + 1)
                parts |= self._calculation_chain(*moved)
        parts[self._part] = self._xml.updated(cells, moved)
        sheets = (parts.get(name) or self._package.xml(name) for name in self._sheet_parts.values())
        if any(map(_FORMULA.search, sheets)):
            parts[self._book_part] = _recalculated_on_load(self._book)
        return self._package.replaced(parts)

    def _rows_gained(self, table: ExcelTable, cells: Collection[int]) -> range:
        """The rows by which the Table grows: none, if it would swallow something else."""
        if table.totals is not None:
            return range(table.totals, max(cells) + 1) if self._movable_row else range(0)
        gained = range(table.area.rows.stop, max(cells) + 1)
        passed = [row for row in gained if row not in cells]
        is_clear = not any(row < len(self.rows) and self.is_in_the_way(row) for row in passed)
        is_merged = any(
            _overlap(area, Area(gained, table.area.columns)) for area in self._xml.merged
        )
        return gained if is_clear and not is_merged else range(0)

    def _named_or_taken(self, row: int) -> set[int]:
        """The columns of a new row that must not be given their column's formula."""
        cells = self.rows[row] if row < len(self.rows) and row != self._movable_row else []
        return self._named | {column for column, cell in enumerate(cells) if cell is not None}

    def _calculation_chain(self, row: int, place: int) -> dict[str, bytes]:
        """Excel lists the cells with formulas, and calls the file damaged if one has moved."""
        moves = {address(row, column): address(place, column) for column in self._xml.cells(row)}
        parts = {}
        for part in self._package.related(self._book_part, "calcChain").values():
            document, sheet, edits = self._package.xml(part), None, []
            for cell in xml_edits.find(document, ["c"]):
                sheet = cell.attributes.get("i", sheet)
                if sheet == self._sheet_id and cell.attributes["r"] in moves:
                    edits.append(cell.with_attributes(r=moves[cell.attributes["r"]]))
            parts[part] = xml_edits.edited(document, edits)
        return parts


def blank_workbook(with_macros: bool) -> bytes:
    openpyxl.Workbook().save(content := io.BytesIO())
    package, part = Package(content.getvalue()), "[Content_Types].xml"
    kind = XLSM if with_macros else XLSX  # Excel opens no file whose name says otherwise
    return package.replaced({part: package.xml(part).replace(XLSX.encode(), kind.encode())})


def _overlap(one: Area, other: Area) -> bool:
    return all(max(a.start, b.start) < min(a.stop, b.stop) for a, b in zip(one, other, strict=True))


def _recalculated_on_load(book: bytes) -> bytes:
    """The stored values of formulas know nothing of the new cells."""
    found = xml_edits.find(book, {"calcPr", *_BEFORE_CALCULATION})
    last = [each for each in found if each.depth == 1][-1]
    if last.name == "calcPr":
        if last.attributes.get("fullCalcOnLoad") in ("1", "true"):
            return book
        return xml_edits.edited(book, [last.with_attributes(fullCalcOnLoad="1")])
    setting = xml_edits.element(f"{last.prefix}calcPr", {"fullCalcOnLoad": "1"})
    return xml_edits.edited(book, [(last.end, last.end, setting)])


def _choose(book: Any, names: Sequence[str]) -> str:
    """The title of the sheet with the most names. An empty one is the last resort."""
    merits, refusal = {}, None
    for sheet in book.worksheets:
        rows, too_wide = _rows(sheet, SEARCHED_ROWS)
        refusal = refusal or too_wide
        merits[sheet.title] = (*layout.find_header(rows, names, "").merit, any(rows))
    complete = [title for title, merit in merits.items() if merit[0] == len(names)]
    if len(complete) > 1:
        raise InputError(f"the sheets {complete} all have the columns; keep one of them")
    if refusal and not complete:
        raise refusal
    return max(merits, key=merits.__getitem__)


def _rows(sheet: Any, limit: int) -> tuple[list[list[Any]], TooWide | None]:
    """Its rows, up to one that is too wide; and then the error."""
    sheet.reset_dimensions()  # some programs state them wrongly
    rows: list[list[Any]] = []
    for values in itertools.islice(sheet.values, limit):
        cells, beyond = list(values[:MAX_COLUMNS]), values[MAX_COLUMNS:]
        while cells and cells[-1] is None:
            cells.pop()
        rows.append(cells)
        if beyond.count(None) < len(beyond):
            return rows, TooWide.at(len(rows) - 1)
    return rows, None
