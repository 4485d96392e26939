"""Finding an output with a size among a solver's results."""

import re
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from jaxsample.io import arrays
from jaxsample.io.tables import headers
from jaxsample.study.solvers.attempt import RunFailed
from jaxsample.study.solvers.external import chatter, structured

BINARY = (".npy", ".npz")


def find(paths: Sequence[Path], name: str, sizes: Mapping[str, int]) -> np.ndarray:
    """Under its name in any file; else in the file of that name; else, without a rival, in any."""
    size = sizes[name]
    found = [_by_name(path, name) for path in paths]
    if all(values is None for values in found):
        own = [path for path in paths if headers.matches([path.stem], [name])]
        has_rival = list(sizes.values()).count(size) > 1
        found = [_unnamed(path, size) for path in own or ([] if has_rival else paths)]
    for values in found:
        if values is not None and values.size == size:
            return values.ravel()
    if counts := [values.size for values in found if values is not None]:
        raise RunFailed(f"{name} has {counts[0]} values, and its size is {size}")
    raise RunFailed(f"there are no values of {name} in {' or '.join(p.name for p in paths)}")


def _by_name(path: Path, name: str) -> np.ndarray | None:
    if path.suffix.lower() == ".npz":
        try:
            with np.load(path, allow_pickle=False) as archive:
                return archive[name].astype(float, casting="same_kind") if name in archive else None
        except (ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise RunFailed(f"{name} cannot be read from {path.name} ({error})") from None
    if path.suffix.lower() in BINARY:
        return None
    if structured.is_json(path, text := structured.whole(path)):
        return structured.array_in_json(path, name)
    # A list in brackets may run over many lines.
    statement = rf"(?<!\w){chatter.spelt(name)}[ \t]*[=:][ \t]*(\[[^\]]*\]|.*)"
    for listed in reversed(re.findall(statement, text)):
        if (row := arrays.row_of(" ".join(listed.split()))) is not None:
            return np.array(row)
    return structured.whole_column(text, name)


def _unnamed(path: Path, size: int) -> np.ndarray | None:
    if path.suffix.lower() in BINARY:
        return arrays.binary(path)
    return arrays.in_text(structured.whole(path), size)
