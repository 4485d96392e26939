"""Writing to workbooks, which XlsxWriter makes and openpyxl reads back."""

import io
import re
import zipfile

import openpyxl
import pytest
import xlsxwriter

from jaxsample.errors import InputError
from jaxsample.spaces.runs import Run, failed, finished
from jaxsample.spaces.space import Space
from jaxsample.study.records.table_ledger import TableLedger

pytestmark = pytest.mark.quick

SPACE, SHEET = Space.of({"a": (0, 1), "b": (0, 1)}), "xl/worksheets/sheet1.xml"
ROWS = [["a", "b", "y"], [0.1, 0.2, 0.15], [0.4, 0.9]]
FIRST, FILLED = finished((0.1, 0.2), [0.15]), finished((0.4, 0.9), [0.1 + 0.2])
NEW = [finished((0.1 + 0.2, 1e-7), [1 / 3]), failed((1, 0), "=1+1 <&>")]
WRITTEN = [(0.4, 0.9, 0.1 + 0.2), (0.1 + 0.2, 1e-7, 1 / 3), (1, 0, "failed: =1+1 <&>")]


def parts_of(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.fixture
def made(tmp_path):
    """A ledger on a workbook, which `build` adds to, and whose parts `edit` then changes."""

    def make(build=None, edit=None, rows=ROWS):
        with xlsxwriter.Workbook(content := io.BytesIO()) as book:
            sheet = book.add_worksheet("runs")
            for index, row in enumerate(rows):
                sheet.write_row(index, 0, row)
            if build:
                build(book, sheet)
        parts = parts_of(content.getvalue())
        with zipfile.ZipFile(tmp_path / "runs.xlsx", "w") as archive:
            for name, data in (parts | (edit(parts) if edit else {})).items():
                archive.writestr(name, data)
        return reopened(tmp_path / "runs.xlsx")

    return make


def reopened(path):
    return TableLedger(path, SPACE, ("y",))


def settled(ledger):
    """The sheet, after a result for the pending row and two further runs."""
    ledger.require_writable()
    ledger.add_pending([Run(run.x) for run in NEW], known=ledger.runs())
    for run in [FILLED, *NEW]:
        ledger.settle([run])
    assert not list(ledger.workspace.glob("unsaved*"))
    assert reopened(ledger.path).runs() == [FIRST, FILLED, *NEW]
    return openpyxl.load_workbook(ledger.path)["runs"]


def values(sheet, *rows):
    return [tuple(cell.value for cell in sheet[row][:3]) for row in rows]


def add_table(sheet, area, *more, **options):
    columns = [{"header": "a"}, {"header": "b"}, {"header": "y"}, *more]
    if options.get("total_row"):
        columns[0]["total_string"], columns[2]["total_function"] = "All", "average"
    sheet.add_table(area, {"columns": columns, "name": "Runs", **options})


@pytest.mark.filterwarnings("ignore:.*extension is not supported")  # by openpyxl
def test_everything_but_the_cells_is_kept_byte_for_byte(made):
    def build(book, sheet):
        sheet.conditional_format("C2:C99", {"type": "data_bar", "data_bar_2010": True})
        sheet.add_sparkline("F1", {"range": "C2:C9"})
        sheet.write_comment("A1", "the inlet")
        (chart := book.add_chart({"type": "line"})).add_series({"values": "=runs!$C$2:$C$9"})
        sheet.insert_chart("H2", chart)
        book.add_worksheet("sums").write_formula("A1", "=SUM(runs!C:C)", None, 0.15)

    others = [
        "xl/threadedComments/threadedComment1.xml",
        "xl/connections.xml",
        "xl/model/item.data",
    ]
    others += ["customXml/item1.xml", "xl/vbaProject.bin", "xl/media/image1.png"]
    ledger = made(build, lambda parts: dict.fromkeys(others, b"<kept/>"))
    before = parts_of(ledger.path.read_bytes())
    assert values(settled(ledger), 3, 4, 5) == WRITTEN
    after = parts_of(ledger.path.read_bytes())
    assert list(after) == list(before)
    assert [name for name in before if before[name] != after[name]] == [SHEET]
    top, bottom = before[SHEET].split(b'<row r="3"')[0], before[SHEET].split(b"</sheetData>")[1]
    assert after[SHEET].startswith(top.replace(b'"A1:C3"', b'"A1:C5"'))
    assert after[SHEET].endswith(bottom)


def test_numbers_that_were_there_keep_all_their_digits(made):
    ledger = made()
    ledger.add_pending([Run((0.12345678901234568, 0.1 + 0.2))], known=ledger.runs())
    ledger.settle([FILLED])
    assert reopened(ledger.path).runs()[2].x == (0.12345678901234568, 0.30000000000000004)


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda xml: re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x=").encode(),
        lambda xml: re.sub(r' r="\w+"', "", xml).encode(),
        lambda xml: xml.replace("><", ">\n  <").replace('"', "'").encode(),
        lambda xml: xml.replace("</sheetData>", '<!-- <row> --><row r="5"/></sheetData>').encode(),
        lambda xml: xml.replace("UTF-8", "UTF-16").encode("utf-16"),
    ],
    ids=["prefixes", "no_addresses", "indented", "empty_row", "utf16"],
)
def test_a_sheet_from_another_program_is_filled(made, rewrite):
    ledger = made(edit=lambda parts: {SHEET: rewrite(parts[SHEET].decode())})
    assert values(settled(ledger), 3, 4, 5) == WRITTEN


