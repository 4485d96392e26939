"""What ledgers on disk share: locks between processes, and space kept for a full disk."""

import contextlib
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

from filelock import BaseFileLock, Timeout

from jaxsample.io.locks import lock_at
from jaxsample.spaces.runs import Run
from jaxsample.spaces.space import Space
from jaxsample.study.records.array_folder import ArrayFolder
from jaxsample.study.records.ledger import Ledger

_RESERVE_BYTES = 2**18
_RESERVED_RUNS = 8  # whose arrays it has room for too
_MOST_RESERVED = 2**21  # values, for each of those runs


class FileLedger(Ledger):
    """Its working files are in a hidden folder beside `path`.

    A process that dies gives up its locks.
    """

    def __init__(self, path: Path, space: Space, outputs: tuple[str, ...] | None) -> None:
        super().__init__(space, outputs)
        self.path = path.resolve()
        self.workspace = workspace_of(path)
        self._lock = lock_at(self.workspace / "lock")
        self._claims: dict[tuple[float, ...], BaseFileLock] = {}
        self._reserve = self.workspace / "reserve"
        self._arrays = ArrayFolder(self.path)
        self._expects_gradients = False

    def make_room_for_gradients(self) -> None:
        self._expects_gradients = True

    def _catch_up(self) -> None:
        """Read what others have written."""
        raise NotImplementedError

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        with self._threads:
            outermost = not self._lock.is_locked
            with self._lock:
                if outermost:
                    self._catch_up()
                yield

    def runs(self) -> list[Run]:
        with self._threads:  # a reader takes no file lock, so that a read-only study opens
            if not self._lock.is_locked:
                self._catch_up()
            return super().runs()

    def claim(self, x: tuple[float, ...]) -> bool:
        # Of nine digits, so that the claim outlasts a spreadsheet's rounding of the row.
        name = hashlib.sha256(" ".join(f"{v:.8e}" for v in x).encode()).hexdigest()[:16]
        lock = lock_at(self.workspace / f"claim-{name}")
        with self._threads, self._lock:
            try:
                lock.acquire(blocking=False)
            except Timeout:
                return False
            self._claims[x] = lock
            return True

    def release(self, x: tuple[float, ...]) -> None:
        with self._threads, self._lock:
            if lock := self._claims.pop(x, None):
                lock.release()
                with contextlib.suppress(OSError):  # on Windows, while another process tries it
                    Path(lock.lock_file).unlink()

    @contextlib.contextmanager
    def driving(self) -> Iterator[None]:
        self.workspace.mkdir(exist_ok=True)
        width = sum(self.outputs.sizes.values()) if self.outputs else 0
        width = min(width * (1 + self.space.dim * self._expects_gradients), _MOST_RESERVED)
        try:
            # Random bytes, which a compressing file system cannot shrink. Without room for them
            # there may still be room for results.
            with contextlib.suppress(OSError):
                self._reserve.write_bytes(os.urandom(_RESERVE_BYTES + _RESERVED_RUNS * 8 * width))
            yield
        finally:
            self.free_reserve()

    def free_reserve(self) -> None:
        with contextlib.suppress(OSError):
            self._reserve.unlink()


def workspace_of(path: Path) -> Path:
    path = path.resolve()
    return path.with_name(f".{path.name}.jaxsample")
