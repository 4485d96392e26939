"""`Solver`: an external program, with its input files and its results, as a study's simulator."""

import contextlib
import dataclasses
import functools
import math
import os
import re
import shlex
import shutil
import tempfile
import uuid
import warnings
import weakref
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxsample.errors import InputError, check_setting, unknown_name
from jaxsample.spaces.derivatives import usual_headings
from jaxsample.spaces.inputs.fidelity import Fidelity
from jaxsample.spaces.inputs.levels import Names
from jaxsample.spaces.inputs.ranges import Integers, Steps
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import Run, failed
from jaxsample.spaces.space import Space
from jaxsample.study.records.file_ledger import FileLedger, workspace_of
from jaxsample.study.records.ledger import Ledger
from jaxsample.study.solvers.attempt import Expected, RunFailed, Simulation, attempt
from jaxsample.study.solvers.external import arrays, failures, supervisor
from jaxsample.study.solvers.external.command import Command
from jaxsample.study.solvers.external.environment import environment_with
from jaxsample.study.solvers.external.folders import WORKSPACE, Folders
from jaxsample.study.solvers.external.grids import Grids
from jaxsample.study.solvers.external.kept import KeptFolders
from jaxsample.study.solvers.external.launcher import FolderLauncher, Launcher
from jaxsample.study.solvers.external.notes import Notes
from jaxsample.study.solvers.external.placeholders import Samples, Values, formats_of
from jaxsample.study.solvers.external.results import PRINTED, Reader
from jaxsample.study.solvers.external.template import Template, read_deck

PathLike = str | os.PathLike[str]

_SAMPLES = 201  # values of each input that the formats are tried on
_TEMPORARY = weakref.WeakKeyDictionary[Ledger, Path]()  # for the notes of studies without a file