def test_cells_take_their_format_unless_it_is_a_date(made):
    def build(book, sheet):
        sheet.write_blank("C3", None, book.add_format({"num_format": "0.00"}))
        sheet.write_blank("C4", None, book.add_format({"num_format": "yyyy-mm-dd"}))
        sheet.set_column("B:B", 12, book.add_format({"bold": True}))
        sheet.write("E3", "a remark")

    sheet = settled(made(build))
    assert values(sheet, 3, 4, 5) == WRITTEN
    assert (sheet["C3"].number_format, sheet["B5"].font.b) == ("0.00", True)


@pytest.mark.parametrize("setting", [b'<calcPr calcId="1"/>', b""])
def test_formulas_are_kept_and_recalculated_on_load(made, setting):
    book = "xl/workbook.xml"
    ledger = made(
        lambda _, sheet: sheet.write_formula("E1", "=SUM(C:C)", None, 0.15),
        lambda parts: {book: re.sub(b"<calcPr.*?>", setting, parts[book])},
    )
    assert settled(ledger)["E1"].value == "=SUM(C:C)"
    assert parts_of(ledger.path.read_bytes())[book].count(b'fullCalcOnLoad="1"') == 1


def test_an_excel_table_grows_with_its_formulas_past_what_is_beside_it(made):
    def build(book, sheet):
        add_table(sheet, "A1:D3", {"header": "twice", "formula": "=2*Runs[[#This Row],[y]]"})
        sheet.write("G9", "a remark")

    sheet = settled(made(build))
    assert values(sheet, 3, 4, 5) == WRITTEN
    assert (sheet.tables["Runs"].ref, sheet.tables["Runs"].autoFilter.ref) == ("A1:D5", "A1:D5")
    assert sheet["D5"].value == "=2*Runs[[#This Row],[y]]"


def test_a_row_of_totals_moves_down(made):
    def with_chain(parts):
        links = "xl/_rels/workbook.xml.rels"
        link = b'<Relationship Id="c" Type="x/calcChain" Target="calcChain.xml"/></Rel'
        chain = b'<calcChain><c r="C4" i="1"/></calcChain>'
        return {links: parts[links].replace(b"</Rel", link), "xl/calcChain.xml": chain}

    ledger = made(lambda _, sheet: add_table(sheet, "A1:C4", total_row=True), with_chain)
    sheet = settled(ledger)
    assert values(sheet, 3, 4, 5, 6) == [*WRITTEN, ("All", None, "=SUBTOTAL(101,[y])")]
    assert (sheet.tables["Runs"].ref, sheet.tables["Runs"].autoFilter.ref) == ("A1:C6", "A1:C5")
    assert b'r="C6"' in parts_of(ledger.path.read_bytes())["xl/calcChain.xml"]


def test_a_row_of_totals_stays_if_a_formula_names_it(made):
    def build(book, sheet):
        add_table(sheet, "A1:C4", total_row=True)
        book.add_worksheet().write_formula("A1", "=2*runs!$C$4")

    sheet = settled(made(build))
    assert values(sheet, 3, 6, 7) == WRITTEN
    assert (sheet["A4"].value, sheet.tables["Runs"].ref) == ("All", "A1:C4")


def test_a_row_of_averages_needs_no_label(made, caplog):
    def build(book, sheet):
        for column, value in zip("ABC", (0.25, 0.55, 0.15), strict=True):
            sheet.write_formula(f"{column}4", f"=AVERAGE({column}2:{column}3)", None, value)

    assert values(settled(made(build)), 3, 6, 7) == WRITTEN
    assert "row 4 was skipped" in caplog.text


