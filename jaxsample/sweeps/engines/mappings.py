"""Keeping a long sweep within Linux's limit on a process's memory mappings.

Every compiled kernel takes some, and the process crashes when there are none left.
"""

from pathlib import Path

from jaxsample.io.programs import program

_MAPPINGS, _LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")


def make_room() -> None:
    """Drop the compiled programs if over half of the mappings are taken."""
    try:
        crowded = 2 * _MAPPINGS.read_bytes().count(b"\n") > int(_LIMIT.read_text())
    except (OSError, ValueError):  # another system
        return
    if crowded:
        program.forget()
