"""Tables as solvers write them: their headings, and what comes after or amid their rows."""

import numpy as np
import pytest

from jaxsample.study.solvers.attempt import RunFailed
from jaxsample.study.solvers.external import log
from jaxsample.study.solvers.external.results import Reader

pytestmark = pytest.mark.quick

STEPS = "Step Temp Load\n 0 1.0 5.0\n 10 1.5 6.0\n 20 2.0 7.5\n"


@pytest.fixture
def read(tmp_path):
    def read(text, *names, file="r.dat", size=None):
        (tmp_path / "stderr.log").write_text("")
        (tmp_path / file.replace("-", "stdout.log")).write_text(text)
        reader = Reader(names, [], [file], {}, sizes={names[0]: size} if size else {})
        return np.ravel(list(reader.read(tmp_path, tmp_path).values())).tolist()

    return read


@pytest.mark.parametrize(
    "trailer",
    [
        *("Wall time 12", "Atoms = 400", "400 atoms moved", "3 warnings", "Total 4.5 18.5"),
        *("0 errors found", "************", "\n4096", "Load balance done", "Max Load = 99"),
        *("Mode Freq Mass\n1 55.0 0.2", "\nMode Freq Mass\n30 55.0 0.2", "Step Vol Pe\n30 8 9"),
        *("# Mode Freq Mass\n1 55.0 0.2", "Rank Seconds\n0 3.5\n1 3.6", "Timers:\n1 2 3 4"),
        *("Load by each rank\nRank Atoms Time\n0 400 3.5", "Part Cells Time\nfluid 400 3.5"),
        *("Max Load  Min Load\n  9.0       1.0", "Pair | 0.3 | 0.4\nNlocal: 864 ave 864 max"),
        "Mode Freq Mass\n- Hz kg\n-----\n1 55.0 0.2\nThe end, after 2 s",
    ],
)
def test_what_follows_a_table_is_no_row(read, trailer):
    assert read(STEPS + trailer, "Load") == [7.5]
    assert read(STEPS + trailer, "Load", size=3) == [5, 6, 7.5]


@pytest.mark.parametrize("mark", [",", ";", "\t", "|"])
@pytest.mark.parametrize("trailer", ["Mean 1.5 6.2", "Seconds 3", "\nMode Freq Mass\n1 55.0 0.2"])
def test_what_follows_a_delimited_table(read, trailer, mark):
    text = (STEPS + trailer).replace("\n ", "\n").replace(" ", mark)
    assert read(text, "Temp", "Load", file="r.csv") == [2, 7.5]


@pytest.mark.parametrize(
    "remark",
    [
        *("WARNING: atoms lost", "reversed flow in 12 faces", "# restarted at 20", "", "-----"),
        *('ZONE T="later"', "\f\nStep Temp Load\n--------", "! 20 is saved"),
    ],
)
def test_rows_go_on_after_a_remark(read, remark):
    text = f"{STEPS}{remark}\n 30 2.5 8.0\nDone"
    assert read(text, "Load") == [8]
    assert read(text, "Load", size=4) == [5, 6, 7.5, 8]


def test_the_last_of_a_table_and_a_statement_counts(read):
    assert read(f"# Load = 0 at first\n{STEPS}", "Load") == [7.5]
    assert read(f"{STEPS}Load = 9", "Load") == [9]
    assert read(f"{STEPS}Final Load = 7.51", "Load") == [7.51]
    assert read(f"{STEPS}\nStep Load\n0 1\n5 2", "Load", size=2) == [1, 2]
    assert read("Load = 9\nSaving the Load field\n1 2\nend", "Load") == [9]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (STEPS + "Averages of all:\n 5 1.5 6.2", "another table"),
        (STEPS + "writing the mesh\n 30 2.5 8.0", "another table"),
        (STEPS + "-----\n 3 4.5 18.5", "another table"),
        (STEPS + "\n 4000 12.5 3", "after an empty line"),
        (STEPS + "4 threads 12.5", "words among its numbers"),
        (STEPS + "final 2.1 7.6", "may be the last row"),
        ("case Load\nA 2\nB 3\n\nSeconds 12", "after an empty line"),
        (STEPS + " 30 2.5", "2 cells under 3 headings"),
        (STEPS + "WARNING: disk full\n 30 2.5", "2 cells under 3 headings"),
        (STEPS + " 30 2.5 unstable", "no number"),
        (STEPS + "**** **** ****", "no number"),
        (STEPS + "Step Temp Load\nStopped", "empty"),
        (STEPS + "allowable Load = 250", "7.5 in the last row .* 250"),
        ("Step Top Xtr Load Bot Xtr\n1 2 3 4", "6 headings, and its rows have 4 cells"),
        ("Index freq Load\n0\t1.0e1\t9.9e-1,\t-6.2e-2", "3 headings, and its rows have 4 cells"),
        ("Top Xtr Load\n------- ----\n1 2 3", "several columns"),
        ("Final Load table\nnode x y\n1 2 3", "may be the header"),
        ("# Time Load\n1 (1 2 3)", "vector.*Load_x"),
        ('VARIABLES = "X" "Load"\nZONE I=2, DATAPACKING=BLOCK\n0 1\n5 6', "point by point"),
    ],
)
def test_a_doubt_fails_the_run(read, text, reason):
    with pytest.raises(RunFailed, match=reason):
        read(text, "Load")


