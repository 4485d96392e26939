import io
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import jaxsample as js
from jaxsample.io.tables import numbers, table
from jaxsample.spaces.runs import Run, failed, finished
from jaxsample.spaces.space import Space
from jaxsample.study.records.table_ledger import TableLedger

pytestmark = pytest.mark.quick

SPACE, OUTPUTS = Space.of({"wall größe": (0, 5000), "nu": (0, 1)}), ("stress",)
CLEAN = "wall größe,nu,stress\n1.5,0.001,-20.25\n1250.0,0.5,\n3,0.25,failed: no mesh\n"
RUNS = [finished((1.5, 0.001), [-20.25]), Run((1250, 0.5)), failed((3, 0.25), "no mesh")]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def workbook(*rows):
    book = openpyxl.Workbook()
    book.active.append(["notes on the project"])
    sheet = book.create_sheet("runs")
    for row in rows:
        sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


HEADER = ["wall größe", "nu", "stress"]
VARIANTS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16_tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16_unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": EUROPEAN.replace("\n", "\r\n").encode("cp1252"),
    "mac": CLEAN.replace("\n", "\r").encode("mac_roman"),
    "thousands": "sep=;\n" + EUROPEAN.replace("1250", "1.250"),
    "titles_and_blanks": 'Study "B", 2024\n,,\n\n' + CLEAN.replace("\n", "\n\n") + ",,\n# the end",
    "headers": CLEAN.replace("wall größe,nu,stress", " Wall_Größe , NU,Stress [MPa]"),
    "fortran": CLEAN.replace("0.001", "1.0D-3").replace("-20.25", "−.2025d+02"),
    "quoted": EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1].join(['"', ""]),
    "other_columns": 'id,stress,note,nu,wall größe\n#1,-20.25,"a, ""b""\nc",0.001,1.5\n'
    "#2,,,0.5,1250\n#3,FAILED no mesh,,0.25,3",
    "xlsx": workbook(
        ["title"], [], HEADER, [1.5, "0.001", -20.25], [1250, 0.5], [3, 0.25, "failed: no mesh"]
    ),
}


@pytest.fixture
def opened(tmp_path):
    def open_with(content, decimal=None):
        (tmp_path / "runs").write_bytes(content.encode() if isinstance(content, str) else content)
        return TableLedger(tmp_path / "runs", SPACE, OUTPUTS, decimal)

    return open_with


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_read_as_the_clean_table_and_take_new_runs(opened, name):
    ledger = opened(VARIANTS[name])
    assert ledger.runs() == RUNS
    result, more = finished((1250, 0.5), [0.1 + 0.2]), [Run((1.234, 1e-7)), Run((4, 1))]
    ledger.add_pending(more, known=RUNS)
    ledger.settle([result, crash := failed((4, 1), '=exit; code, "1"')])
    assert not list(ledger.workspace.glob("unsaved*"))
    assert TableLedger(ledger.path, SPACE, OUTPUTS).runs() == [
        RUNS[0],
        result,
        RUNS[2],
        more[0],
        crash,
    ]


def test_everything_else_in_the_file_is_kept_byte_for_byte(opened):
    before = 'My runs\r\nwall größe;who;nu;stress\r\n1,50;"Zoë";0,1;2\r\n2;Åsa;0,20;\r\n'
    ledger = opened(before.encode("cp1252"))
    ledger.settle([finished((2, 0.2), [7.5]), finished((3, 0.5), [8])])
    after = before.removesuffix("\r\n") + "7,5\r\n3,0;;0,5;8,0\r\n"
    assert ledger.path.read_bytes() == after.encode("cp1252")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("0.5", "half"), r"row 3, column 2 \(nu\): 'half' is not a finite number"),
        (CLEAN.replace("0.5", ""), "row 3, column 2 .* empty"),
        (CLEAN.replace("-20.25", "#DIV/0!"), "row 2, column 3 .* 'failed'"),
        (CLEAN.replace("-20.25", "1e999"), "row 2, column 3 .* not a finite"),
        (CLEAN.replace("-20.25", "-20,25"), "row 2 has 4 cells under 3 headings"),
        (CLEAN.replace("-20.25", '"-20.25'), "row 2 .* never closed"),
        (CLEAN.replace("stress", "stres"), "no column 'stress' .* 'stres'"),
        (CLEAN.replace("stress", "stress,stress"), "column 3 and 4"),
        (
            "wall größe\tnu\tstress\n1,250\t1\t2\n",
            "row 2, column 1 .* 1.25 or 1250.0; give --decimal",
        ),
        (workbook(HEADER, [1, 1, "=A2+B2"]), "row 2, column 3"),
        (workbook(HEADER, [1, True, 1]), "row 2, column 2"),
        (VARIANTS["xlsx"][:900], "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0 old", "save it as xlsx or CSV"),
        (bytes(range(256)) * 9, "runs"),
        (CLEAN + "1,1,1\n" * table.MAX_ROWS, "over 100,000 rows"),
    ],
    ids=range(15),
)
def test_errors_name_the_cause_and_the_place(opened, content, message):
    with pytest.raises(js.InputError, match=message):
        opened(content)


