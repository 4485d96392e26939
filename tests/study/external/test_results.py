"""Reading outputs from what solvers print and write."""

import math
import re

import numpy as np
import pytest

from jaxsample.study.solvers.attempt import RunFailed
from jaxsample.study.solvers.external import log
from jaxsample.study.solvers.external.results import Reader

pytestmark = pytest.mark.quick


@pytest.fixture
def read(tmp_path):
    def read(content, outputs=("stress",), file="-", errors="", inputs=(), **patterns):
        for name in ("stdout.log", "stderr.log"):
            (tmp_path / name).write_text(errors * (name == "stderr.log"))
        content = content if isinstance(content, bytes) else content.encode()
        (tmp_path / file.replace("-", "stdout.log")).write_bytes(content)
        compiled = {name: re.compile(text, re.M) for name, text in patterns.items()}
        return list(Reader(outputs, inputs, [file], compiled).read(tmp_path, tmp_path).values())

    return read


@pytest.mark.parametrize(
    "line",
    [
        *("1.5 -2e-3", "1.5,-2.0D-3", "[1.5, -0.002]", "b=-2e-3, A = 1.5", "a=1.5,b=-.002"),
        *('{"a": 1.5, "b": -0.002}', "{'a': np.float64(1.5), 'b': array([-0.002])}"),
    ],
)
def test_ways_to_print_a_last_line(read, line):
    assert read(f"iterating\n{line}\n\n", ["a", "b"]) == [1.5, -0.002]


@pytest.mark.parametrize(
    "text",
    [
        "stress = 41.7",
        " STRESS=  0.4170D+02  MPA",
        "stress = 4.17d1MPa",
        "stress = .417E 02",
        "stress = 4.17 E+01",
        *(
            "stress = 0.417 e 2  n = 9",
            "stress = 417 E -1",
            "stress = 4.17 e1",
            "stress = 41.7 e1 = 3",
        ),
        "stress = 41.7+-0.2",
        "stress: +41.7 +/- 0.2",
        "The final stress = 41.7.",
        "stress [N/mm^2] = 41.7",
        "Stress (MPa) ........: 41,7",
        "stress              =  4.170000e+01 at=  2.000000e-03",
        "stress =\n\n   41.7000\n",
        "\x1b[1mstress\x1b[0m = \x1b[32m41.7\x1b[0m",
        "stress = 10\rstress = 20\rstress = 41.7\r",
        "it 1 stress = nan\nit 2 stress = ******\nit 3 stress = 41.7",
        "stress = 41.7\nmax_stress = 1\nstress_limit = 2\nstress2 = 3\nprestress = 4",
        "stress = 41.7\nlimit.stress = 1\nstress(2) = 2\nstress == 3\nstress >= 4",
        "stress = 41.7\nyield stress = 250",
        "stress = 41.7\nstress: converged\nstress = force / area\nstress:\n3\n",
        "result.stress = 41.7",
    ],
)
def test_a_value_amid_other_output(read, text):
    printed = f"Solver 3.1\n{text}\nelapsed = 3 s\ndone\n"
    assert read(printed, inputs=["yield_stress"]) == [41.7]


@pytest.mark.parametrize(
    "value",
    [
        *("********", "-1.#IND", "failed", "unavailable", "", "1,234", "1.2.3", "12:30:01"),
        *("4.7k", "1.5e+", "1/2", "2 x 10^3", "[1.0, 2.0]", "1.0e+00,2.0e-01", "3+4j", "0x1F"),
        *("1 000.5", "1_000", "10^-3", "1.0 + 2.0i", "1.5 10^3", "2 d 3", "2.5-", "2 e 1.5"),
    ],
)
def test_a_last_value_that_is_no_number_does_not_yield_to_an_earlier_one(read, value):
    with pytest.raises(RunFailed, match="not one number"):
        read(f"stress = 1\nstress = {value}\ndone\n")


def test_special_numbers(read):
    assert math.isnan(read("stress = 1\nstress = -NaN(ind)\nend")[0])
    assert read("stress = 0.1234-105\nend") == [0.1234e-105]
    assert read("stress = −1,234.5 Pa\nend") == [-1234.5]


def test_numbers_come_back_from_any_format(read):
    random = np.random.default_rng(0)
    for value in random.normal(size=40) * 10.0 ** random.integers(-120, 120, 40):
        for spec, unit in zip(("", ".6E", "+.3f", "20.12g"), ("", "Pa", " m/s", ";"), strict=True):
            text = format(value, spec)
            assert read(f"stress ={text}{unit}\nend") == [float(text)]


def test_names_that_are_alike(read):
    text = "T = 300\nt = 0.5\nstress = 1\nMax stress = 2\nv(out) = 3\nend"
    assert read(text, ["T", "stress", "max_stress", "v(out)"]) == [300, 1, 2, 3]


def test_the_error_stream_serves_last(read):
    assert read("a = 1\n", ["a", "b"], errors="a = 5\nb = 2\n") == [1, 2]
    with pytest.raises(RunFailed, match=r"no 'b = \.\.\.'; it ended with: no licence"):
        read("a = 1\n", ["a", "b"], errors="no licence\n")


def test_a_bare_last_line_wins_but_a_disagreement_is_told(read, caplog):
    assert read("stress = 41.69\n41.7") == [41.7] and not caplog.text
    assert read("stress = 41.7\n0") == [0] and "stress = 41.7" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be"])
