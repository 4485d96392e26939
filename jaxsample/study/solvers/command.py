"""An external program as a simulator: values go in as arguments, and come back on its last line."""

import codecs
import contextlib
import difflib
import errno
import locale
import logging
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Mapping, Sequence
from typing import IO, Any

import numpy as np
import psutil

from jaxsample.errors import InputError, unknown_name
from jaxsample.io.tables import numbers
from jaxsample.spaces.space import Space
from jaxsample.study.solvers.attempt import Abandoned, RunFailed

_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
_TAIL_BYTES = 2**16
_SCRIPT_HINT = "; begin a script with a line such as #!/bin/sh, or put its interpreter before it"


class Command:
    """`{name}` in an argument becomes that input's value. No shell is involved.

    Without any placeholder, the values are appended in order.
    """

    def __init__(
        self,
        arguments: Sequence[str],
        space: Space,
        outputs: Sequence[str],
        timeout: float | None,
        environment: Mapping[str, str] | None = None,
    ) -> None:
        if not arguments or shutil.which(arguments[0]) is None:
            raise InputError(
                f"Cannot run {' '.join(arguments[:1])!r}; after --, give a program that exists and "
                "is executable, as in ./solver or python solver.py."
            )
        written = [name for argument in arguments for name in _PLACEHOLDER.findall(argument)]
        unused = [name for name in space.names if name not in written]
        # Other braces may be the program's own, unless they look like a slip for a missing input.
        for name in written:
            if name not in space.names and difflib.get_close_matches(
                name.lower(), unused, cutoff=0.7
            ):
                raise unknown_name("input", name, unused)
        if len(unused) == space.dim:
            arguments = [*arguments, *(f"{{{name}}}" for name in space.names)]
        elif unused:
            logging.getLogger("jaxsample").warning(
                "The command is not given the inputs %s.", unused
            )
        self._arguments, self._space, self._outputs = list(arguments), space, list(outputs)
        self._timeout, self._environment = timeout, environment
        self._running: set[subprocess.Popen] = set()
        self._stopped, self._guard = False, threading.Lock()

    def __call__(self, x: np.ndarray) -> list[float]:
        values = dict(zip(self._space.names, map(repr, self._space.plain(x)), strict=True))
        arguments = [
            _PLACEHOLDER.sub(lambda match: values.get(match[1], match[0]), argument)
            for argument in self._arguments
        ]
        # Files, not pipes: a solver may print gigabytes, or leave children that hold a pipe open.
        with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            code = self._execute(arguments, output, errors)
            if code != 0:
                cause = f"exit code {code}" if code > 0 else f"killed by signal {-code}"
                last_words = _last_line(errors) or _last_line(output)
                raise RunFailed(f"{cause}: {last_words}" if last_words else cause)
            return parse_line(_last_line(output), self._outputs)

    def _execute(self, arguments: list[str], output: IO[bytes], errors: IO[bytes]) -> int:
        with self._guard:
            if self._stopped:
                raise Abandoned
            try:
                process = subprocess.Popen(
                    arguments,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=errors,
                    env=self._environment,
                    **_apart(),
                )
            except OSError as error:
                hint = _SCRIPT_HINT if error.errno in (errno.ENOEXEC, errno.ENOENT) else ""
                raise RunFailed(f"cannot start {arguments[0]} ({error.strerror}){hint}") from None
            self._running.add(process)
        try:
            code = process.wait(self._timeout)
        except subprocess.TimeoutExpired:
            raise RunFailed(f"timed out after {self._timeout:g} s") from None
        finally:
            _kill(process)
            with self._guard:
                self._running.discard(process)
        if code != 0 and self._stopped:
            raise Abandoned
        return code

    def stop(self) -> None:
        """Kill the programs that are running, and start no more. Their points stay pending."""
        with self._guard:
            self._stopped = True
            for process in self._running:
                _kill(process)


def _apart() -> dict[str, Any]:
    """In a group of its own, Ctrl-C cannot reach a solver and make it look like a failure."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def _kill(process: subprocess.Popen) -> None:
    """End a solver and all that it has started."""
    if process.poll() is not None:
        return
    # Windows has no groups to kill, and elsewhere a launcher such as mpirun may leave its own.
    descendants = []
    with contextlib.suppress(psutil.Error):
        descendants = psutil.Process(process.pid).children(recursive=True)
    if hasattr(os, "killpg"):  # this also reaches those whose parents have gone
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    for descendant in descendants:
        with contextlib.suppress(psutil.Error):
            descendant.kill()
    process.wait()


def _last_line(file: IO[bytes]) -> str:
    start = max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES)
    file.seek(start)
    tail = file.read()
    if tail.count(0) > len(tail) // 4:  # as PowerShell writes
        lines = tail.decode("utf-16-le", "replace").strip("\ufeff").strip().splitlines()
        return lines[-1].strip() if lines else ""
    line = (tail.removeprefix(codecs.BOM_UTF8).strip().splitlines() or [b""])[-1]
    for encoding in ("utf-8", locale.getencoding()):
        with contextlib.suppress(UnicodeDecodeError):
            return line.decode(encoding).strip()
    return line.decode("cp1252", "replace").strip()


def parse_line(line: str, outputs: Sequence[str]) -> list[float]:
    """The outputs on a line: numbers in order, or `name=number` in any order."""
    named = {
        name: found[1]
        for name in outputs
        if (found := re.search(rf"(?<!\w){re.escape(name)}[\"']?\s*[=:]\s*([^\s;}}]+)", line, re.I))
    }
    if len(named) == len(outputs):
        words = [
            word.split(",")[0] if re.search(r",(?!\d)", word) else word for word in named.values()
        ]
    else:
        words = [word for word in re.split(r"[\s,;]+", line.strip("[]()")) if word]

    def read(word: str) -> float | None:
        if re.fullmatch(r"[+-]?(nan|inf|infinity)", word, re.I):
            return float(word)
        return None if "," in word else numbers.parse(numbers.tidy(word))

    values = [value for value in map(read, words) if value is not None]
    if not len(values) == len(words) == len(outputs):
        raise RunFailed(f"expected {', '.join(outputs)} on the last line, but got {line[:300]!r}")
    return values
