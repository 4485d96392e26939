"""A folder that is copied for each run, with the placeholders in its text files filled."""

import hashlib
import mmap
import os
import shutil
import stat
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path

from jaxsample.errors import InputError
from jaxsample.study.solvers.external import decoding
from jaxsample.study.solvers.external.placeholders import Samples, Text, Values

_HASHED_BYTES = 2**20


class Template:
    """It is read and checked once. Files without placeholders stay on the disk until copied.

    `left_out` are absolute paths that no run gets.
    """

    def __init__(self, root: Path, samples: Samples, left_out: Collection[Path]) -> None:
        self.root, self._left_out = root, left_out
        self._folders: list[Path] = []  # these paths are all relative
        self._plain: list[Path] = []
        self._links: dict[Path, str] = {}
        self._decks: dict[Path, tuple[Text, str]] = {}
        self._warned: set[str] = set()
        digest = hashlib.sha256()
        try:
            for path in self._walk(root):
                digest.update(repr((path.relative_to(root), self._add(path, samples))).encode())
        except OSError as error:
            raise InputError(
                f"Cannot read {error.filename} ({error.strerror}); correct its permissions, or "
                "take it out of the template."
            ) from None
        self.fingerprint = digest.hexdigest()

    @property
    def names(self) -> set[str]:
        """The inputs that it uses."""
        return {name for text, _ in self._decks.values() for name in text.names}

    @property
    def texts(self) -> list[Text]:
        return [text for text, _ in self._decks.values()]

    @property
    def decks(self) -> list[Path]:
        """The files with placeholders."""
        return list(self._decks)

    def warn_of_long_numbers(self, values: Values) -> None:
        """Once for each input."""
        for text, _ in self._decks.values():
            for name, message in text.too_long(values).items():
                if name not in self._warned:
                    self._warned.add(name)
                    warnings.warn(message, stacklevel=2)

    def _walk(self, folder: Path) -> Iterator[Path]:
        for path in sorted(folder.iterdir()):
            if path not in self._left_out and path.name != ".git":
                yield path
                if path.is_dir() and not path.is_symlink():
                    yield from self._walk(path)

    def _add(self, path: Path, samples: Samples) -> object:
        """Note how to copy an entry, and return what tells its versions apart."""
        name = path.relative_to(self.root)
        # A link to a deck elsewhere becomes a file, or its placeholders would stay.
        is_own = path.is_symlink() and Path(os.path.realpath(path)).is_relative_to(self.root)
        if path.is_file() and not is_own and (deck := read_deck(path, samples)):
            self._decks[name] = deck
            return path.read_bytes()
        if path.is_symlink():
            return self._links.setdefault(name, self._target(path))
        if path.is_dir():
            self._folders.append(name)
            return None
        if not path.is_file():
            raise InputError(f"{path} is no ordinary file; take it out of the template.")
        self._plain.append(name)
        with path.open("rb") as file:
            return path.stat().st_size, hashlib.sha256(file.read(_HASHED_BYTES)).digest()

    def _target(self, link: Path) -> str:
        """Within the template, a link leads to the run's own copy; out of it, to the same place."""
        target = link.parent / os.readlink(link)
        target = Path(os.path.realpath(target.parent), target.name)
        target = Path(os.path.normpath(target))
        inside = target.is_relative_to(self.root)
        return os.path.relpath(target, link.parent) if inside else str(target)

    def copy(self, folder: Path, values: Values) -> None:
        """Fill an empty folder."""
        for name in self._folders:
            (folder / name).mkdir()
        for name in self._plain:
            shutil.copy2(self.root / name, folder / name)  # with its time, which `make` goes by
        for name, (text, encoding) in self._decks.items():
            (folder / name).write_bytes(text.filled(values).encode(encoding))
            shutil.copymode(self.root / name, folder / name)
        for name, target in self._links.items():
            (folder / name).symlink_to(target, (self.root / name).is_dir())
        for name in self._folders:  # a write-protected template must not keep the solver out
            (folder / name).chmod((self.root / name).stat().st_mode | stat.S_IWUSR)


def read_deck(path: Path, samples: Samples) -> tuple[Text, str] | None:
    """The text and the encoding of a file, if it is text and has placeholders."""
    if not path.stat().st_size:
        return None
    # Mapped, since a mesh may be larger than the memory.
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        head = content[: decoding.HEAD_BYTES]
        wide = decoding.wide(head)
        if (not wide and 0 in head) or content.find("{{".encode(wide or "ascii")) < 0:
            return None
        if not (decoded := decoding.exactly(content[:])):
            return None
    source, encoding = decoded
    text = Text.parse(source, samples, str(path))
    for level in {value for name in text.names for value in samples[name]}:
        try:
            str(level).encode(encoding)
        except UnicodeEncodeError:
            raise InputError(
                f"{path} is in the encoding {encoding}, which lacks the letters of {level!r}; save "
                "it as UTF-8, or rename the level."
            ) from None
    return (text, encoding) if len(text.parts) > 1 else None
