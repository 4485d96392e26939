"""Finding and starting a program on Windows, where solvers such as Abaqus are batch files."""

import errno
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

_PLAIN = re.compile(r"[\w.+\-:/\\]+")
_UNQUOTABLE = re.compile(r'["%\r\n]')


def find(program: str, folder: Path, environment: Mapping[str, str]) -> str | None:
    """As a prompt in `folder` would. Windows itself tries only .exe, and only on our own PATH."""
    endings = environment.get("PATHEXT", ".COM;.EXE;.BAT;.CMD").lower().split(";")
    names = [program] if Path(program).suffix.lower() in endings else [program + e for e in endings]
    on_path = environment.get("PATH", "").split(os.pathsep)
    places = [str(folder)] if os.path.dirname(program) else [str(folder), os.curdir, *on_path]
    paths = (os.path.abspath(os.path.join(place, name)) for place in places for name in names)
    return next(filter(os.path.isfile, paths), None)


def command_line(
    arguments: Sequence[str], folder: Path, environment: Mapping[str, str]
) -> str | list[str]:
    """For `Popen`. Only cmd.exe runs a batch file, and it must not take a value for a command."""
    program = find(arguments[0], folder, environment) or arguments[0]
    if not program.lower().endswith((".bat", ".cmd")):
        return [program, *arguments[1:]]
    shell = os.path.join(os.environ.get("SYSTEMROOT", r"C:\Windows"), "System32", "cmd.exe")
    return f'"{shell}" /d /v:off /s /c "{" ".join(map(_quoted, [program, *arguments[1:]]))}"'


def _quoted(argument: str) -> str:
    if found := _UNQUOTABLE.search(argument):
        raise OSError(
            errno.EINVAL,
            f"a batch file cannot be given the {found[0]!r} in {argument!r}; pass it in a file",
        )
    if _PLAIN.fullmatch(argument):
        return argument
    # Or a program to which it is passed on would take the last backslash to escape the quote.
    backslashes = argument[len(argument.rstrip("\\")) :]
    return f'"{argument}{backslashes}"'