class Solver:
    """An external program as a simulator, for `study.run(solver, ...)`.

    Args:
        command: the program and its arguments, in a list or in a string. No shell is involved.
            `{name}` in an argument becomes that input's value.
        template: a folder that is copied for each run, which takes place in the copy. `{{name}}`
            or `{{name:10.3f}}` in its text files becomes that input's value.
        results: a file that the solver writes the outputs to, or several, among which "-" is what
            it prints; or a function of the run's folder that returns them. By default they are
            looked for in what it prints. A name may have wildcards, if they match one new file.
        patterns: for outputs that are not written as `name = value`, regular expressions by name.
            The first group of the last match is the value.
        folders: where the runs' folders are kept. With a template, the default is beside the
            study's file. With neither, all runs take place in the current folder.
        environment: variables to set for the program, or with None to remove.
        failure: texts, such as `["did not converge"]`, that mark a run as failed if the solver
            prints one or writes it to a result file. Letter case and spacing do not count. A
            regular expression, compiled or as in `"diverged|step .* failed"`, may stand for one.
        grid: for outputs with a size, by name, the times or positions to interpolate onto: all of
            them, or the first and the last of even steps. "rows" takes the values as they come.
    """

    def __init__(
        self,
        command: str | Sequence[PathLike],
        template: PathLike | None = None,
        *,
        results: PathLike | Sequence[PathLike] | Callable[[Path], Any] | None = None,
        patterns: Mapping[str, str | re.Pattern[str]] | None = None,
        folders: PathLike | None = None,
        environment: Mapping[str, object] | None = None,
        failure: str | re.Pattern[str] | Sequence[str | re.Pattern[str]] | None = None,
        grid: Mapping[str, Any] | None = None,
    ) -> None:
        self._arguments = _as_arguments(command)
        self._template = None if template is None else _as_path("template", template).resolve()
        if self._template and not self._template.is_dir():
            raise InputError(
                f"{template} is not a folder; give the one that holds the input files."
            )
        self._root = None if folders is None else _as_path("folders", folders).absolute()
        self._function = results if callable(results) else None
        several = results if isinstance(results, list | tuple) else [results]
        given = [] if results is None or self._function else several
        self._sources = [str(_as_path("results", name)) for name in given] or [PRINTED]
        for name, value in {"patterns": patterns, "environment": environment, "grid": grid}.items():
            if not isinstance(value, Mapping | None):
                raise InputError(f"{name} is {value!r}; give a dict by name.")
        if self._function and patterns:
            raise InputError("results is a function, which reads every output; give no patterns.")
        self._patterns = {name: _compiled(name, text) for name, text in (patterns or {}).items()}
        self._environment = dict(environment or {})
        self._failure = failures.marks(failure)
        if self._function and grid:
            raise InputError("results is a function, which reads every output; give no grid.")
        self._grid = dict(grid or {})

    def __call__(
        self, inputs: Values, outputs: str | Sequence[str] = (), timeout: float | None = None
    ) -> dict[str, float]:
        """Run once, outside a study: `solver({"depth": 2.5}, ["stress"])` gives the outputs.

        A failure raises a RuntimeError that has the reason.
        """
        names = (outputs,) if isinstance(outputs, str) else tuple(outputs)
        if not hasattr(inputs, "keys") or not names:
            raise InputError(
                "A solver needs names. Give the solver itself to study.run, or call it as in "
                "solver({'depth': 2.5}, outputs=['stress'])."
            )
        check_setting("timeout", timeout, positive=True)
        values = {name: np.asarray(value).item() for name, value in inputs.items()}
        samples = {name: [value] for name, value in values.items()}
        reader = self._reader(samples, Expected(names), Notes(), {})
        launcher = self._launcher(reader, samples, Expected(names), timeout)
        _prepare(launcher, reader, values)
        run = launcher.run((), values)
        launcher.recorded(values)
        if run.status != "ok":
            raise RunFailed(f"{run.reason} (in {run.folder})" if run.folder else run.reason)
        return dict(zip(names, run.y or (), strict=True))

    @property
    def _moves(self) -> bool:
        """Whether each run has a folder of its own."""
        return bool(self._template or self._root)

    def _for_study(
        self,
        ledger: Ledger,
        timeout: float | None,
        parallel: bool,
        remote: bool,
        has_gradient: bool,
    ) -> Simulation:
        """Check all that can be checked before a run."""
        if not ledger.outputs:
            raise InputError("A solver's outputs are found by name; give the study outputs=[...].")
        if parallel and not self._moves:
            remedy = "Give each a folder of its own, with --template or --folders (in Python, "
            remedy += "template= or folders=)."
            if self._function or self._sources != [PRINTED]:
                raise InputError(f"Parallel runs would read each other's result files. {remedy}")
            warnings.warn(
                f"Parallel runs share the folder {Path.cwd()}. If the solver writes files there, "
                f"the runs overwrite each other's, and their results are wrong. {remedy}",
                stacklevel=2,
            )
        record = ledger.path if isinstance(ledger, FileLedger) else None
        recorded = {run.folder for run in (*ledger.runs(), *ledger.discarded())}
        samples = _samples(ledger.space)
        expected = Expected.of(ledger.space, ledger.outputs, has_gradient)
        notes = Notes(self._shared_folder(ledger, record, remote), record.name if record else "")
        reader = self._reader(samples, expected, notes, self._grid)
        launcher = self._launcher(reader, samples, expected, timeout, record, recorded, remote)
        _recall_positions(ledger, reader, root := self._root_for(record))
        beside = record.parent if record else Path.cwd()
        kept = KeptFolders(ledger.space, beside, root, self._template, reader.files)
        return _Launches(launcher, reader, ledger.space, kept)

    def _root_for(self, record: Path | None) -> Path:
        beside = record or Path.cwd() / "runs"
        return (self._root or beside.with_name(f"{beside.stem}-folders")).resolve()

    def _shared_folder(self, ledger: Ledger, record: Path | None, remote: bool) -> Path:
        """One that the workers see, and that lasts as long as the study. It is made when needed."""
        if self._moves:
            return self._root_for(record) / WORKSPACE
        if record:
            return workspace_of(record).absolute()
        if ledger not in _TEMPORARY:
            parent = Path.cwd() if remote else tempfile.gettempdir()
            _TEMPORARY[ledger] = Path(parent, f"{WORKSPACE}-{uuid.uuid4().hex}")
            weakref.finalize(ledger, shutil.rmtree, _TEMPORARY[ledger], ignore_errors=True)
        return _TEMPORARY[ledger]

    def _reader(
        self, samples: Samples, expected: Expected, notes: Notes, grid: Mapping[str, Any]
    ) -> Reader:
        outputs, derivatives = expected.outputs or (), dict[str, str]()
        if expected.has_gradient and expected.space:
            places = usual_headings(expected.space, outputs)
            derivatives = {heading: outputs[row] for heading, (row, _) in places.items()}
        for name in self._patterns.keys() - {*outputs, *derivatives}:
            raise unknown_name("output among the patterns:", name, [*outputs, *derivatives])
        sizes = getattr(outputs, "sizes", {})
        return Reader(
            *(outputs, list(samples), self._sources, self._patterns, derivatives, sizes),
            function=self._function,
            failure=self._failure,
            grids=Grids.of(grid, sizes, notes),
            notes=notes,
        )

    def _launcher(
        self,
        reader: Reader,
        samples: Samples,
        expected: Expected,
        timeout: float | None,
        record: Path | None = None,
        recorded: Collection[str] = (),
        remote: bool = False,
    ) -> Launcher:
        here, root = Path.cwd(), self._root_for(record)
        beside = record or here / "runs"
        own = [root, *([record, workspace_of(record)] if record else [])]
        template = self._checked_template(samples, reader.files, own) if self._moves else None
        if template:
            reader.note_earlier(template.root)
            reader.earlier.update(dict.fromkeys(map(str, template.decks), math.inf))
        command = Command(self._arguments, samples, template, self._moves)
        if not remote:  # a cluster's nodes may have programs that this machine lacks
            command.require_program(environment_with(self._environment))
        settings = command, reader.read, reader.files, expected, timeout, self._environment, here
        if not self._moves:
            return Launcher(*settings)
        recipe = beside.name, command.fingerprint, template and template.fingerprint
        # A relative name must mean the same from the table as from where the user is.
        is_near = beside.parent == here.resolve() and root.is_relative_to(beside.parent)
        shown = root.relative_to(beside.parent) if is_near else root
        return FolderLauncher(*settings, template, Folders(root, recipe, recorded), shown)

    def _checked_template(
        self, samples: Samples, results: Sequence[str], own: Sequence[Path]
    ) -> Template | None:
        """Without the study's `own` files, and without results, which would be an earlier run's."""
        root = self._template or own[0] / "0000"
        if self._template and root.is_relative_to(own[0]):
            raise InputError(f"{own[0]} holds the template; keep the runs in another folder.")
        stale = [root / name for name in (supervisor.OUTPUT, supervisor.ERRORS, supervisor.RECORD)]
        for name in results:
            path = (root / name).resolve()
            if os.path.isabs(name) or not path.is_relative_to(root):
                raise InputError(
                    f"All runs would share the result file {path}; name one inside the run's "
                    "folder, as in results.json."
                )
            if path.is_file() and _has_inputs(path, samples):
                raise InputError(
                    f"{path} has placeholders, so it is an input file; name a result file that the "
                    "solver writes anew."
                )
            stale.append(path)
        return Template(root, samples, [*own, *stale]) if self._template else None


