"""Locks between processes, which a process that dies gives up, on any file system.

It imports little, since the supervisor of every run needs it.
"""

import contextlib
import functools
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import filelock

_LEASE_SECONDS = 30.0  # the holder renews it three times as often


def lock_at(path: Path) -> filelock.BaseFileLock:
    """The system's own lock, or a lease where it has none, as on Lustre without `flock`.

    There, filelock would use a marker file, which stays for good if another machine left it.
    """
    folder = next(parent for parent in path.absolute().parents if parent.is_dir())
    if _has_locks(folder):
        return filelock.FileLock(path, thread_local=False)
    return _Lease(path, lease_duration=_LEASE_SECONDS, thread_local=False)


def is_held(path: Path) -> bool:
    try:
        with lock_at(path).acquire(blocking=False):
            return False
    except filelock.Timeout:
        return True


@functools.cache
def _has_locks(folder: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    with contextlib.suppress(OSError), tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:  # each file system has its own number for it
            return False
    return True


class _Lease(filelock.SoftFileLease):
    """filelock ends a lease only for someone who waits it out, and a mere try does not."""

    def acquire(self, *arguments: Any, **options: Any) -> Any:
        path = Path(self.lock_file)
        with contextlib.suppress(OSError):
            if not self.is_locked and _now(path.parent) - path.stat().st_mtime > _LEASE_SECONDS:
                path.unlink()
        return super().acquire(*arguments, **options)


def _now(folder: Path) -> float:
    """By the file server's clock, which may not be this machine's."""
    with tempfile.TemporaryFile(dir=folder) as file:
        return os.fstat(file.fileno()).st_mtime