def test_a_long_log_in_any_encoding_is_read_across_its_blocks(read, encoding, monkeypatch):
    monkeypatch.setattr(log, "_BLOCK_BYTES", 256)
    monkeypatch.setattr(log, "_OVERLAP_BYTES", 96)
    for filler in range(0, 400, 7):
        text = "größe = 1\r\n" * 30 + "größe = 123456.75 °C\r\n" + ".\n" * filler
        assert read(text.encode(encoding), ["größe"]) == [123456.75]


@pytest.mark.parametrize(
    ("file", "content"),
    [
        ("r.json", '{"stress": 41.7, "mass": 3, "limits": {"stress": 250}}'),
        ("r.json", '\ufeff{"out": {"Stress [MPa]": "41.7", "mass": {"value": 3, "unit": "kg"}}}'),
        ("r.json", '[{"stress": 1, "mass": 1}, {"stress": 41.7, "mass": 3}]'),
        ("r.json", '{"stress": [1, 2, 41.7], "mass": 3e0}'),
        ("r.json", '[{"name": "stress", "value": 41.7}, {"name": "mass", "value": 3}]'),
        ("r.out", '{"stress": 1, "mass": 1}\n{"stress": 41.7, "mass": 3}\n'),
        ("r.csv", "time,mass,stress\n0,1,1\n1,3,41.7\n"),
        ("r.csv", "# stress = 0 at first\nmass (kg);stress (MPa)\r\n3;41,7\r\n"),
        ("r.csv", '"mass","stress"\nkg,MPa\n3,4.17D+01\n\n'),
        ("r.csv", "quantity,value,unit\nmass,3,kg\nstress,41.7,MPa\n"),
        ("r.csv", "case,stress,mass,note\na,1,1,first\nb,41.7,3,\n"),
        ("r.csv", "stress,41.7\nmass,3\n"),
        ("r.csv", "stress,mass\n" + "1,1\n" * 200_000 + "41.7,3\n"),
        ("r.dat", "# time  mass  stress\n  0  1  1\n  1  3  41.7\n"),
        ("r.dat", "t  mass [kg]  stress [MPa]\n-------\n0 1 1\n\n1 3 41.7\n-------\nEnd of run 7"),
        ("r.dat", "1 1\n41.7 3\n"),
        ("r.txt", "RESULTS\n  mass     3 kg\n  stress   41.7 MPa\n"),
        ("r.txt", "&OUT\n STRESS= 41.7 ,\n MASS=3,\n/"),
        ("r.txt", "mass: 3\nstress: 41.7\n".encode("utf-16")),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_result_files(read, file, content):
    assert read(content, ["stress", "mass"], file) == [41.7, 3]


@pytest.mark.parametrize(
    "content", ["stress\n1\n41.7\n", "t,stress\n1,41.7\n", "t;stress\n1;41,7", "41.7"]
)
def test_a_table_with_one_output(read, content):
    assert read(content, file="r.csv") == [41.7]


@pytest.mark.parametrize(
    ("file", "content", "reason"),
    [
        ("r.json", '{"stress": 41', "not valid JSON"),
        ("r.json", '{"stress": null}', "stress is null"),
        ("r.json", '{"stress": true}', "stress is true"),
        ("r.json", '{"a": {"stress": 1}, "b": {"stress": 2}}', "a.stress and b.stress"),
        ("r.json", "", "no stress in r.json"),
        ("r.csv", "time,stress\n0,1\n1,\n", "last row"),
        ("r.csv", "time,stress\n0,1\n1,*****\n", "last row"),
        ("r.dat", "time stress mass\n0 1 1\n1 3\n", "last row"),
        ("r.csv", "time,stress\n", "no stress"),
        ("r.csv", "strain\n0.1\n", "no stress"),
        ("r.csv", "stress,1,2,3\n", "not one number"),
    ],
)
def test_result_files_that_give_no_value(read, file, content, reason):
    with pytest.raises(RunFailed, match=reason):
        read(content, file=file)


def test_a_path_of_keys(read):
    assert read('{"a": {"stress": 1}, "b": {"stress": 2}}', ["b.stress"], "r.json") == [2]


def test_patterns(read):
    text = " peak\n\n  7  1.0E+01\n peak\n\n  7  4.17D+01\nstress = 0\nmass = 3\n5 6"
    assert read(text, ["stress", "mass"], stress=r"peak\s+7 +(\S+)") == [41.7, 3]
    assert read(text, file="r.dat", stress=r"^  (\d) +(?P<stress>.*)") == [41.7]
    with pytest.raises(RunFailed, match="no match for stress"):
        read(text, stress="trough(.*)")


@pytest.mark.parametrize("patterns", [{}, {"stress": r"stress ?= ?(\S+)"}])
@pytest.mark.parametrize(
    "line", ["Error: stress = 9 is out of range", ".meas tran peak when stress=1 failed!"]
)
def test_no_value_is_taken_from_a_report_of_failure(read, line, patterns):
    with pytest.raises(RunFailed, match="reports a failure"):
        read(f"stress = 1\n{line}\nend", **patterns)
    assert read(f"{line}\nstress = 2\nend", **patterns) == [2]


def test_an_error_may_be_what_is_asked_for(read):
    assert read("stress = 2, error: 0.5\nend", ["stress", "error"]) == [2, 0.5]
    assert read("It failed after 70 cycles", stress=r"failed after (\d+)") == [70]
