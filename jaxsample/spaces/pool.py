"""A pool: the given rows among which a study chooses."""

import base64
import functools
import hashlib
import io
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Int

from jaxsample.spaces.transform import Points

MAX_ROWS = 2**20


@dataclass(frozen=True, eq=False)
class Pool:
    """Its rows are distinct. `labels` are what the user calls them: numbers or strings."""

    rows: Points
    labels: np.ndarray

    @classmethod
    def of(cls, rows: Points, labels: np.ndarray) -> Self:
        """With the first of any rows that are equal."""
        firsts = np.sort(np.unique(_hashes(rows), return_index=True)[1])
        return cls(rows[firsts], labels[firsts])

    @classmethod
    def from_text(cls, text: str) -> Self:
        with np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False) as arrays:
            return cls(np.asarray(arrays["rows"], float), arrays["labels"])

    def as_text(self) -> str:
        np.savez(content := io.BytesIO(), rows=self.rows, labels=self.labels, allow_pickle=False)
        return base64.b64encode(content.getvalue()).decode()

    def __len__(self) -> int:
        return len(self.rows)

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Pool) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def only(self, kept: Any) -> Self:
        return type(self)(self.rows[kept], self.labels[kept])

    def find(self, x: Points) -> Int[np.ndarray, "n"]:
        """The number of each point's row, or −1."""
        hashes, order = self._index
        rows = order[np.searchsorted(hashes, _hashes(x)).clip(max=len(self) - 1)]
        return np.where(np.all(self.rows[rows] == x, axis=1), rows, -1)

    def has(self, x: Points) -> Bool[np.ndarray, "n"]:
        return self.find(x) >= 0

    @functools.cached_property
    def _digest(self) -> bytes:
        return hashlib.sha256(self.rows.tobytes() + self.labels.tobytes()).digest()

    @functools.cached_property
    def _index(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(hashes := _hashes(self.rows))
        return hashes[order], order


def _hashes(rows: Points) -> np.ndarray:
    """Sorting a million of these is much quicker than sorting the rows."""
    hashes = np.zeros(len(rows), np.uint64)
    for column in rows.T:
        hashes ^= (column + 0.0).view(np.uint64)  # −0 is 0
        for factor in (0x9E3779B97F4A7C15, 0xD1B54A32D192ED03):
            hashes = (hashes ^ hashes >> np.uint64(32)) * np.uint64(factor)
    return hashes
