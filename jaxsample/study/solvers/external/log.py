"""Reading a text file of any size from its end, where a solver's last word is."""

import os
from collections.abc import Iterator
from pathlib import Path

from jaxsample.study.solvers.external import decoding

_BLOCK_BYTES = 2**20
_OVERLAP_BYTES = 2**16  # so that every line, or a pattern's few lines, are whole in some block


def blocks(path: Path) -> Iterator[str]:
    """Overlapping stretches of whole lines, the last first."""
    with path.open("rb") as file:
        encoding = decoding.wide(file.read(decoding.HEAD_BYTES))
        size = end = file.seek(0, os.SEEK_END)
        while end > 0:
            start = max(0, end - _BLOCK_BYTES) // 4 * 4  # between two characters of UTF-32
            file.seek(start)
            text = decoding.readable(file.read(end - start), encoding)
            text = text.partition("\n")[2] if start else text
            yield text if end == size else text.rpartition("\n")[0]
            end = start and start + _OVERLAP_BYTES


def last_lines(path: Path, count: int) -> list[str]:
    if not path.exists():  # a solver may tidy up after itself
        return []
    return [line.strip() for line in next(blocks(path), "").rstrip().splitlines()[-count:]]


def ends(path: Path) -> str:
    """All of a short file, and the first and the last lines of a long one."""
    with path.open("rb") as file:
        head = file.read(2 * _OVERLAP_BYTES + 1)
    text = decoding.readable(head, decoding.wide(head[: decoding.HEAD_BYTES]))
    if len(head) <= 2 * _OVERLAP_BYTES:
        return text
    tail = next(blocks(path))[-_OVERLAP_BYTES:].partition("\n")[2]
    return text[:_OVERLAP_BYTES].rpartition("\n")[0] + "\n" + tail
