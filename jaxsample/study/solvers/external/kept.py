"""Finding the folder of an earlier run, so that it can be read again."""

import filecmp
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from jaxsample.spaces.runs import Run
from jaxsample.spaces.space import Space
from jaxsample.study.records import matching
from jaxsample.study.solvers.attempt import RunFailed
from jaxsample.study.solvers.external import folders
from jaxsample.study.solvers.external.supervisor import RECORD


@dataclass(frozen=True)
class KeptFolders:
    """A run names its folder from `beside`. It is also looked for in `root`, if that has moved."""

    space: Space
    beside: Path
    root: Path
    template: Path | None
    results: Sequence[str]

    def of(self, run: Run) -> Path:
        """Raises `RunFailed` unless the solver succeeded there, at this very point."""
        if not run.folder:
            raise RunFailed("the run has no folder")
        places = self.beside / run.folder, self.root / Path(run.folder).name
        if not any(place.is_dir() for place in places):
            raise RunFailed(f"the folder is gone from {places[0].parent}")
        if not (folder := next((place for place in places if self._is_of(run, place)), None)):
            raise RunFailed(f"the folder's {RECORD} is missing, or is that of another point")
        if folders.failure_in(folder) != "":
            raise RunFailed("the solver failed in that folder")
        for name in self.results:  # it is left out of the copies only once it is named as a result
            if self.template and _are_alike(self.template / name, folder / name):
                raise RunFailed(f"{name} is only a copy of the template's")
        return folder

    def _is_of(self, run: Run, folder: Path) -> bool:
        try:
            given, named = json.loads((folder / RECORD).read_bytes())["inputs"], self.space.named
            values = [(self.space.fixed | given)[name] for name in self.space.names]
            x = tuple(
                float(named[i].position(v) if i in named else v) for i, v in enumerate(values)
            )
        except (OSError, ValueError, KeyError, TypeError):
            return False
        return bool(matching.pair(self.space, [run], [Run(x)], near=1e-8))


def _are_alike(one: Path, other: Path) -> bool:
    return one.is_file() and other.is_file() and filecmp.cmp(one, other)
