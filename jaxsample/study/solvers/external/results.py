"""Reading a run's outputs: from what the solver printed, or from its result files."""

import contextlib
import functools
import glob
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jaxsample.io.tables import summaries
from jaxsample.study.solvers.attempt import RunFailed
from jaxsample.study.solvers.external import arrays, columns, failures, json_files, log, output
from jaxsample.study.solvers.external.grids import Grids
from jaxsample.study.solvers.external.notes import Notes
from jaxsample.study.solvers.external.supervisor import ERRORS, OUTPUT, RECORD

PRINTED = "-"  # among the result files, what the solver prints

_TABLES = (".csv", ".tsv")
_ERROR = re.compile(r"\W*(?:error|fatal)\b(?! *=)", re.IGNORECASE)
_NOT_PLAIN = re.compile(r"[^-+.,\deE\s]")
_AGREEMENT = 1e-2  # of a value that is printed twice, perhaps once with few digits
_LINES = 12  # how far from a log's end an error message is looked for

Finder = Callable[[str], float | None]


@dataclass(frozen=True)
class Reader:
    """Each output comes from the first of `sources` that has it. `derivatives` may be missing.

    A user's `function` of the run's folder takes their place. `failure` marks a failed run.
    `earlier` has the times of the files that a wildcard matched before the run.
    """

    outputs: Sequence[str]
    inputs: Sequence[str]
    sources: Sequence[str]
    patterns: Mapping[str, re.Pattern[str]]
    derivatives: Mapping[str, str] = field(default_factory=dict)  # the output of each
    sizes: Mapping[str, int] = field(default_factory=dict)
    function: Callable[[Path], Any] | None = None
    failure: Sequence[re.Pattern[str]] = ()
    grids: Grids = field(default_factory=Grids)
    notes: Notes = field(default_factory=Notes)
    earlier: dict[str, float] = field(default_factory=dict)

    @property
    def files(self) -> list[str]:
        return [source for source in self.sources if source != PRINTED]

    def read(self, folder: Path, logs: Path) -> Any:
        written = [path for name in self.files for path in self._matches(folder, name)]
        texts = [logs / ERRORS, logs / OUTPUT, *written]
        texts = [p for p in texts if p.is_file() and p.suffix.lower() not in arrays.BINARY]
        for path in texts:
            if line := failures.marked(log.blocks(path), self.failure):
                raise RunFailed(f"the solver reported {line}")
        try:
            found = self.function(folder) if self.function else self._outputs(folder, logs)
        except RunFailed as error:
            if any(value is not None for value in error.found.values()):
                self._warn_of_failure(texts, folder, logs)
            raise
        self._warn_of_failure(texts, folder, logs)
        return found

    def _warn_of_failure(self, texts: Sequence[Path], folder: Path, logs: Path) -> None:
        suspects = (failures.suspected(log.blocks(path), self._names) for path in texts)
        if line := next(filter(None, suspects), None):
            self.notes.warn(
                f"The solver reported {line}{f' in {folder}' * (folder == logs)}, and its result "
                "is recorded. If such a run has failed, give those words as --failure (in Python, "
                "failure=)."
            )

    def note_earlier(self, folder: Path) -> None:
        """What a wildcard matches in `folder`, or in a copy, is no result until it is written."""
        for path in (path for name in self.files for path in wildcard(folder, name)):
            self.earlier[os.path.relpath(path, folder)] = path.stat().st_mtime_ns

    def paths(self, folder: Path, logs: Path) -> list[Path]:
        return [self._path(name, folder, logs) for name in self.sources]

    def _path(self, name: str, folder: Path, logs: Path) -> Path:
        found = self._matches(logs, OUTPUT) if name == PRINTED else self._matches(folder, name)
        if not found:
            raise RunFailed(f"the solver wrote no {name}{last_words(logs)}")
        if len(found) > 1:
            some = " and ".join(os.path.relpath(path, folder) for path in found[:3])
            raise RunFailed(
                f"several files match {name}, such as {some}; have the solver write only the "
                "last, or narrow the wildcard"
            )
        return found[0]

    def _matches(self, folder: Path, name: str) -> list[Path]:
        if (folder / name).is_file():
            return [folder / name]
        return [
            path
            for path in wildcard(folder, name)
            if path.stat().st_mtime_ns > self.earlier.get(os.path.relpath(path, folder), -math.inf)
        ]

    def _outputs(self, folder: Path, logs: Path) -> dict[str, Any]:
        """A file or an output that cannot be read fails the run, and spares the other outputs."""
        sources, causes = {}, list[str]()
        for name in self.sources:
            with _noted(causes):
                if name != PRINTED or not causes:  # a log must not stand in for a missing file
                    sources[name] = self._path(name, folder, logs)
        if not (paths := list(sources.values())):
            raise RunFailed(causes[0])
        is_plain = len(self.sources) == 1 and not (self.patterns or self.sizes)
        if is_plain and (values := self._in_order(paths[0])):
            return dict(zip([*self.outputs, *self.derivatives], values, strict=False))
        finders = [
            finder
            for name, path in sources.items()
            if path.suffix.lower() not in arrays.BINARY
            for finder in (self._in_logs(logs) if name == PRINTED else [self._in_file(path)])
        ]
        found: dict[str, Any] = {}
        for name in self.outputs:
            with _noted(causes):
                found[name] = (
                    self._array(paths, name) if name in self.sizes else _first(finders, name)
                )
        slopes = self._slopes(paths, finders, found)
        if causes or any(value is None for value in found.values()):
            raise RunFailed(causes[0] if causes else self._absence(found, logs), found | slopes)
        return found | slopes

    def _slopes(
        self, paths: Sequence[Path], finders: Sequence[Finder], found: Mapping[str, Any]
    ) -> dict[str, Any]:
        """An adjoint may fail where the solution stands, so none of these fails a run."""
        slopes: dict[str, Any] = {}
        for name, of in self.derivatives.items():
            if found.get(of) is not None:
                with contextlib.suppress(RunFailed):
                    is_array = of in self.sizes
                    slopes[name] = self._slope(paths, name) if is_array else _first(finders, name)
        return {name: slope for name, slope in slopes.items() if slope is not None}

    def _slope(self, paths: Sequence[Path], name: str) -> np.ndarray | None:
        """An array's derivative, which is interpolated as its values are."""
        size = self.sizes[of := self.derivatives[name]]
        for spelling in (name, name.replace("/", "_")):  # a file's name cannot have a slash
            sizes = {**self.sizes, **dict.fromkeys([*self.derivatives, spelling], size)}
            try:
                slope = arrays.find(paths, spelling, sizes, by_name=True)
            except RunFailed:
                continue
            if (curve := self._curve(paths, of)).values.size == slope.values.size:
                slope = arrays.Curve(slope.values, curve.positions)
            try:
                return self.grids.values(of, slope, size)
            except RunFailed as error:
                self.notes.warn(f"A result is kept without {name}, where {error}.")
        return None

    def _absence(self, found: Mapping[str, Any], logs: Path) -> str:
        missing = [name for name, value in found.items() if value is None]
        if self.files:
            return f"there is no {' or '.join(missing)} in {' or '.join(self.files)}"
        wanted = (f"match for {n}" if n in self.patterns else f"'{n} = ...'" for n in missing)
        return f"the solver printed no {' or '.join(wanted)}{last_words(logs)}"

    def _array(self, paths: Sequence[Path], name: str) -> np.ndarray:
        return self.grids.values(name, self._curve(paths, name), self.sizes[name])

    def _curve(self, paths: Sequence[Path], name: str) -> arrays.Curve:
        """No derivative's file is taken for its values."""
        theirs = {each.replace("/", "_") for each in self.derivatives}
        own = [path for path in paths if path.stem not in theirs] or paths
        return arrays.find(own, name, self.sizes, self.grids.by_row, len(paths) < len(self.sources))

    def _in_order(self, path: Path) -> list[float] | None:
        """The last line, if it is a number for each output, or derivative too, under no header."""
        values = output.only_numbers("".join(log.last_lines(path, 1)))
        if values is None or len(values) - len(self.outputs) not in (0, len(self.derivatives)):
            return None
        if self.files:
            lines = log.abridged(path).strip().splitlines()
            # Dakota's gradients follow the values, in brackets.
            is_uniform = lines[0].startswith("[") or not lines[-1].lstrip().startswith("[")
            is_bare = all(output.only_numbers(line) for line in lines if _NOT_PLAIN.search(line))
            return values if is_uniform and is_bare else None
        with contextlib.suppress(RunFailed):  # a header may have the outputs in another order
            tables = {n: columns.last_table(next(log.blocks(path)), n) for n in self.outputs}
            headed = [table.last(name) for name, table in tables.items() if table]
            values = headed if sorted(headed) == sorted(values) else values
        with contextlib.suppress(RunFailed):
            named = output.named([next(log.blocks(path))], self.outputs[0], self._names)
            if named is not None and not math.isclose(named, values[0], rel_tol=_AGREEMENT):
                self.notes.warn(
                    f"The solver printed {self.outputs[0]} = {named}, but its last line has "
                    f"{values[0]}, which is recorded. If that is wrong, give a pattern for it."
                )
        return values

    @property
    def _names(self) -> list[str]:
        return [*self.inputs, *self.outputs, *self.derivatives]

    def _in_text(self, path: Path, *ways: Finder) -> Finder:
        def find(name: str) -> float | None:
            if name in self.patterns:
                return output.matched(log.blocks(path), name, self.patterns[name])
            return _first(ways, name)

        return find

    def _named(self, path: Path) -> Finder:
        return lambda name: output.named(log.blocks(path), name, self._names)

    def _in_logs(self, logs: Path) -> list[Finder]:
        paths = (logs / OUTPUT, logs / ERRORS)
        printed = functools.partial(_in_last_row, paths[0])
        return [
            *(self._in_text(p, self._named(p)) for p in paths),
            self._in_text(paths[0], printed),
        ]

    def _in_file(self, path: Path) -> Finder:
        text = log.abridged(path)
        if json_files.is_json(path, text):
            return self._in_text(path, lambda name: json_files.in_json(path, name))
        return self._in_text(path, functools.partial(self._stated_or_tabulated, path, text))

    def _stated_or_tabulated(self, path: Path, text: str, name: str) -> float | None:
        """Whichever comes last."""
        is_table = path.suffix.lower() in _TABLES
        statements = re.finditer(rf"^ *{output.spelt(name)} *[=:] *[-+.\d]", text, re.MULTILINE)
        start = 0 if is_table else max((each.start() for each in statements), default=0)
        table = columns.last_table(text[start:], name)  # to search all of a long log is slow
        if not table or not table.layout:
            value = self._stated(lambda: log.blocks(path), name)
            return table.last(name) if table and value is None else value
        if is_table:
            return table.last(name)
        after = "\n".join(table.below[len(table.rows) :])
        qualified = re.compile(rf"([^\W\d]+)[-./ ]{output.spelt(name)}", re.IGNORECASE)
        if (value := self._stated(lambda: [qualified.sub("", after)], name)) is not None:
            return value
        after = qualified.sub(lambda found: "" if summaries.is_label(found[1]) else found[0], after)
        value, last = self._stated(lambda: [after], name), table.last(name)
        if value is not None and not math.isclose(value, last, rel_tol=_AGREEMENT):
            raise RunFailed(
                f"{name} is {last} in the last row of a table, and {value} in the text after it; "
                "give a pattern"
            )
        return last if value is None else value

    def _stated(self, blocks: Callable[[], Iterable[str]], name: str) -> float | None:
        ways: list[Finder] = [
            lambda name: output.named(blocks(), name, self._names),
            lambda name: output.listed(blocks(), name),
            lambda name: output.labelled(blocks(), name, self._names),
        ]
        return _first(ways, name)


