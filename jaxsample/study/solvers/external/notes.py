"""What one run leaves for the study and for its other runs, which may be on other machines."""

import contextlib
import hashlib
import io
import logging
import os
import uuid
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxsample.io import arrays
from jaxsample.io.files import write_atomically


@dataclass(frozen=True)
class Notes:
    """Files in a folder that all the workers of a `study` see. Without one, nothing is kept."""

    folder: Path | None = None
    study: str = ""

    def warn(self, message: str) -> None:
        """Nobody reads a worker's own log, so the message waits for `announce`."""
        if self.folder:
            with contextlib.suppress(OSError):
                self.folder.mkdir(parents=True, exist_ok=True)
                path = self.folder / f"{self._key('')}-{uuid.uuid4().hex}.warning"
                return write_atomically(path, message.encode(errors="replace"))
        logging.getLogger("jaxsample").warning("%s", message)

    def announce(self, said: set[str]) -> None:
        """Log the waiting messages that have not been `said`, in the study's process."""
        for path in self.folder.glob(f"{self._key('')}-*.warning") if self.folder else ():
            with contextlib.suppress(OSError):  # another driver has taken it
                message = path.read_text("utf-8")
                path.unlink()
                if message not in said:
                    said.add(message)
                    logging.getLogger("jaxsample").warning("%s", message)

    def positions(self, name: str, offered: np.ndarray) -> np.ndarray:
        """Those of a curve in all runs: the first that were offered."""
        if not self.folder:
            return offered
        path = self.folder / f"{self._key(name)}.npy"
        if not path.exists():
            self.folder.mkdir(parents=True, exist_ok=True)
            np.save(content := io.BytesIO(), offered)
            write_atomically(draft := path.with_suffix(f".{uuid.uuid4().hex}"), content.getvalue())
            try:
                os.link(draft, path)  # which, unlike a rename, only one run can do
            except OSError:
                if not path.exists():  # a file system without links
                    draft.replace(path)
            draft.unlink(missing_ok=True)
        return offered if (kept := arrays.binary(path)) is None else kept

    def forget(self, name: str) -> None:
        if self.folder:
            (self.folder / f"{self._key(name)}.npy").unlink(missing_ok=True)

    def _key(self, name: str) -> str:
        return hashlib.sha256(repr((self.study, name)).encode()).hexdigest()[:16]
