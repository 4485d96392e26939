"""Tables as solvers and people lay them out. All of them hold the same three runs."""

import pytest

from jaxsample.errors import InputError
from jaxsample.spaces.runs import Run, failed, finished
from jaxsample.spaces.space import Space
from jaxsample.study.records.table_ledger import TableLedger

pytestmark = pytest.mark.quick

SPACE = Space.of({"a": (0, 1), "b": (0, 1)})
RUNS = [finished((0.1, 0.2), [0.15]), finished((0.4, 0.9), [0.65]), finished((0.8, 0.5), [0.65])]
COMMAS = "0.1,0.2,0.15\n0.4,0.9,0.65\n0.8,0.5,0.65\n"
SPACES, TABS = COMMAS.replace(",", " "), COMMAS.replace(",", "\t")
ALIGNED = COMMAS.replace(",", " " * 12)


def labelled(rows, labels=("DP 0,", "DP 1,", "DP 2,")):
    return "".join(label + row for label, row in zip(labels, rows.splitlines(True), strict=True))


NUMBERED = labelled(SPACES, ("1 ", "2 ", "3 "))
LAYOUTS = {
    **{
        f"{sign}{gap}{kind}": f"{sign} a sweep of a and b for y\n{sign}{gap}{header}\n{rows}"
        for sign in ("#", "%", "//", "!", ";", "--", "##")
        for gap in ("", " ")
        for kind, header, rows in [("spaces", "a b y", SPACES), ("commas", "a,b,y", COMMAS)]
    },
    "sign_in_its_own_cell": "#\ta\tb\ty\n" + TABS,
    "sign_before_a_comma": "#,a,b,y\n" + COMMAS,
    "sign_heads_the_numbers": "# a b y\n" + NUMBERED,
    "sign_heads_the_numbers_in_csv": "#,a,b,y\n" + NUMBERED.replace(" ", ","),
    "spaces_over_commas": "# a b y\n" + COMMAS,
    "spaces_over_commas_and_spaces": "# a b y\n" + COMMAS.replace(",", ", "),
    "commas_over_spaces": "# a, b, y\n" + SPACES,
    "spaces_over_tabs": "# a b y\n" + TABS,
    "decimal_commas": "# a b y\n" + SPACES.replace(".", ","),
    "introduced": "# Columns: a b y\n" + SPACES,
    "names_in_a_title": "# b a y\nHow b and a change y\na b y\n" + SPACES,
    "remarks": "# a b y\n# run 1 was slow\n" + SPACES.replace("0.15", "0.15 # the baseline"),
    "detached_units": "% Model: bracket\n% a (m/s)      b (mm)      y (Pa)\n" + ALIGNED,
    "units_with_spaces": "a [m s^-1] b (W/(m K)) y (Pa)\n" + SPACES,
    "bare_units": "# a m/s b mm y Pa\n" + SPACES,
    "heading_of_two_words": "Run no  a  b  y\n" + NUMBERED,
    "legend": "# Design points\n# ,P1 - a [m s^-1],P2 - b [mm],P3 - y [Pa]\nName,P1,P2,P3\n"
    + labelled(COMMAS),
    "legend_in_another_order": "# P7 - y,P2 - a,P1 - b\nName,P2,P1,P7\n" + labelled(COMMAS),
    "legend_by_lines": "% x2: b (mm)\n% x1: a\n% y = f\nx1 x2 f\n" + SPACES,
    "legend_on_one_line": "# P2 = b  P1 = a  P3 = y\nP1 P2 P3\n" + SPACES,
    "legend_without_signs": "# ,P1   A [m/s],P2   B [mm],P3   Y\nName,P1,P2,P3\n"
    + labelled(COMMAS),
    "codes_under_names": "# a,b,y\nP1,P2,P3\n" + COMMAS,
    "units": "a,b,y\nm/s,mm,Pa\n" + COMMAS,
    "two_rows_of_units": "a,b,y\nspeed,length,pressure\n[1/s],,(10^3 Pa)\n" + COMMAS,
    "pure_numbers": "a,b,y\n1,-,N/mm²\n" + COMMAS.replace("\n", "\r\n"),
    "units_between_spaces": "a b y\n(m s^-1) (mm) (Pa)\n--- --- ---\n" + SPACES,
    "mean": "a,b,y\n" + COMMAS + "Mean,0.533,0.483\n",
    "statistics": "a,b,y\n" + COMMAS + "\nMax,0.9,0.65\nStd. dev.,0.35,0.29\n,Total:,1.45\n",
    "mean_between_spaces": "# a b y\n" + SPACES + "Mean 0.433 0.533 0.483\n",
    "mean_in_an_unread_column": "id,a,b,y\n" + labelled(COMMAS) + "Average,0.433,0.533,0.483\n",
    "max_among_names": "who,a,b,y\n"
    + labelled(COMMAS, ("Al,", "Max,", "Bo,"))
    + "Max,0.8,0.9,0.65\n",
    "label_after_the_numbers": "a,b,y,note\n" + COMMAS + "0.43,0.53,0.48,mean\n",
    "label_in_the_last_column": "a,b,y\n" + COMMAS + "0.43,0.53,Mean\n",
    "label_with_a_name": "a,b,y\n" + COMMAS + "Mean y,,0.483\n",
    "a_run_by_max": "a,b,y,who\n" + COMMAS.rstrip() + ",Max\n",
    "cases_named_like_statistics": "case,a,b,y\n" + labelled(COMMAS, ("min,", "usual,", "max,")),
    "a_remark_like_a_statistic": "a,b,y,note\n" + COMMAS.replace("0.15", "0.15,average"),
}


