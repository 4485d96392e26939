"""Where a model can be written. It imports little, so that a command can ask before it fits."""

import os
from pathlib import Path

from jaxsample.errors import InputError

SUFFIXES = (".py", ".c")


def checked(given: str | os.PathLike[str]) -> Path:
    if not isinstance(given, str | os.PathLike) or Path(given).suffix.lower() not in SUFFIXES:
        raise InputError(f"Cannot export to {given}; end its name in .py for NumPy, or .c for C.")
    if (path := Path(given)).is_dir():
        raise InputError(f"{path} is a folder; give the name of a file.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist; make it, or check the path.")
    if not os.access(path.resolve().parent, os.W_OK):
        raise InputError(f"The folder {path.parent} cannot be written to; choose another.")
    return path
