"""The arrays of a study's runs: in a folder beside its file, each named after its content."""

import io
import re
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from jaxsample.io.files import sync_folder, write_atomically
from jaxsample.spaces.vector import Vector

_NAME = re.compile(r"(?P<folder>[^/\\]+-arrays)/(?P<digest>[0-9a-f]{32})\.npy")


class LostArray(Exception):
    pass


class ArrayFolder:
    """An array is on the disk before anything names it, and is never changed."""

    def __init__(self, record: Path) -> None:
        self._folder = record.with_name(f"{record.stem}-arrays")

    def put(self, values: Any) -> str:
        """Its path from the record's folder."""
        vector = values if isinstance(values, Vector) else Vector(values)
        path = self._folder / f"{vector.digest}.npy"
        if _read(path) is None:
            self._folder.mkdir(exist_ok=True)
            sync_folder(self._folder.parent)
            np.save(content := io.BytesIO(), np.asarray(vector), allow_pickle=False)
            write_atomically(path, content.getvalue())
        return f"{self._folder.name}/{path.name}"

    def get(self, name: str) -> Vector:
        """The record may have been renamed, with or without its folder."""
        if not (match := _NAME.fullmatch(name)):
            raise ValueError("not an array's name")
        paths = self._folder.parent / name, self._folder / f"{match['digest']}.npy"
        for path in paths:
            if (vector := _read(path)) is not None:
                return vector
        raise LostArray(f"{paths[0]} is {'damaged' if paths[0].exists() else 'missing'}.")


def _read(path: Path) -> Vector | None:
    try:
        vector = Vector(np.load(path, allow_pickle=False))
    except (
        FileNotFoundError,
        NotADirectoryError,
        ValueError,
        EOFError,
        TypeError,
        SyntaxError,
        TokenError,
    ):
        return None
    return vector if vector.digest == path.stem else None
