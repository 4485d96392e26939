"""What a journal says of its study, and how that may change when the study is reopened."""

import json
import re
import zipfile
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from jaxsample.errors import InputError
from jaxsample.io.files import check_format, sync
from jaxsample.spaces.inputs.uncertain import Uncertain
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.pool import Pool
from jaxsample.spaces.space import Space

FORMAT = "jaxsample-study"
# Version 1 has only bounds, and no `setup`; 2 has no costs, gradients or arrays; 3 has no added
# outputs; 4 has no gradients among its arrays.
VERSION = 5

_LONGEST_HEADER = 2**24
_START_OF_HEADER = 64  # bytes, which have the format and the version


@dataclass(frozen=True)
class Setup:
    """`widest` is the space that the study was created with, and `space` the latest.

    `layouts` are the outputs that its lines may have, by the length of their `y`: the first ones,
    and those with each addition after them.
    """

    path: Path
    header: dict[str, Any]
    widest: Space
    space: Space
    outputs: Outputs | None
    layouts: dict[int, Outputs]

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            with path.open("rb") as file:
                header = _parsed(file.readline(_LONGEST_HEADER))
                check_format(path, header, FORMAT, VERSION)
                lines = [_parsed(line) for line in file if line.startswith(b'{"setup"')]
        except OSError as error:
            raise InputError(
                f"Cannot read {path} ({error.strerror}); give a study's file."
            ) from None
        latest, widest = dict(header), _as_meant(Space.of(header.get("inputs")))
        named = [header.get("outputs")]
        try:
            for line in filter(None, lines):  # the journal tells a damaged line from a cut one
                latest |= line["setup"]
                named.append(latest.get("outputs"))
            space = Space.of(latest["inputs"]).constrained(latest.get("constraints", []))
            if "candidates" in latest:
                space = Space(space.inputs, space.constraints, Pool.from_text(latest["candidates"]))
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f'A line of {path} that starts with {{"setup" is damaged ({error}); delete it in a '
                "text editor, and open the study with its inputs, constraints and candidates."
            ) from None
        stored = cls(path, header, widest, space, None, {})
        for outputs in filter(None, named):
            stored = stored.with_outputs(Outputs.of(outputs, space))
        return stored

    @property
    def every_output(self) -> Outputs:
        """All that it has had, in the order in which they came."""
        return self.layouts[max(self.layouts)] if self.layouts else Outputs(())

    def with_outputs(self, outputs: Outputs) -> Self:
        known = self.every_output
        every = Outputs(dict.fromkeys([*known, *outputs]), sizes={**known.sizes, **outputs.sizes})
        return replace(self, outputs=outputs, layouts=self.layouts | {every.width: every})

    def settings_for(self, names: Outputs) -> Outputs:
        """Outputs that are given by name alone keep their logarithms and sizes."""
        logs = (self.outputs.logs if self.outputs else frozenset()) | names.logs
        return Outputs(names, logs, {**self.every_output.sizes, **names.sizes}).only(names)

    def require_kept(self, outputs: Outputs, with_results: Collection[str] = ()) -> None:
        """Outputs may be added, and an addition withdrawn until some run has it."""
        every, first = self.every_output, self.layouts[min(self.layouts)] if self.layouts else ()
        resized = [
            n for n in every if n in outputs and every.sizes.get(n, 1) != outputs.sizes.get(n, 1)
        ]
        is_in_order = [name for name in outputs if name in first] == list(first)
        if resized or not is_in_order or set(with_results) - set(outputs):
            held, given = (
                each.as_json() if each.sizes else list(each) for each in (every, outputs)
            )
            raise InputError(
                f"{self.path} holds the outputs {held}, not {given}; use those, and add any others."
            )

    def upgrade(self) -> None:
        """Raise the version in place, so that an earlier release asks for a later one."""
        with self.path.open("r+b", buffering=0) as file:
            if found := re.search(rb'"version": *([1-4])\b', file.read(_START_OF_HEADER)):
                file.seek(found.start(1))
                file.write(b"%d" % VERSION)
                sync(file.fileno())

    def narrowed_to(self, space: Space) -> Space:
        """These inputs, with the constraints and the pool that the study has."""
        if (inputs := self.widest.narrowed_to(space)) is None:
            raise InputError(
                f"{self.path} holds a study with other inputs, {self.widest.as_json()}, which can "
                "be narrowed but not widened; open it with Study.load, or choose another path and "
                "tell the new study the old runs."
            )
        return Space(inputs, self.space.constraints, self.space.pool)

    def changes(self, space: Space, outputs: Outputs | None) -> dict[str, Any]:
        """What a line of `setup` has to say, for the study to be this one from now on."""
        changes: dict[str, Any] = {}
        if space.inputs != self.space.inputs:
            changes["inputs"] = space.as_json()
        if space.constraints != self.space.constraints:
            changes["constraints"] = space.constraints
        if space.pool is not None and space.pool != self.space.pool:
            changes["candidates"] = space.pool.as_text()
        known = self.outputs or Outputs(())
        is_renamed = bool(known) and outputs != known
        if outputs and (is_renamed or (outputs.logs, outputs.sizes) != (known.logs, known.sizes)):
            changes["outputs"] = outputs.as_json()
        return changes


def first_lines(space: Space, outputs: Outputs | None, settings: dict[str, Any]) -> bytes:
    """A pool has a line of its own, which leaves the header short enough to read."""
    header = {"format": FORMAT, "version": VERSION, "inputs": space.as_json()}
    header |= {"constraints": space.constraints, "outputs": outputs and outputs.as_json()}
    lines = [header | settings]
    if space.pool is not None:
        lines.append({"setup": {"candidates": space.pool.as_text()}, "runs": []})
    return b"".join(json.dumps(line).encode() + b"\n" for line in lines)


def _as_meant(space: Space) -> Space:
    """A uniform input whose bounds were once cut to [0, 1] may be widened to them."""
    return Space(tuple(e.as_meant() if isinstance(e, Uncertain) else e for e in space.inputs))


def is_new(path: Path) -> bool:
    return not path.exists() or path.stat().st_size == 0


def _parsed(line: bytes) -> Any:
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        return None
