import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import wavy

import jaxsample as js

SQUARE = [(0, 1), (0, 1)]
FIXTURE = Path(__file__).parents[1] / "fixtures/study_v1.jsonl"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.jsonl"


def test_a_reopened_study_goes_on_as_if_it_had_never_stopped(path):
    study = js.Study(SQUARE, js.strategies.GUESS(2.0), seed=5, path=path, initial=8)
    study.run(wavy, 14, progress=False)
    study.fail(study.ask(2)[0], "mesh")
    twin = js.Study.load(shutil.copy(path, path.with_name("twin")))
    assert twin.runs.equals(study.runs)
    np.testing.assert_array_equal(twin.ask(2), study.ask(2))
    np.testing.assert_array_equal(twin.predict([0.3, 0.3]), study.predict([0.3, 0.3]))


@pytest.mark.quick
def test_version_1_opens_whole(path):
    study = js.Study.load(shutil.copy(FIXTURE, path))
    assert (study.inputs, study.outputs) == (("viscosity", "ribs"), ("stress", "mass"))
    assert list(study.runs["status"]) == ["ok", "ok", "failed", "pending"]
    assert study.runs["reason"][2] == "no mesh"
    np.testing.assert_array_equal(study.x, [(0.01, 2), (0.1, 5)])
    np.testing.assert_array_equal(study.y, [(3.5, 1), (4.5, 2)])
    assert study.ask().shape == (1, 2)


@pytest.mark.quick
def test_a_write_cut_at_any_byte_loses_nothing_before_it(path):
    study = js.Study(SQUARE, path=path)
    study.tell([0.1, 0.1], 1)
    intact = path.stat().st_size
    study.tell([[0.2, 0.2], [0.3, 0.3]], [2, 3])
    content = path.read_bytes()
    for cut in range(intact - 1, len(content), 3):
        path.write_bytes(content[:cut])
        js.Study.load(path).tell([0.4, 0.4], 4)
        assert list(js.Study.load(path).y) == ([1, 2, 3, 4] if cut == len(content) - 1 else [1, 4])


def test_a_damaged_line_is_named_and_may_be_deleted(path):
    study = js.Study(SQUARE, path=path)
    for value in (0.1, 0.2, 0.3):
        study.tell([value, value], value)
    header, first, _, last = path.read_text().splitlines(keepends=True)
    path.write_text(header + first + "{oops\n" + last)
    with pytest.raises(js.InputError, match=r"Line 3 .* damaged"):
        js.Study.load(path)
    path.write_text(header + first + last)
    assert list(js.Study.load(path).y) == [0.1, 0.3]


@pytest.mark.skipif(sys.platform == "win32", reason="resource limits")
def test_a_full_disk_rejects_the_tell_and_spares_the_file(path):
    import resource

    study = js.Study(SQUARE, path=path)
    study.tell([0.1, 0.1], 1)
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) + 10, limits[1]))
    try:
        with pytest.raises(OSError):
            study.tell([0.2, 0.2], 2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == before
    study.tell([0.2, 0.2], 2)
    assert list(js.Study.load(path).y) == [1, 2]


def test_two_processes_write_to_one_file(path):
    script = (
        "import sys, jaxsample as js\n"
        "study = js.Study([(0, 1), (0, 1)], path=sys.argv[1])\n"
        "for _ in range(40): study.tell(study.ask(), 1.0)\n"
    )
    writers = [subprocess.Popen([sys.executable, "-c", script, path]) for _ in range(2)]
    assert [writer.wait() for writer in writers] == [0, 0]
    study = js.Study.load(path)
    assert len(study.runs) == len(np.unique(study.x, axis=0)) == 80


def test_code_is_not_stored_and_not_silently_dropped(path):
    def feasible(x):
        return x[0] < 0.2

    js.Study(SQUARE, lambda c: c.std, path=path, feasible=feasible).tell([0.1, 0.1], 1)
    assert list(js.Study.load(path).y) == [1]
    with pytest.raises(js.InputError, match="pass strategy="):
        js.Study.load(path, feasible=feasible).ask()
    with pytest.raises(js.InputError, match="pass feasible="):
        js.Study.load(path, strategy="guess").ask()
    assert js.Study.load(path, strategy="guess", feasible=feasible).ask()[0, 0] < 0.2


def test_other_files_are_refused_and_left_alone(path):
    js.Study(SQUARE, path=path)
    header = json.loads(path.read_text())
    with pytest.raises(js.InputError, match="other inputs"):
        js.Study([(0, 1), (0, 2)], path=path)
    for content, message in [
        ("a,b\n1,2\n", "not in the format"),
        (json.dumps(header | {"version": 99}), "upgrade"),
        (json.dumps(header | {"strategy": {"class": "os.system"}}), "unknown"),
    ]:
        path.write_text(content)
        with pytest.raises(js.InputError, match=message):
            js.Study.load(path)
        assert path.read_text() == content


@pytest.mark.skipif(sys.platform == "win32", reason="fcntl")
@pytest.mark.parametrize("supported", [True, False])
def test_macos_is_asked_to_empty_the_drives_cache(path, monkeypatch, supported):
    import fcntl

    calls = []

    def control(descriptor, command):
        calls.append(command)
        if not supported:
            raise OSError("not on this volume")

    study = js.Study(SQUARE, path=path)
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr("os.fsync", lambda descriptor: calls.append("fsync"))
    study.tell([0.1, 0.1], 1)
    assert calls == ([51] if supported else [51, "fsync"])
