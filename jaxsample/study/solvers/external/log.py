"""Reading a text file of any size from its end, where a solver's last word is."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from jaxsample.io.tables.limits import MAX_BYTES
from jaxsample.study.solvers.attempt import RunFailed
from jaxsample.study.solvers.external import decoding

_BLOCK_BYTES = 2**20
_OVERLAP_BYTES = 2**16  # so that every line, or a pattern's few lines, are whole in some block
_WORD = re.compile(r"[a-cf-zA-CF-Z]")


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


def whole(path: Path) -> str:
    if path.stat().st_size > MAX_BYTES:
        raise RunFailed(f"{path.name} is over {MAX_BYTES // 2**20} MiB; give a pattern instead")
    content = path.read_bytes()
    return decoding.readable(content, decoding.wide(content[: decoding.HEAD_BYTES])).rstrip()


def abridged(path: Path) -> str:
    """All of a file, or the end of a huge one and the last words before that, such as a header."""
    if path.stat().st_size <= MAX_BYTES:
        return whole(path)
    stretches = blocks(path)
    tail = next(stretches)
    for block in stretches:
        if _WORD.search(block):
            return f"{block}\n{tail}"
    return tail
