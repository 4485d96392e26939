"""One run of an external program, from its inputs to its outputs, in whichever process does it."""

import contextlib
import json
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from jaxsample.errors import InputError
from jaxsample.spaces.runs import Run, failed
from jaxsample.study.solvers.attempt import Abandoned, Expected, RunFailed, attempt
from jaxsample.study.solvers.external import folders, supervisor
from jaxsample.study.solvers.external.command import Command
from jaxsample.study.solvers.external.environment import environment_with
from jaxsample.study.solvers.external.folders import Folders, Ticket
from jaxsample.study.solvers.external.placeholders import Values
from jaxsample.study.solvers.external.results import last_words
from jaxsample.study.solvers.external.template import Template


@dataclass
class Launcher:
    """Runs in the caller's folder, and keeps no log. It can be pickled, and so sent to a worker.

    `read(folder, logs)` gives the outputs, for which it needs the files `results`.
    """

    command: Command
    read: Callable[[Path, Path], Any]
    results: Sequence[str]
    expected: Expected
    timeout: float | None
    environment: Mapping[str, object]  # changes to the worker's own
    here: Path

    _stopped = False

    def run(self, x: tuple[float, ...], values: Values) -> Run:
        """What is no fault of the point, such as a full disk, is raised, so it stays pending."""
        if self._stopped:
            raise Abandoned
        before = {name: _version(self.here / name) for name in self.results}
        with tempfile.TemporaryDirectory(prefix="jaxsample-", ignore_cleanup_errors=True) as name:
            logs = Path(name)
            failure = supervisor.execute(
                self.command.filled(values),
                self.here,
                logs,
                environment_with(self.environment),
                self.timeout,
                is_stopped=lambda: self._stopped,
            )
            failure = _unless_stale(failure, self.here, before)
            return self._outcome(x, failure, self.here, logs)

    def _outcome(self, x: tuple[float, ...], failure: str | None, folder: Path, logs: Path) -> Run:
        if failure is None:
            raise Abandoned

        def outputs() -> Any:
            if failure:
                raise RunFailed(failure + last_words(logs, ": "))
            return self.read(folder, logs)

        return attempt(outputs, x, self.expected)

    def prepare(self, values: Values) -> None:
        """Called in the study's process, as are the next two, before a run is handed out."""

    def recorded(self, values: Values) -> None:
        """The run's outcome is safe."""

    def stop(self, values: Values) -> None:
        """Kill the run. It is neither finished nor failed."""
        self._stopped = True


@dataclass
class FolderLauncher(Launcher):
    """Gives each run a folder, and a supervisor, which outlives this process if need be."""

    template: Template | None
    folders: Folders
    shown: Path  # the folders' root, as the study's runs name it

    def run(self, x: tuple[float, ...], values: Values) -> Run:
        ticket = self.folders.ticket(values)
        if not ticket.path.parent.is_dir():
            raise OSError(
                f"{self.folders.root} is gone, or this machine cannot see it. Keep the runs and "
                "the template on a file system that all workers share."
            )
        try:
            return self._resumed(x, ticket) or self._fresh(x, values, ticket)
        except KeyboardInterrupt:
            ticket.stop.touch()
            raise

    def _in_folder(self, run: Run, folder: Path) -> Run:
        return replace(run, folder=(self.shown / folder.name).as_posix())

    def _resumed(self, x: tuple[float, ...], ticket: Ticket) -> Run | None:
        """The result of a run that nobody has recorded, after waiting for it if need be.

        A failure is not taken over: whatever killed the study may have caused it.
        """
        if not (folder := ticket.folder) or not folder.is_dir():
            return None
        start = time.monotonic()
        if folders.is_running(folder):
            logging.getLogger("jaxsample").warning(
                "Waiting for the run in %s, which was started earlier and is still going.", folder
            )
        while folders.is_running(folder):
            if self.timeout is not None and time.monotonic() - start > self.timeout:
                ticket.stop.touch()
                while folders.is_running(folder):
                    time.sleep(supervisor.pause(start))
                return self._in_folder(failed(x, supervisor.timed_out(self.timeout)), folder)
            time.sleep(supervisor.pause(start))
        if folders.failure_in(folder) != "":
            return None
        run = self._outcome(x, "", folder, folder)
        return self._in_folder(run, folder) if run.status == "ok" else None

    def _fresh(self, x: tuple[float, ...], values: Values, ticket: Ticket) -> Run:
        if ticket.stop.exists():
            raise Abandoned
        folder = None
        try:
            folder = self.folders.new(ticket, values, self.command.filled(values))
            if self.template:
                self.template.copy(folder, values)
        except InputError as error:  # this value does not fit its format
            run = failed(x, str(error))
            return self._in_folder(run, folder) if folder else run
        # None is copied, unless under a name that only the file system takes for the same.
        before = {name: _version(folder / name) for name in self.results}
        self._supervise(folder, ticket)
        failure = _unless_stale(folders.failure_in(folder), folder, before)
        return self._in_folder(self._outcome(x, failure, folder, folder), folder)

    def _supervise(self, folder: Path, ticket: Ticket) -> None:
        order = {"folder": folder, "stop": ticket.stop, "lock": folders.lock_of(folder)}
        # Through a pipe, since an environment may hold secrets.
        settings = {"environment": environment_with(self.environment), "timeout": self.timeout}
        message = json.dumps({**order, **settings, "results": self.results}, default=str).encode()
        with tempfile.TemporaryFile() as errors:
            process = subprocess.Popen(
                [sys.executable, "-P", supervisor.__file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=errors,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                **supervisor.apart(),
            )
            try:
                process.communicate(message)
            except KeyboardInterrupt:
                ticket.stop.touch()
                process.wait()
                raise
            if process.returncode:
                errors.seek(0)
                cause = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise OSError(
                    f"The process that watched the run in {folder} has died "
                    f"({cause or f'signal {-process.returncode}'}). The point stays pending."
                )

    def prepare(self, values: Values) -> None:
        self.folders.ticket(values).stop.unlink(missing_ok=True)

    def recorded(self, values: Values) -> None:
        self.folders.ticket(values).close()

    def stop(self, values: Values) -> None:
        with contextlib.suppress(OSError):
            self.folders.ticket(values).stop.touch()


def _unless_stale(failure: str | None, folder: Path, before: Mapping[str, object]) -> str | None:
    """A run has also failed if it left a result file as it was."""
    for name, version in before.items():
        if failure == "" and version and version == _version(folder / name):
            return f"{name} is still that of an earlier run"
    return failure


def _version(path: Path) -> tuple[int, ...] | None:
    with contextlib.suppress(OSError):
        status = path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return None
