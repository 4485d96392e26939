"""What is particular to Windows, as far as another system can show it."""

import subprocess
import sys
from pathlib import Path

import pytest

import jaxsample as js
from jaxsample.study.solvers.external import folders

pytestmark = pytest.mark.quick


@pytest.fixture
def started(tmp_path, monkeypatch):
    """The command line that Windows would be given for a solver, with `bin` on the PATH."""
    monkeypatch.chdir(tmp_path)
    Path("bin").mkdir()
    for name in ("bin/abaqus", "bin/abaqus.bat", "bin/fast.exe", "bin/fast.cmd", "solve.cmd"):
        Path(name).touch()
    lines, popen = [], subprocess.Popen

    def record(line, creationflags, **options):
        lines.append(line)
        return popen([sys.executable, "-c", "print('y = 1')"], stdout=options["stdout"])

    def start(*command, value=2.5):
        solver = js.Solver(command, environment={"PATH": tmp_path / "bin"})
        with monkeypatch.context() as patch:
            patch.setattr(sys, "platform", "win32")
            patch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 512, raising=False)
            patch.setattr(subprocess, "Popen", record)
            solver({"a": value}, "y")
        return lines.pop()

    return start


def test_a_batch_file_is_found_by_its_bare_name_and_run_by_cmd(started, tmp_path):
    shell, _, line = started("abaqus", "job=beam", "{a}").partition(" /d /v:off /s /c ")
    assert shell.endswith('cmd.exe"')
    assert line == f'"{tmp_path / "bin/abaqus.bat"} "job=beam" 2.5"'
    assert started("./solve").endswith(f'"{tmp_path / "solve.cmd"} 2.5"')
    assert started("fast", value="a&b") == [str(tmp_path / "bin/fast.exe"), "a&b"]
    with pytest.raises(js.InputError, match="Cannot run 'slow'"):
        started("slow")


def test_a_value_is_never_a_command_of_cmds(started):
    assert started("solve.cmd", "", "my runs\\", value="a&b").endswith(r' "" "my runs\\" "a&b""')
    for value in ("%PATH%", 'a"&b', "a\nb"):
        with pytest.raises(RuntimeError, match="a batch file cannot be given"):
            started("solve.cmd", value=value)


def test_runs_get_their_folders_while_the_counter_cannot_be_replaced(tmp_path, monkeypatch):
    replace = Path.replace

    def refuse_the_counter(draft, path):
        if path.name == "last":
            raise PermissionError(13, "Access is denied")
        return replace(draft, path)

    monkeypatch.setattr(Path, "replace", refuse_the_counter)
    runs = folders.Folders(tmp_path, "recipe", ())
    made = [runs.new(runs.ticket({"a": a}), {"a": a}, ["solve"]).name for a in (1.0, 2.0)]
    assert made == ["0001", "0002"] and runs.ticket({"a": 2.0}).folder.name == "0002"
