"""How much memory this process and its children may use: the machine's, or a control group's.

Containers and batch systems set such limits, and kill what passes them.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

# By the type of file system: cgroup version 1, and version 2, which throttles above "high".
_LIMITS = {"cgroup": ("memory.limit_in_bytes",), "cgroup2": ("memory.max", "memory.high")}
_USUAL_MOUNTS = (("cgroup", "/", "/sys/fs/cgroup/memory"), ("cgroup2", "/", "/sys/fs/cgroup"))


def usable_memory(root: Path = Path("/")) -> int:
    """In bytes. `root` holds the folders proc and sys."""
    import psutil

    return min([psutil.virtual_memory().total, *_limits(root)])


def _limits(root: Path) -> Iterator[int]:
    """The limits of this process's group, and of every group around it, which bind it too."""
    groups = _groups(root)
    for kind, top, place in (*_USUAL_MOUNTS, *_mounts(root)):
        # A container may be shown only a part of the tree, from the group `top` down.
        group = groups.get(kind, PurePosixPath(top))
        below = group.relative_to(top) if group.is_relative_to(top) else PurePosixPath()
        for folder in (below, *below.parents):
            for name in _LIMITS[kind]:
                limit = "".join(_lines(root / place.lstrip("/") / folder / name)).strip()
                if limit.isdecimal():  # and not "max"
                    yield int(limit)


def _groups(root: Path) -> dict[str, PurePosixPath]:
    """This process's group in each version, from lines of number:controllers:path."""
    groups = {}
    for line in _lines(root / "proc/self/cgroup"):
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    return groups


def _mounts(root: Path) -> Iterator[tuple[str, str, str]]:
    """The type, top group and place of each mounted tree of groups. The format is in proc(5)."""
    for line in _lines(root / "proc/self/mountinfo"):
        mount, _, system = line.partition(" - ")
        if (kind := system.partition(" ")[0]) in _LIMITS:
            top, place = mount.split()[3:5]
            yield kind, top, place


def _lines(path: Path) -> list[str]:
    with contextlib.suppress(OSError):  # another system, or a group without that limit
        return path.read_text(errors="replace").splitlines()
    return []