def test_a_huge_file_is_refused(tmp_path):
    with (tmp_path / "runs").open("wb") as file:
        file.truncate(table.MAX_BYTES + 1)
    with pytest.raises(js.InputError, match="over 50 MiB"):
        TableLedger(tmp_path / "runs", SPACE, OUTPUTS)


def test_the_decimal_option_settles_a_doubt(opened):
    assert opened("wall größe\tnu\tstress\n1,250\t1\t2\n", decimal=",").runs()[0].x == (1.25, 1)


def test_numbers_survive_printing():
    rng = np.random.default_rng(0)
    for value in (rng.normal(size=300) * 10.0 ** rng.integers(-200, 200, 300)).tolist():
        assert numbers.parse(repr(value)) == value
        assert numbers.parse(f"{value:.17E}".replace("E", "D").replace(".", ","), ",") == value
    assert numbers.parse("0.1234-100") == 0.1234e-100
    assert {numbers.parse(numbers.tidy(t)) for t in ("1_000", "2024-01", "1 2", "5%", "10²")} == {
        None
    }


def test_a_result_outlives_a_table_that_is_being_edited(opened):
    ledger, result = opened(CLEAN), finished((1250, 0.5), [9])
    ledger.path.write_text("half saved")
    ledger.settle([result])
    header, *rows = CLEAN.splitlines()
    ledger.path.write_text("\n".join([header, *rows[::-1]]), "utf-8")
    (note,) = ledger.workspace.glob("unsaved*")
    content = note.read_bytes()

    reopened = TableLedger(ledger.path, SPACE, OUTPUTS)
    reopened.flush()
    assert "1250.0,0.5,9.0" in ledger.path.read_text("utf-8")
    note.write_bytes(content)  # as after a crash between the write and the note's removal
    assert reopened.runs() == [RUNS[2], result, RUNS[0]]


def test_a_row_cannot_be_withdrawn(opened):
    ledger = opened(CLEAN)
    with pytest.raises(js.InputError, match="delete them there"):
        ledger.settle([Run(RUNS[1].x, "cancelled")])
    assert ledger.runs() == RUNS


def test_a_version_1_note_is_taken_in(opened):
    ledger = opened(CLEAN)
    ledger.workspace.mkdir()
    shutil.copy(Path(__file__).parents[1] / "fixtures/unsaved-v1.json", ledger.workspace)
    assert ledger.runs()[1] == finished((1250, 0.5), [9])


def test_a_version_2_note_is_taken_in_once(opened):
    ledger = opened(CLEAN)
    ledger.workspace.mkdir()
    expected = [RUNS[0], finished((1250, 0.5), [9]), RUNS[2], Run((7, 0.75)), Run((1.5, 0.001))]
    for _ in range(2):  # the second time as after a crash before the note's removal
        shutil.copy(Path(__file__).parents[1] / "fixtures/unsaved-v2.json", ledger.workspace)
        assert ledger.runs() == expected
        ledger.flush()
        assert len(ledger.path.read_bytes().splitlines()) == 6


def test_a_study_imports_a_table_once(opened):
    study, path = js.Study(SPACE.as_json(), outputs=OUTPUTS), opened(EUROPEAN).path
    for _ in range(2):
        study.tell_table(path)
        assert sorted(study.runs["status"]) == ["failed", "ok", "pending"]
