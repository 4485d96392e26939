"""Stored files: written so that a crash leaves the old version or the new, and versioned."""

import contextlib
import io
import json
import os
import shutil
import stat
import uuid
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxsample.errors import InputError

_DAMAGE = (
    *(OSError, EOFError, zipfile.BadZipFile, zlib.error),
    *(ValueError, LookupError, TypeError, AttributeError),
)


def write_atomically(path: Path, content: bytes) -> None:
    """Replace `path` with `content`, which is on the disk when this returns."""
    path = path.resolve()  # write through a link, rather than over it
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            sync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def write_all(folder: Path, files: Mapping[str, bytes]) -> list[Path]:
    """Write files by name into a folder, which is made if need be, and list them.

    They can all be made again, so one that cannot be replaced is only left out, with a warning:
    Windows refuses while a program such as Excel has it open.
    """
    folder.mkdir(parents=True, exist_ok=True)
    written = []
    for name, content in files.items():
        try:
            write_atomically(folder / name, content)
        except PermissionError:
            if not os.access(folder, os.W_OK):
                raise
            warnings.warn(
                f"{folder / name} could not be replaced, and may be out of date. If it is open in "
                "Excel or another program, close it and repeat this; no run is lost.",
                stacklevel=2,
            )
        else:
            written.append(folder / name)
    return written


def sync(descriptor: int) -> None:
    """Wait until an open file is on the disk. On macOS, `fsync` stops at the drive's cache."""
    with contextlib.suppress(ImportError, AttributeError, OSError):  # not every volume can
        import fcntl

        fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)  # type: ignore[attr-defined]
        return
    os.fsync(descriptor)


def sync_folder(folder: Path) -> None:
    """Make new names in a folder durable, where the system can: Windows cannot."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


def check_format(path: Path, header: object, kind: str, newest: int) -> None:
    """Refuse a file whose header names another format, or a version yet to come."""
    fields = header if isinstance(header, dict) else {}
    version = fields.get("version")
    if fields.get("format") != kind or not isinstance(version, int):
        raise InputError(f"{path} is not in the format {kind}; check the path.")
    if version > newest:
        raise InputError(
            f"{path} has format version {version}, and this jaxsample reads up to {newest}; "
            "upgrade jaxsample."
        )


def write_archive(path: Path, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Store a JSON header and some arrays as one `.npz` file, without pickles."""
    content = io.BytesIO()
    np.savez_compressed(content, header=json.dumps(header), allow_pickle=False, **arrays)
    write_atomically(path, content.getvalue())


@contextlib.contextmanager
def read_archive(
    path: Path, kind: str, newest: int, remedy: str
) -> Iterator[tuple[dict[str, Any], Mapping[str, np.ndarray]]]:
    """The header and arrays of `write_archive`. Errors in using them count as damage too."""
    try:
        with np.load(path, allow_pickle=False) as file:
            header = json.loads(str(file["header"]))
            check_format(path, header, kind, newest)
            yield header, file
    except InputError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"Cannot read {path} ({error.strerror}); check the path.") from None
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged, or not in the format {kind}; {remedy}.") from error


def user_cache() -> Path | None:
    """jaxsample's part of the user's cache folder, if it is private."""
    import platformdirs

    return private_folder(platformdirs.user_cache_path("jaxsample", appauthor=False))


def trim_cache(folder: Path, most_bytes: int = 2**30) -> None:
    """Delete the files that have gone unused for longest, until the rest fit."""
    found, total = [], 0
    for path in folder.glob("*"):
        with contextlib.suppress(OSError):  # another process may be trimming it too
            if stat.S_ISREG((status := path.stat()).st_mode):
                found.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    for _, size, path in sorted(found, reverse=True):
        if (total := total + size) > most_bytes:
            with contextlib.suppress(OSError):
                path.unlink()


def private_folder(folder: Path) -> Path | None:
    """The folder, made if need be, unless someone else could plant code in it."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return None
    if hasattr(os, "getuid") and (
        status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    ):
        return None
    return folder