@pytest.fixture
def opened(tmp_path):
    def open_with(text=None, space=SPACE):
        if text is not None:
            (tmp_path / "runs.txt").write_bytes(text.encode())
        return TableLedger(tmp_path / "runs.txt", space, ("y",))

    return open_with


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_is_read_and_takes_new_runs(opened, name):
    ledger = opened(LAYOUTS[name])
    assert ledger.runs() == RUNS
    new = [Run((0.1 + 0.2, 1e-7)), Run((1, 0)), Run((0.25, 0.75))]
    ledger.add_pending(new, known=RUNS)
    assert opened().runs() == RUNS + new
    results = [finished(new[0].x, [1 / 3]), failed(new[1].x, 'no "mesh", at all')]
    ledger.settle(results)
    assert not list(ledger.workspace.glob("unsaved*"))
    assert opened().runs() == [*RUNS, *results, new[2]]
    assert ledger.path.read_bytes().startswith(LAYOUTS[name].encode())


def test_names_of_several_words_are_found_between_spaces(opened):
    space = Space.of({"wall size": (0, 1), "inlet_speed": (0, 1)})
    assert opened("% wall size (mm) Inlet speed y\n" + SPACES, space).runs() == RUNS


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("# a b y\n0.1 0.2\n", "# a b y\n0.1 0.2 7.0\n"),
        ('y a b\n"" 0.1 0.2 # slow\n', "y a b\n7.0 0.1 0.2 # slow\n"),
        ("a    b    y    hours\n0.1  0.2       12\n", "a    b    y    hours\n0.1  0.2  7.0  12\n"),
        ("    y    a    b\n       0.1  0.2\n", "    y    a    b\n7.0    0.1  0.2\n"),
    ],
)
def test_a_pending_cell_between_spaces_is_found_and_filled(opened, before, after):
    ledger = opened(before)
    assert ledger.runs() == [Run((0.1, 0.2))]
    ledger.settle([finished((0.1, 0.2), [7])])
    assert ledger.path.read_text() == after


def test_a_new_row_between_spaces_marks_its_empty_cells(opened):
    opened("id y a b\n").add_pending([Run((0.1, 0.2))], known=[])
    assert opened().path.read_text() == 'id y a b\n"" "" 0.1 0.2\n'
    assert opened().runs() == [Run((0.1, 0.2))]