def as_excel_stores_it(parts):
    return {SHEET: parts[SHEET].replace(b'<c r="C3">', b'<c r="C3" t="str">')}


@pytest.mark.parametrize(
    ("build", "edit", "cause"),
    [
        (
            lambda _, s: s.write_formula("C3", "=E3", None, ""),
            as_excel_stores_it,
            "holds a formula",
        ),
        (lambda _, s: s.write_formula("C3", '=IF(E3,1,"")', None, ""), None, "holds a formula"),
        (
            lambda _, s: (s.merge_range("C2:C3", ""), s.write("C2", 0.15)),
            None,
            "is merged into C2:C3",
        ),
    ],
)
def test_a_result_waits_beside_a_cell_that_cannot_take_it(made, caplog, build, edit, cause):
    ledger = made(build, edit)
    assert ledger.runs() == [FIRST, Run(FILLED.x)]
    before = openpyxl.load_workbook(ledger.path)["runs"]["C3"].value
    ledger.settle([FILLED, *NEW])
    ledger.flush()
    sheet = openpyxl.load_workbook(ledger.path)["runs"]
    assert values(sheet, 3, 4, 5) == [(0.4, 0.9, before), *WRITTEN[1:]]
    assert reopened(ledger.path).runs() == [FIRST, FILLED, *NEW]
    (record,) = caplog.records
    assert f"row 3, column 3 (y) {cause}" in record.getMessage()
    assert str(ledger.workspace) in record.getMessage()

    ledger = made()  # the cell is cleared
    ledger.flush()
    assert values(openpyxl.load_workbook(ledger.path)["runs"], 3) == WRITTEN[:1]


def test_new_rows_pass_over_merged_cells_and_formulas(made):
    def build(book, sheet):
        sheet.merge_range("A4:C4", "")
        sheet.write_formula("C5", '=IF(A5="","",A5)', None, "")

    assert values(settled(made(build)), 3, 6, 7) == WRITTEN


def test_a_merged_input_is_refused_as_such(made):
    with pytest.raises(InputError, match=r"row 3, column 1 .* merged into A2:A3"):
        made(lambda _, sheet: sheet.merge_range("A2:A3", 0.1), rows=[*ROWS[:2], [None, 0.9]])


def test_a_signed_workbook_is_read_and_never_written(made):
    ledger = made(edit=lambda parts: {"_xmlsignatures/sig1.xml": b"<Signature/>"})
    before = ledger.path.read_bytes()
    with pytest.raises(InputError, match="digital signature"):
        ledger.require_writable()
    ledger.settle([FILLED])
    assert (ledger.path.read_bytes(), ledger.runs()) == (before, [FIRST, FILLED])


@pytest.mark.parametrize(("name", "kind"), [("a.xlsx", b"sheet.main"), ("a.xlsm", b"macroEnabled")])
def test_a_new_workbook_is_what_its_name_says(tmp_path, name, kind):
    for run in NEW:
        reopened(tmp_path / name).settle([run])
    assert kind in parts_of((tmp_path / name).read_bytes())["[Content_Types].xml"]
    assert list(openpyxl.load_workbook(tmp_path / name).active.values)[1:] == WRITTEN[1:]


def test_a_format_that_cannot_be_made_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"a \.xls file cannot be made"):
        reopened(tmp_path / "runs.xls")


def test_units_and_summaries_are_skipped_in_a_workbook_too(made):
    rows = [["% a", "b", "y"], ["m/s", 1, "Pa"], *ROWS[1:], ["Mean", 0.55, 0.15]]
    assert values(settled(made(rows=rows)), 4, 7, 8) == WRITTEN


def test_an_empty_sheet_does_not_hide_the_numbers_in_another(made):
    with pytest.raises(InputError, match="no column 'a'"):
        made(lambda book, _: book.add_worksheet().write_row(0, 0, ROWS[1]), rows=[])


def test_too_many_columns_are_refused_only_in_the_table(made):
    for row in (0, 300):
        with pytest.raises(InputError, match=f"row {row + 1} has over 1,000 columns"):
            made(lambda _, sheet, row=row: sheet.write(row, 1000, "far"))

    def build(book, sheet):
        sheet.write_blank(0, 2000, None, book.add_format({"bold": True}))
        book.add_worksheet().write(0, 2000, "far")

    assert made(build).runs() == [FIRST, Run(FILLED.x)]
