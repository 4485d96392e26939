"""Running a solver to its end, and, as a script, doing so on behalf of a study that may die.

The script holds a lock while the solver runs, and then writes down how it ended. So a later study
can wait for the run, or take its result. It imports little, in order to start soon.
"""

import contextlib
import errno
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import psutil

from jaxsample.io.locks import lock_at
from jaxsample.study.solvers.external import windows

OUTPUT, ERRORS, RECORD = "stdout.log", "stderr.log", "jaxsample.json"

_GRACE_SECONDS = 3.0  # mpirun takes up to two; after Ctrl-C, a study waits five
_SCRIPT_HINT = "; begin a script with a line such as #!/bin/sh, or put its interpreter before it"


def execute(
    arguments: Sequence[str],
    folder: Path,
    logs: Path,
    environment: Mapping[str, str],
    timeout: float | None,
    is_stopped: Callable[[], bool],
) -> str | None:
    """Why the program failed, or "" if it did not; None if it was stopped."""
    program = os.path.join(folder, arguments[0]) if os.path.dirname(arguments[0]) else arguments[0]
    # Files, not pipes: a solver may print gigabytes, or leave children that hold a pipe open.
    with (logs / OUTPUT).open("ab") as output, (logs / ERRORS).open("ab") as errors:
        try:
            process = subprocess.Popen(
                windows.command_line(arguments, folder, environment)
                if sys.platform == "win32"
                else [program, *arguments[1:]],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=errors,
                cwd=folder,
                env={**environment, "PWD": str(folder)},
                **apart(),
            )
        except OSError as error:
            is_script = error.errno in (errno.ENOEXEC, errno.ENOENT) and os.path.exists(program)
            return f"cannot start {arguments[0]} ({error.strerror}){_SCRIPT_HINT * is_script}"
    start = time.monotonic()
    try:
        while process.poll() is None:
            if is_stopped():
                return None
            if timeout is not None and time.monotonic() - start > timeout:
                return timed_out(timeout)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(pause(start))
    finally:
        _end(process)
    if (code := process.returncode) == 0:
        return ""
    if is_stopped():
        return None
    return f"exit code {code}" if code > 0 else f"killed by signal {-code}"


def timed_out(timeout: float) -> str:
    return f"timed out after {timeout:g} s"


def pause(start: float) -> float:
    """Seconds until the next look. Long runs look seldom, to spare a cluster's file server."""
    return min(1.0, 0.05 + (time.monotonic() - start) / 100)


def apart() -> dict[str, Any]:
    """In a group of its own, Ctrl-C cannot reach a solver and make it look like a failure."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def _end(process: subprocess.Popen) -> None:
    """Ask a solver and all that it has started to end, and kill those that do not.

    Killed outright, srun or docker would leave its work running elsewhere.
    """
    if process.poll() is not None:
        return
    family, deadline = _family(process.pid), time.monotonic() + _GRACE_SECONDS
    try:
        if sys.platform == "win32":
            with contextlib.suppress(OSError):  # there is no console
                process.send_signal(signal.CTRL_BREAK_EVENT)
        else:
            _each(psutil.Process.terminate, family)
        while time.monotonic() < deadline and any(_each(_is_alive, family)):
            time.sleep(0.02)
    finally:
        _each(psutil.Process.kill, [*family, *_family(process.pid)])
        process.wait()


def _family(pid: int) -> list[psutil.Process]:
    """A process, its descendants, which may have left its group, and the group's orphans."""
    found = []
    with contextlib.suppress(psutil.Error):
        found = [root := psutil.Process(pid), *root.children(recursive=True)]
    if hasattr(os, "getpgid"):
        found += filter(
            None, _each(lambda p: os.getpgid(p.pid) == pid and p, psutil.process_iter())
        )
    return list(dict.fromkeys(found))


def _each(action: Callable[[psutil.Process], Any], processes: Iterable[psutil.Process]) -> list:
    """The results for those that are still there."""
    results = []
    for process in processes:
        with contextlib.suppress(psutil.Error, OSError):
            results.append(action(process))
    return results


def _is_alive(process: psutil.Process) -> bool:
    return process.is_running() and process.status() != psutil.STATUS_ZOMBIE


def _supervise(order: dict[str, Any]) -> None:
    folder, stop, signals = Path(order["folder"]), Path(order["stop"]), []
    # A scheduler ends a job by sending this to every process, and that is no failure of the run.
    signal.signal(signal.SIGTERM, lambda number, _: signals.append(number))
    with lock_at(Path(order["lock"])):
        record, start = json.loads((folder / RECORD).read_bytes()), time.monotonic()
        failure = execute(
            record["command"],
            folder,
            folder,
            order["environment"],
            order["timeout"],
            is_stopped=lambda: bool(signals) or stop.exists(),
        )
        if failure is None or signals:  # told to end, a solver may exit with 0 half way
            return
        record |= {"failure": failure, "seconds": round(time.monotonic() - start, 3)}
        draft = folder / f".{RECORD}.part"
        draft.write_text(json.dumps(record, indent=2) + "\n")
        # After a power cut, half a log could pass for a whole one that ends at an earlier value.
        for path in (*order["results"], OUTPUT, ERRORS, draft):
            with contextlib.suppress(OSError), (folder / path).open("r+b") as file:
                os.fsync(file.fileno())
        draft.replace(folder / RECORD)


if __name__ == "__main__":
    _supervise(json.load(sys.stdin.buffer))