@pytest.mark.parametrize(
    "text",
    [
        "# Time \t(a_x a_y a_z)\t(b_x b_y b_z)\n1\t(0 0 0)\t(0 0 0)\n2\t(1 2 3)\t(4 5 6)",
        "# Time (a_x a_y a_z) (b_x b_y b_z)\n2 ( 1 2 3 ) ( 4 5 6 )",
        "# Time\ta_x a_y a_z\tb_x b_y b_z\n2\t1 2 3\t4 5 6",
        "# Time a_x a_y a_z b_x b_y b_z\n2 ((1 2 3) (4 5 6))",
        "# CofR : (0 0 0)\n# Time\ta\tb\n2\t(1 2 3)\t(4 5 6)",
        "# Time a(x y z) b(x y z)\n2 (1 2 3) (4 5 6)",
        '"a-rfile"\n"Iteration" "a_x etc.."\n("Iteration" "a-x" "b-z")\n1 0 0\n2 1 6',
        'TITLE = "t"\nVARIABLES = "Time Step" "a x" "b z"\nZONE T="z", I=1\nF=POINT\n2 1 6',
        'variables="a_x"\n"t [s]"\n"b_z"\nzone\n1 2 6',
        'VARIABLES = "a_x", "t", "b_z"\nZONE T="z"\n1 2 6',
        "VARIABLES = a_x b_z\n1, 6",
        'VARIABLES = \\\n"a_x"  ,  "b_z"\n1.0,  6.0',
        "  Top Xtr   a_x   Bot Xtr   b_z\n0.5 1 0.7 6",
        " Top Xtr a_x Bot Xtr b_z\n ------- --- ------- ---\n     0.5 1.0     0.7 6.0",
        "  NODE FOOT-  a_x    b_z\n       NOTE\n\n    17       1.000  6.000\n\n MAXIMUM  9.0  9.0",
        "Time Step a_x b_z\n    200.0 1.0 6.0",
        "+-----+-----+\n|  a_x|  b_z|\n+-----+-----+\n|  0.0|  0.0|\n|  1.0|  6.0|\n+-----+-----+",
        "1.0e+00 a_x\n 6.0D0  b_z\n[ 0.1 0.2 ]\n[ 0.3 0.4 ]",
        "VARIABLES = 't' 'a_x' 'b_z'\n0 1 6",
        "t,probe 1,a_x,b_z\n0,0,1,6",
        "case,a_x,b_z,converged\nnone,0,0,no\nwind,1,6,yes",
        "a_x b_z\n\n5 0\n\n9 0\n\n1 6",
        "1 a_x 6 b_z",
        "6 # b_z\n1 # a_x [m]",
    ],
)
def test_headings_and_labels(read, text):
    assert read(text, "a_x", "b_z") == [1, 6]


def test_nested_vectors_and_headings_of_two_words(read):
    text = "# Time forces(pressure viscous) moment(pressure)\n1 ((1 2 3) (4 5 6)) ((7 8 9))"
    assert read(text, "forces_viscous_y", "moment(pressure)_z") == [5, 9]
    assert read("alpha  Top Xtr  Bot Xtr\n3 0.5 1", "Top Xtr", "bot_xtr") == [0.5, 1]


@pytest.mark.parametrize("text", ["1.5 f\n***** f", "1.5\n[ 0.1 ]", "1.5 F", "2 f values"])
def test_what_is_no_labelled_value(read, text):
    with pytest.raises(RunFailed):
        read(text, "f")


def test_a_printed_table(read):
    assert read(STEPS + "Wall time 12", "Load", file="-") == [7.5]
    assert read(STEPS, "Load", "Step", "Temp", file="-") == [7.5, 20, 2]


@pytest.mark.parametrize("limit", [100, 10**6])
def test_a_header_amid_a_long_file_is_seen(read, limit, monkeypatch):
    for name, value in {"MAX_BYTES": limit, "_BLOCK_BYTES": 256, "_OVERLAP_BYTES": 64}.items():
        monkeypatch.setattr(log, name, value)
    assert read("a b\n" + "1 2\n" * 300 + "b a\n" + "3 4\n" * 300, "a") == [4]