def test_a_skipped_summary_is_mentioned_once(opened, caplog):
    ledger = opened(LAYOUTS["mean"])
    opened().runs()
    ledger.settle([finished((1, 1), [2])])
    ledger.runs()
    (record,) = caplog.records
    assert (record.name, record.levelname) == ("jaxsample", "WARNING")
    assert "row 5 ('Mean') was skipped" in record.getMessage()


def test_a_run_that_may_be_a_summary_is_mentioned(opened, caplog):
    text = LAYOUTS["mean_in_an_unread_column"] + "Spread,0.7,0.7,0.5\n"
    assert opened(text).runs() == [*RUNS, finished((0.7, 0.7), [0.5])]
    assert "row 6 counts as a run, despite its label 'Spread'" in caplog.text


def test_a_run_in_a_comment_is_left_out_aloud(opened, caplog):
    assert opened("a b y\n" + SPACES + "# 0.3 0.3 0.3\n").runs() == RUNS
    assert "row 5 was skipped" in caplog.text


@pytest.mark.parametrize(
    "row",
    ["O.4,0.9,0.65", "abc,0.9,0.65", "0.4 m,0.9 mm,0.65 Pa", "O.4,O.9,O.65", "0.4,0.9,max",
     "abc,,", "n/a,n/a,failed", "!0.4,0.9,0.65", "#REF!,0.9,0.65", "0.4,mm,Pa", "1,-,-"],
)  # fmt: skip
@pytest.mark.parametrize("place", [0, 1, 3])
def test_a_mistyped_run_is_refused_wherever_it_is(opened, row, place):
    rows = COMMAS.splitlines()
    rows.insert(place, row)
    with pytest.raises(InputError, match=f"row {place + 2}, column . .* not a finite number"):
        opened("\n".join(["a,b,y", *rows]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,y\n0.1,0.2,0.15\nmax,0.9,0.65\n0.8,0.5,0.65\n", "row 3, column 1"),
        (COMMAS + "a,b,y\n", "row 1 has numbers, but there are none under the headings in row 4"),
        ("a,b,y,,,\n,,,0.1,0.2,0.15\n", "row 2 has numbers"),
        ("id,a,b,y\n1,0.1,0.2,0.15\n2;0.4;0.9;0.65\n", "row 3 has .* in one cell"),
        ("# results for a b y\n" + SPACES, "no row has a cell for each of the headings"),
        ("# a b y\n" + SPACES + "# b a y\n" + SPACES, "row 5 has the headings in another order"),
        ("# results,a,b,y\n" + COMMAS, "row 1 has 4 headings, and no row has as many"),
        ("# the a and b of y\nName,P1,P2,P3\n" + labelled(COMMAS), "no row has a cell for each"),
        ("# a,b,y\nb,a,yield\n" + COMMAS, "row 2, column 1"),
        ("# P1 - a,P2 - b,P3 - y\nP1,P2,P4\n" + COMMAS, "no column 'y'"),
    ],
)
def test_a_doubtful_layout_is_refused(opened, text, message):
    with pytest.raises(InputError, match=message):
        opened(text)


def test_numbers_without_runs_are_mentioned(opened, caplog):
    assert opened("a,b,y\n").runs() == []
    assert not caplog.records
    assert opened("id,a,b,y\n1,,,\n").runs() == []
    assert "no runs under the headings in row 1, although row 2 has numbers" in caplog.text


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
def test_too_many_columns_are_refused_in_any_row(opened, delimiter):
    table = ("a,b,y\n" + COMMAS).replace(",", delimiter)
    wide = (delimiter + "c") * 998
    for text, row in [
        (table.replace("y", "y" + wide * 100), 1),
        (table.replace("a", "c" + wide * 100 + delimiter + "a"), 1),
        (table + table[6:] * 100 + table[6:18] + wide, 305),
    ]:
        with pytest.raises(InputError, match=f"row {row} has over 1,000 columns"):
            opened(text)
    assert opened(table.replace("y", "y" + wide[2:])).runs() == RUNS
    assert opened(table.replace("\n", delimiter * 2000 + "\n")).runs() == RUNS
