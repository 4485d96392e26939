"""A solver's command line: the values in its arguments, and where its files are."""

import difflib
import os
import re
import shutil
import sys
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

from jaxsample.errors import InputError, unknown_name
from jaxsample.study.solvers.external import windows
from jaxsample.study.solvers.external.placeholders import Samples, Text, Values
from jaxsample.study.solvers.external.template import Template

_SINGLE = re.compile(r"\{([^{}]+)\}")
_EITHER = re.compile(r"(\{\{[^{}]*\}\})|\{([^{}]+)\}")
_SCRIPT = re.compile(r".*\.(py|sh|bash|r|jl|m|pl|rb|js|jar|lua|tcl|bat|cmd|ps1|exe)", re.I)


class Command:
    """`{name}` in an argument becomes that input's value. No shell is involved.

    With a template, so does `{{name}}`. Without any placeholder, the values are appended in order.
    """

    def __init__(
        self, arguments: Sequence[str], samples: Samples, template: Template | None, moves: bool
    ) -> None:
        """`moves` says that it will run in a folder of its own."""
        self._root, self._samples = template.root if template else None, samples
        self._given = [
            self._located(argument, is_program=not place) if moves else argument
            for place, argument in enumerate(arguments)
        ]
        self._pieces = [self._parsed(argument) for argument in self._given]
        used = {
            n for pieces in self._pieces for p in pieces if isinstance(p, Text) for n in p.names
        }
        used |= template.names if template else set()
        unused = [name for name in samples if name not in used]
        # Other braces may be the program's own, unless they look like a slip for a missing input.
        for name in (name for argument in arguments for name in _SINGLE.findall(argument)):
            if name not in samples and difflib.get_close_matches(name.lower(), unused, cutoff=0.7):
                raise unknown_name("input", name, unused)
        if len(unused) == len(samples):
            self._pieces += [[Text.of_input(name)] for name in samples]
            if template:
                warnings.warn(
                    f"No text file in {template.root} has a placeholder such as "
                    f"{{{{{unused[0]}}}}}, so the values are appended to the command.",
                    stacklevel=2,
                )
        elif unused:
            warnings.warn(f"The solver is not given the inputs {unused}.", stacklevel=2)

    def _parsed(self, argument: str) -> list[str | Text]:
        pieces: list[str | Text] = []
        end = 0
        for match in (_EITHER if self._root else _SINGLE).finditer(argument):
            if self._root and match[1]:
                text = Text.parse(match[1], self._samples, "The command")
            elif match[0][1:-1] in self._samples:
                text = Text.of_input(match[0][1:-1])
            else:
                continue
            pieces += [argument[end : match.start()], text]
            end = match.end()
        return [*pieces, argument[end:]]

    def _located(self, argument: str, is_program: bool) -> str:
        """What an argument that was typed here must be in a run's folder.

        A data file from here is not passed on: it may be one that the solver writes.
        """
        is_bare = is_program and not os.path.dirname(argument)
        if not argument or (is_bare and shutil.which(argument)):
            return argument
        here = Path(os.path.abspath(argument))
        if self._root:
            real = Path(os.path.realpath(here.parent), here.name)
            if not os.path.isabs(argument) and _is_within(argument, self._root):
                return os.path.join(".", argument) if is_bare else argument
            if real.is_relative_to(self._root) and os.path.lexists(real):
                return os.path.join(".", real.relative_to(self._root))
        if os.path.isabs(argument) or is_bare or not os.path.isfile(here):
            return argument
        if is_program or _SCRIPT.fullmatch(argument) or shutil.which(here):
            return str(here)
        warnings.warn(
            f"{argument} is here, but not in the folder where the solver will run. If the solver "
            "reads it, put it into the template, or give its full path.",
            stacklevel=2,
        )
        return argument

    def require_program(self, environment: Mapping[str, str]) -> None:
        program = self._given[0]
        if self._root and os.path.dirname(program):
            program = os.path.join(self._root, program)
        if sys.platform == "win32":
            found = windows.find(program, self._root or Path.cwd(), environment)
        else:
            found = shutil.which(program, path=environment.get("PATH"))
        if found is None:
            raise InputError(
                f"Cannot run {self._given[0]!r}; give a program that exists and is executable, as "
                "in ./solver or python solver.py."
            )

    @property
    def texts(self) -> list[Text]:
        return [piece for pieces in self._pieces for piece in pieces if isinstance(piece, Text)]

    @property
    def fingerprint(self) -> object:
        """It changes with the arguments, and with a script that they name by its full path."""
        scripts = [a for a in self._given if os.path.isabs(a) and os.path.isfile(a)]
        scripts = [a for a in scripts if _SCRIPT.fullmatch(a) or shutil.which(a)]
        return self._given, [os.stat(script).st_mtime_ns for script in scripts]

    def filled(self, values: Values) -> list[str]:
        return [
            "".join(piece if isinstance(piece, str) else piece.filled(values) for piece in pieces)
            for pieces in self._pieces
        ]


def _is_within(name: str, root: Path) -> bool:
    return os.path.normpath(name).split(os.sep)[0] != ".." and os.path.lexists(root / name)
