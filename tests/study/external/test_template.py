"""Filling placeholders, and copying a template faithfully."""

import os
import re
import sys
from pathlib import Path

import numpy as np
import pytest

from jaxsample.errors import InputError
from jaxsample.study.solvers.external.placeholders import Text
from jaxsample.study.solvers.external.template import Template

pytestmark = pytest.mark.quick

VALUES = {"depth": 2.5, "ribs": 3, "alloy": "Süd", "tiny": 1e-5, "size": 30.0, "größe": 1 / 3}
SAMPLES = {name: [value] for name, value in VALUES.items()}


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ("{{depth}} {{ ribs }} {{alloy}} {{tiny}}", "2.5 3 Süd 1.0e-05"),
        ("{{depth:8.3f}}|{{ribs:05d}}|{{alloy:>5}}|{{size:4d}}", "   2.500|00003|  Süd|  30"),
        ("{{tiny:10.2E}}{{tiny:10.2D}}{{depth:1.3e}}", "  1.00E-05  1.00D-052.500e+00"),
        ("{{größe:8}}|{{depth:<8}}|{{ribs:8}}|{{ribs:.1f}}", "0.333333|2.5     |       3|3.0"),
        ("R1 {{{depth}}} {depth} ${ribs}", "R1 {2.5} {depth} ${ribs}"),
        ("{{1e3, -2.f}} {{1, 2}, {3, 4}} {{}} {{'a': 1}}",) * 2,
        ('{{"{{"}}other}} dir\\{{ribs}}', "{{other}} dir\\3"),
    ],
)
def test_placeholders(text, filled):
    assert Text.parse(text, SAMPLES, "deck").filled(VALUES) == filled


def test_a_bare_width_is_filled_exactly_and_keeps_the_most_digits():
    random = np.random.default_rng(0)
    for value in map(float, random.normal(size=200) * 10.0 ** random.integers(-6, 9, 200)):
        for width, error in ((8, 6e-3), (16, 1e-10)):
            text = Text.parse(f"{{{{x:{width}}}}}", {"x": [value]}, "").filled({"x": value})
            assert len(text) == width and "." in text
            assert float(text) == pytest.approx(value, rel=error, abs=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n\n{{dept}}", "deck, line 3: .*Did you mean 'depth'"),
        ("{{2 * depth}}", "Unknown input"),
        ("{{dept:8.3f}}", "Did you mean 'depth'"),
        ("{{depth} ", "not closed"),
        ("{{depth:5d}}", "cannot write 2.5"),
        ("{{alloy:8.3f}}", "cannot write 'Süd'"),
        ("{{depth:%8.3f}}", "give a format"),
        ("{{size:5.3f}}", "shift the columns"),
    ],
)
def test_bad_placeholders(text, message):
    with pytest.raises(InputError, match=message):
        Text.parse(text, SAMPLES, "deck")


def test_a_format_that_loses_the_value_draws_a_warning():
    with pytest.warns(UserWarning, match="as '0.000'"):
        Text.parse("{{x:.3f}}", {"x": [1e-4, 2e-4, 0.1]}, "deck")


@pytest.fixture
def case(tmp_path):
    (tmp_path / "case").mkdir()
    return tmp_path / "case"


def copied(case):
    (run := case.parent / "runs/0001").mkdir(parents=True)
    Template(case, SAMPLES, []).copy(run, VALUES)
    return run


def test_encodings_and_line_endings_stay(case):
    encodings = ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
    for encoding in encodings:
        (case / encoding).write_bytes("° a\r\n{{größe:.1f}}\r{{alloy}}\n\tend".encode(encoding))
    (case / "dos").write_bytes(b"\x81\x8d {{ribs}}\r\n\x1a")
    run = copied(case)
    for encoding in encodings:
        assert (run / encoding).read_bytes() == "° a\r\n0.3\rSüd\n\tend".encode(encoding)
    assert (run / "dos").read_bytes() == b"\x81\x8d 3\r\n\x1a"


def test_a_level_that_the_encoding_lacks_is_refused(case):
    (case / "deck").write_bytes("° {{phase}}".encode("cp1252"))
    with pytest.raises(InputError, match="save it as UTF-8"):
        Template(case, {"phase": ["a", "γ"]}, [])


def test_binary_files_are_untouched(case):
    braces = b"{{depth}} {{unknown}}"
    contents = [
        bytes(range(256)) + braces,
        b"\x89PNG\r\n\x1a\n" + braces,
        b"text " * 5000 + braces + b"\x00",
        np.arange(3000, dtype="<u2").tobytes() + braces.decode().encode("utf-16-le"),
        b"\xff\xfe" + braces + np.random.default_rng(0).bytes(999),
        b"",
    ]
    for number, content in enumerate(contents):
        (case / f"{number}.dat").write_bytes(content)
    run = copied(case)
    assert [(run / f"{number}.dat").read_bytes() for number in range(6)] == contents


@pytest.mark.skipif(sys.platform == "win32", reason="links and modes")
def test_folders_modes_and_links(case, tmp_path):
    for folder in ("deep/empty", "../meshes", ".git"):
        (case / folder).mkdir(parents=True)
    for name, mode in {"deep/.deck": 0o640, "run.sh": 0o755, "../shared.inp": 0o644}.items():
        (case / name).write_text("{{ribs}}")
        (case / name).chmod(mode)
    (case / "plain").write_text("plain")
    os.utime(case / "plain", (1e9, 1e9))
    links = {
        "near": "deep/.deck",
        "full": case / "plain",
        "deep/up": "..",
        "meshes": "../meshes",
        "shared": "../shared.inp",
        "later": "written",
    }
    for name, target in links.items():
        (case / name).symlink_to(target)

    run = copied(case)
    assert (run / "deep/empty").is_dir() and not (run / ".git").exists()
    assert [(run / name).stat().st_mode & 0o777 for name in ("near", "run.sh")] == [0o640, 0o755]
    assert (run / "plain").stat().st_mtime == 1e9
    assert (run / "near").read_text() == (run / "shared").read_text() == "3"
    assert (run / "near").readlink() == Path("deep/.deck")
    targets = [(run / name).resolve() for name in ("full", "deep/up", "meshes", "later")]
    assert targets == [run / "plain", run, tmp_path / "meshes", run / "written"]
    assert (tmp_path / "shared.inp").read_text() == (case / "near").read_text() == "{{ribs}}"


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ("{{s:8}}|{{s:<6}}|{{s:8.4g}}|{{s:8.0e}}", "   300.0|300.0 |    300.|  3.e+02"),
        ("{{s}}|{{s:5d}}|{{s:04}}|{{n:8}}|{{n:4g}}", "300|  300|0300|       3|   3"),
    ],
)
def test_a_real_keeps_its_point_in_a_field_of_fixed_width(text, filled):
    samples = {"s": [300.0, 450.0], "n": [3, 4]}
    assert Text.parse(text, samples, "deck").filled({"s": 300, "n": 3}) == filled


def test_a_number_of_over_twenty_characters_draws_one_warning(case, recwarn):
    (case / "deck").write_text("{{depth:20}} {{alloy}}\n{{tiny}}")
    template, long = Template(case, SAMPLES, []), 1.2345678901234567e-05
    template.warn_of_long_numbers(VALUES | {"depth": long, "alloy": "a" * 30})
    assert not recwarn
    for value in (long, -long):
        template.warn_of_long_numbers(VALUES | {"tiny": value})
    (warning,) = recwarn
    assert re.search(r"line 2: {{tiny}} .* 22 characters.*{{tiny:20}}", str(warning.message))