class _Launches(Simulation):
    is_external = True

    def __init__(self, launcher: Launcher, reader: Reader, space: Space, kept: KeptFolders) -> None:
        self._launcher, self._reader, self._kept = launcher, reader, kept
        self._said: set[str] = set()
        template = launcher.template if isinstance(launcher, FolderLauncher) else None
        formats = formats_of([*launcher.command.texts, *(template.texts if template else ())])
        # The others have no value but their own for a run to be recorded at.
        varied = (e for e in space.inputs if e.size > 1 and not isinstance(e, Names | Fidelity))
        self.formats = {each.name: formats[each.name] for each in varied if each.name in formats}
        self._space = dataclasses.replace(space, formats=self.formats)

    def _written(self, x: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(self._space.written(np.array([x]))[0].tolist())

    def work(self, x: tuple[float, ...]) -> Callable[[], Run]:
        written = self._written(x)
        if complaint := self._space.complaint(np.array([written]), "impossible"):
            _, each, why = complaint
            reason = f"as its format writes {each.name}, {why.split(';')[0]}; give more digits"
            return functools.partial(failed, x, reason)
        _prepare(self._launcher, self._reader, values := _values(self._space, written))
        return functools.partial(self._launcher.run, written, values)

    def reread(self, run: Run) -> Run:
        def outputs() -> Any:
            return self._reader.read(folder := self._kept.of(run), folder)

        read = attempt(outputs, run.x, self._launcher.expected)
        self._reader.notes.announce(self._said)
        return read

    def recorded(self, x: tuple[float, ...]) -> None:
        self._launcher.recorded(_values(self._space, self._written(x)))
        self._reader.notes.announce(self._said)

    def stop(self, x: tuple[float, ...]) -> None:
        self._launcher.stop(_values(self._space, self._written(x)))


def _prepare(launcher: Launcher, reader: Reader, values: Values) -> None:
    if not isinstance(launcher, FolderLauncher):
        reader.note_earlier(launcher.here)
    elif launcher.template:
        launcher.template.warn_of_long_numbers(values)
    launcher.prepare(values)


def _recall_positions(ledger: Ledger, reader: Reader, root: Path) -> None:
    """New curves must lie where the study's do. If that was never noted, a kept folder tells."""
    runs, outputs = ledger.runs(), ledger.outputs or Outputs(())
    for name in reader.sizes:
        first = next((run for run in runs if outputs.present(run)[outputs.index(name)]), None)
        if first is None:
            reader.notes.forget(name)
        elif first.folder and not reader.function:
            folder = root / Path(first.folder).name
            with contextlib.suppress(RunFailed, OSError):
                curve = arrays.find(reader.paths(folder, folder), name, reader.sizes)
                recorded = np.asarray(first.y)[outputs.spans[name]]
                if curve.positions is not None and np.array_equal(curve.values, recorded):
                    reader.notes.positions(name, curve.positions)
    reader.grids.require_as_before()


def _values(space: Space, x: Sequence[float]) -> Values:
    return dict(zip(space.names, space.plain(x), strict=True))


def _samples(space: Space) -> Samples:
    diagonal = np.linspace(np.zeros(space.dim), np.ones(space.dim), _SAMPLES)
    # The axes leave out the far tails of a distribution, which hardly any run reaches.
    ends = np.array([(each.axis.low, each.axis.high) for each in space.inputs]).T
    points = [_values(space, x) for x in np.clip(space.spread(diagonal), *ends)]
    # An input with whole steps is real all the same, unless it is said to be an integer.
    reals = {e.name for e in space.inputs if isinstance(e, Steps) and not isinstance(e, Integers)}
    return {
        name: [float(point[name]) if name in reals else point[name] for point in points]
        for name in points[0]
    }


def _has_inputs(path: Path, samples: Samples) -> bool:
    try:
        return read_deck(path, samples) is not None
    except InputError:  # an earlier result may have any braces
        return False


def _as_arguments(command: Any) -> list[str]:
    arguments = [command] if isinstance(command, os.PathLike) else command
    if isinstance(command, str):
        try:
            arguments = shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
        except ValueError as error:
            raise InputError(f"The command {command!r} cannot be split: {error}.") from None
        for word in {"<", ">", ">>", "|", "&&", "2>&1"} & set(command.split()) & set(arguments):
            raise InputError(f"The command has {word}, but no shell; give ['sh', '-c', command].")
    if not (isinstance(arguments, list | tuple) and arguments and str(arguments[0])):
        raise InputError(f"command is {command!r}; give a program, as in ['./solver', 'deck.inp'].")
    # A Path forgets the ./ that tells a program here from one on the PATH.
    is_here = isinstance(arguments[0], os.PathLike) and not os.path.dirname(arguments[0])
    return [os.path.join("." * is_here, str(arguments[0])), *map(str, arguments[1:])]


def _as_path(name: str, given: Any) -> Path:
    if not isinstance(given, str | os.PathLike) or given == "":
        raise InputError(f"{name} is {given!r}; give a path.")
    return Path(given).expanduser()


def _compiled(name: str, pattern: Any) -> re.Pattern[str]:
    try:
        return pattern if isinstance(pattern, re.Pattern) else re.compile(pattern, re.MULTILINE)
    except (re.error, TypeError) as error:
        raise InputError(
            f"The pattern for {name} is {pattern!r} ({error}); give a regular expression, as in "
            r"'peak stress\s+(\S+)'."
        ) from None
