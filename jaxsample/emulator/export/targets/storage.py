"""Which values of a graph get an array when it is written as loops, and where those lie."""

import collections
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from jaxsample.emulator.export import passes
from jaxsample.emulator.export.graph import Node

_MOST_FUSED = 10  # operations in one expression
_ENTRYWISE = ("apply", "take")


@dataclass
class Array:
    """It is in use from one step to another."""

    size: int
    first: int
    last: float


def stored(roots: Sequence[Node]) -> set[Node]:
    """Apart from the input, the constants and a loop's values, which always have an array.

    An entry that is read only once is computed where it is read.
    """
    nodes, found = passes.ordered(roots), set()
    reads = collections.Counter(roots)  # of an entry: 2 stands for any more than 1
    for node in reversed(nodes):
        is_shared = node.op in _ENTRYWISE and reads[node] > 1
        if is_shared or node.op in ("reduce", "contract", "concatenate"):
            found.add(node)
        if node.op == "reshape" and node.args[0].op in ("view", *_ENTRYWISE):
            found.add(node.args[0])
        passed_on = reads[node] if node.op == "view" and node not in found else 1
        for arg in node.args:
            reads[arg] += 2 if _repeats(node, arg) else passed_on
    fused: dict[Node, int] = {}
    for node in nodes:
        fused[node] = (node.op != "view") + sum(fused[arg] for arg in node.args)
        if node.op in _ENTRYWISE and fused[node] >= _MOST_FUSED:
            found.add(node)
        if node in found or node.op not in ("view", *_ENTRYWISE):
            fused[node] = 0
    return found


def _repeats(node: Node, arg: Node) -> bool:
    """Whether it may read an entry of this operand several times."""
    if node.op == "contract":
        return arg.size < node.size * math.prod(node.args[0].shape[-node.detail[1] :])
    return node.op in ("take", "loop") or (node.op != "concatenate" and arg.size < node.size)


def offsets(arrays: Mapping[str, Array]) -> dict[str, int]:
    """Places in one block of memory: for each array, the first gap among those still in use."""
    found: dict[str, int] = {}
    in_use: list[str] = []
    for name, array in arrays.items():
        in_use = sorted((n for n in in_use if arrays[n].last >= array.first), key=found.__getitem__)
        start = 0
        for other in in_use:
            if found[other] - start >= array.size:
                break
            start = found[other] + arrays[other].size
        found[name] = start
        in_use.append(name)
    return found
