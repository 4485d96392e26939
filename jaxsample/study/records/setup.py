"""What a journal says of its study, and how that may change when the study is reopened."""

import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from jaxsample.errors import InputError
from jaxsample.io.files import check_format
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.pool import Pool
from jaxsample.spaces.space import Space

FORMAT = "jaxsample-study"
VERSION = 3  # version 1 has only bounds, and no `setup`; 2 has no costs, gradients or arrays

_LONGEST_HEADER = 2**24


@dataclass(frozen=True)
class Setup:
    """`widest` is the space that the study was created with, and `space` the latest."""

    path: Path
    header: dict[str, Any]
    widest: Space
    space: Space
    outputs: Outputs | None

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
        latest, widest = dict(header), Space.of(header.get("inputs"))
        try:
            for line in filter(None, lines):  # the journal tells a damaged line from a cut one
                latest |= line["setup"]
            space = Space.of(latest["inputs"]).constrained(latest.get("constraints", []))
            if "candidates" in latest:
                space = Space(space.inputs, space.constraints, Pool.from_text(latest["candidates"]))
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f'A line of {path} that starts with {{"setup" is damaged ({error}); delete it in a '
                "text editor, and open the study with its inputs, constraints and candidates."
            ) from None
        outputs = Outputs.of(latest["outputs"], space) if latest.get("outputs") else None
        return cls(path, header, widest, space, outputs)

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
        if outputs and self.outputs and outputs.spans != self.outputs.spans:
            held, given = (
                each.as_json() if each.sizes else list(each) for each in (self.outputs, outputs)
            )
            raise InputError(f"{self.path} holds the outputs {held}, not {given}; use those.")
        changes: dict[str, Any] = {}
        if space.inputs != self.space.inputs:
            changes["inputs"] = space.as_json()
        if space.constraints != self.space.constraints:
            changes["constraints"] = space.constraints
        if space.pool is not None and space.pool != self.space.pool:
            changes["candidates"] = space.pool.as_text()
        known = self.outputs or Outputs(())
        if outputs and (outputs.logs, outputs.sizes) != (known.logs, known.sizes):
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


def is_new(path: Path) -> bool:
    return not path.exists() or path.stat().st_size == 0


def _parsed(line: bytes) -> Any:
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        return None
