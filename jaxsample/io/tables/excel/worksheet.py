"""The XML of one sheet: its formulas and merged cells, and setting cells in it."""

import bisect
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple, Self
from xml.sax.saxutils import escape

from openpyxl.utils.cell import coordinate_to_tuple, get_column_letter, range_boundaries

from jaxsample.io.tables.excel import xml_edits
from jaxsample.io.tables.excel.xml_edits import Edit, Element

_LAST_ROW, _LAST_COLUMN = 2**20, 2**14


class Area(NamedTuple):
    """Rows and columns count from 0, as in all of this module."""

    rows: range
    columns: range

    @classmethod
    def of(cls, reference: str) -> Self:
        left, top, right, bottom = range_boundaries(reference)
        rows = range((top or 1) - 1, bottom or _LAST_ROW)
        return cls(rows, range((left or 1) - 1, right or _LAST_COLUMN))

    def holds(self, row: int, column: int) -> bool:
        return row in self.rows and column in self.columns

    def down_to(self, row: int) -> str:
        """Its reference, with this as the last row."""
        return f"{address(self.rows[0], self.columns[0])}:{address(row, self.columns[-1])}"


class Formula(NamedTuple):
    text: str
    gives_text: bool = False


def address(row: int, column: int) -> str:
    return f"{get_column_letter(column + 1)}{row + 1}"


class Worksheet:
    """Cells with one of the `date_styles` would show a number as a date."""

    def __init__(self, document: bytes, date_styles: Collection[int]) -> None:
        self._document, self._date_styles = document, date_styles
        found = xml_edits.find(document, {"dimension", "col", "sheetData", "row", "f", "mergeCell"})
        self._data = next(each for each in found if each.name == "sheetData")
        self._dimensions = [each for each in found if each.name == "dimension" and each.depth == 1]
        self._column_formats = [e.attributes for e in found if e.name == "col" and e.depth == 2]
        self.merged = [Area.of(e.attributes["ref"]) for e in found if e.name == "mergeCell"]
        self.formulas: dict[tuple[int, int], Formula] = {}
        self.arrays: list[Area] = []  # each is filled by one formula
        self.rows: dict[int, Element] = {}
        row, with_formulas = -1, set()
        for each in found:
            if not self._data.start < each.start < self._data.end:
                continue
            if each.name == "row":
                row = int(float(each.attributes.get("r", row + 2))) - 1
                self.rows[row] = each
            elif each.name == "f":
                with_formulas.add(row)
        for row in with_formulas:
            self._read_formulas(row)

    def _source(self, row: int) -> bytes:
        return self._document[self.rows[row].start : self.rows[row].end]

    def cells(self, row: int) -> dict[int, Element]:
        """By column, with offsets that count from the start of the row."""
        cells, column = {}, -1
        for cell in xml_edits.find(self._source(row), ["c"]):
            stated = cell.attributes.get("r")
            column = coordinate_to_tuple(stated)[1] - 1 if stated else column + 1
            cells[column] = cell
        return cells

    def _read_formulas(self, row: int) -> None:
        source = self._source(row)
        for column, cell in self.cells(row).items():
            for formula in xml_edits.find(source[cell.start : cell.end], ["f"]):
                self.formulas[row, column] = Formula(
                    formula.text, cell.attributes.get("t") == "str"
                )
                if formula.attributes.get("t") in ("array", "dataTable"):
                    self.arrays.append(Area.of(formula.attributes.get("ref", address(row, column))))

    def updated(
        self, cells: Mapping[int, Mapping[int, Any]], moved: tuple[int, int] | None
    ) -> bytes:
        """With cells set, by row and column. `moved` is the last row, and its new place."""
        kept = {row: each for row, each in self.rows.items() if not moved or row != moved[0]}
        edits: list[Edit] = []
        added = {row: self._new_row(row, cells[row]) for row in cells if row not in kept}
        if moved:
            edits.append((self.rows[moved[0]].start, self.rows[moved[0]].end, b""))
            added[moved[1]] = self._moved_row(*moved)
        for row in cells.keys() & kept.keys():
            edits.append((kept[row].start, kept[row].end, self._filled_row(row, cells[row])))
        if self.rows:
            edits += _insertions(added, kept, self._data.closing)
        else:
            edits.append(self._data.with_content(b"".join(added[row] for row in sorted(added))))
        bottom = max([*self.rows, *added])
        right = max(column for changes in cells.values() for column in changes)
        for dimension in self._dimensions:
            stated = Area.of(dimension.attributes["ref"])
            corner = address(max(bottom, stated.rows[-1]), max(right, stated.columns[-1]))
            start = address(min(stated.rows[0], *cells), stated.columns[0])
            edits.append(dimension.with_attributes(ref=f"{start}:{corner}"))
        return xml_edits.edited(self._document, edits)

    def _new_row(self, row: int, values: Mapping[int, Any]) -> bytes:
        cells = (self._cell(row, c, values[c], self._column_style(c)) for c in sorted(values))
        return xml_edits.element(f"{self._data.prefix}row", {"r": str(row + 1)}, b"".join(cells))

    def _moved_row(self, row: int, place: int) -> bytes:
        source = self._source(row)
        edits = [cell.with_attributes(r=address(place, c)) for c, cell in self.cells(row).items()]
        edits.append(xml_edits.find(source, ["row"])[0].with_attributes(r=str(place + 1)))
        return xml_edits.edited(source, edits)

    def _filled_row(self, row: int, values: Mapping[int, Any]) -> bytes:
        whole, source, cells = self.rows[row], self._source(row), self.cells(row)
        attributes = {key: value for key, value in whole.attributes.items() if key != "spans"}
        has_style = attributes.get("customFormat") in ("1", "true")
        edits, added = [], {}
        for column, value in values.items():
            if old := cells.get(column):
                new = self._cell(row, column, value, old.attributes.get("s"))
                edits.append((old.start, old.end, new))
            else:
                style = attributes.get("s") if has_style else self._column_style(column)
                added[column] = self._cell(row, column, value, style)
        inside, closing = whole.inside - whole.start, whole.closing - whole.start
        edits += _insertions(added, cells, max((c.end for c in cells.values()), default=inside))
        content = xml_edits.edited(source[:closing], edits)[inside:]
        return xml_edits.element(whole.tag, attributes, content)

    def _column_style(self, column: int) -> str | None:
        formats = (f for f in self._column_formats if int(f["min"]) <= column + 1 <= int(f["max"]))
        return next(formats, {}).get("style")

    def _cell(self, row: int, column: int, value: Any, style: str | None) -> bytes:
        def tagged(name: str, content: bytes, attributes: Mapping[str, str] | None = None) -> bytes:
            return xml_edits.element(self._data.prefix + name, attributes or {}, content)

        attributes = {"r": address(row, column)}
        if style and int(style) not in self._date_styles:
            attributes["s"] = style
        if isinstance(value, Formula):
            return tagged("c", tagged("f", escape(value.text).encode()), attributes)
        if isinstance(value, str):  # never a formula, whatever it starts with
            text = tagged("t", escape(value).encode(), {"xml:space": "preserve"})
            return tagged("c", tagged("is", text), attributes | {"t": "inlineStr"})
        return tagged("c", tagged("v", repr(value).encode()), attributes)


def _insertions(new: Mapping[int, bytes], old: Mapping[int, Element], end: int) -> Iterator[Edit]:
    """Put new rows or cells among the old, in order."""
    places = sorted(old)
    for place in sorted(new):
        following = bisect.bisect(places, place)
        offset = old[places[following]].start if following < len(places) else end
        yield offset, offset, new[place]