@contextlib.contextmanager
def _noted(causes: list[str]) -> Iterator[None]:
    try:
        yield
    except RunFailed as error:
        causes.append(str(error))


def _in_last_row(path: Path, name: str) -> float | None:
    table = columns.last_table(log.abridged(path), name)
    return table.last(name) if table else None


def wildcard(folder: Path, name: str) -> list[Path]:
    """The files that match a name with `*`, `?` or `[...]` in it, but for jaxsample's own."""
    if not re.search(r"[*?[]", name):
        return []
    found = (Path(folder, each) for each in glob.glob(name, root_dir=folder, recursive=True))
    own = [folder / each for each in (OUTPUT, ERRORS, RECORD)]
    return sorted({path for path in found if path.is_file() and path not in own})


def _first(finders: Sequence[Finder], name: str) -> float | None:
    return next((value for find in finders if (value := find(name)) is not None), None)


def last_words(logs: Path, prefix: str = "; it ended with: ") -> str:
    """A solver's last line, or the last few if an error message begins among them."""
    lines = log.last_lines(logs / ERRORS, _LINES) or log.last_lines(logs / OUTPUT, _LINES)
    start = max((place for place, line in enumerate(lines) if _ERROR.match(line)), default=-1)
    words = " ".join(filter(None, lines[start:]))
    return f"{prefix}{words[:300]}" if words else ""
