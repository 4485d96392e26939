"""An Excel Table (Insert > Table), which has to be told that it has gained rows."""

import re
from collections.abc import Collection

from jaxsample.io.tables.excel import xml_edits
from jaxsample.io.tables.excel.package import Package
from jaxsample.io.tables.excel.worksheet import Area, Formula, Worksheet

_REFERENCE = r"(?<![\w$])\$?[A-Z]{1,3}\$?%s(?![\w(])"
# Where a cell's address is stated without anything depending on it, or only seems to be.
_HARMLESS = re.compile(
    r"""\sr=["']\w+["']|<(?:\w+:)?(?:dimension|selection|pane)\b[^>]*>|\{[\w-]{36}\}"""
)
_WITHOUT_REFERENCES = re.compile(r"(?:sharedStrings|styles|theme\d*)\.xml$|^docProps/")


class ExcelTable:
    def __init__(self, package: Package, part: str) -> None:
        self._package, self.part = package, part
        self._document = package.xml(part)
        names = {"table", "autoFilter", "tableColumn", "calculatedColumnFormula"}
        self._root, *self._children = xml_edits.find(self._document, names)
        self.area = Area.of(self._root.attributes["ref"])
        has_totals = self._root.attributes.get("totalsRowCount", "0") != "0"
        self.totals = self.area.rows[-1] if has_totals else None
        self.is_query = self._root.attributes.get("tableType") == "queryTable"

    def covers(self, row: int, columns: Collection[int]) -> bool:
        return any(self.area.holds(row, column) for column in columns)

    def can_move_totals(self, sheet: Worksheet) -> bool:
        """Only a last row can move that is named by no formula, chart, comment or format."""
        row = self.totals
        if row is None or row != max(sheet.rows, default=None):
            return False
        formulas = [each.text for (at, _), each in sheet.formulas.items() if at == row]
        if (
            not set(sheet.cells(row)) <= set(self.area.columns)
            or any(area.rows[-1] >= row for area in [*sheet.merged, *sheet.arrays])
            or any(map(_has_reference, formulas))
        ):
            return False
        return not any(
            re.search(_REFERENCE % (row + 1), _HARMLESS.sub("", self._package.xml(name).decode()))
            for name in self._package.names
            if re.fullmatch(r"xl/.*\.xml", name)
            and name != self.part
            and not _WITHOUT_REFERENCES.search(name)
        )

    def column_formulas(self) -> dict[int, Formula]:
        """What Excel would put in a new row, where that is the same text in every row."""
        formulas, column = {}, self.area.columns[0] - 1
        for each in self._children:
            column += each.name == "tableColumn"
            is_plain = each.name == "calculatedColumnFormula" and not each.attributes
            if is_plain and not _has_reference(each.text):
                formulas[column] = Formula(each.text)
        return formulas

    def extended(self, last: int) -> bytes:
        """Its part, with data down to the row `last`."""
        edits = [
            self._root.with_attributes(ref=self.area.down_to(last + (self.totals is not None)))
        ]
        for each in self._children:
            if each.name == "autoFilter":
                edits.append(each.with_attributes(ref=self.area.down_to(last)))
        return xml_edits.edited(self._document, edits)


def _has_reference(formula: str) -> bool:
    return bool(re.search(_REFERENCE % r"\d+", formula))
