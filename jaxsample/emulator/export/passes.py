"""Going through a whole graph: to order it, and to leave out what is repeated or unused."""

import collections
import dataclasses
import hashlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from jaxsample.emulator.export import graph, products
from jaxsample.emulator.export.graph import Node, Shape


def ordered(roots: Iterable[Node], skip: Callable[[Node], Any] = lambda _: False) -> list[Node]:
    """All that the roots need, each after its operands. Graphs are too deep for recursion."""
    found, seen, pending = [], set(), [(root, False) for root in roots][::-1]
    while pending:
        node, is_ready = pending.pop()
        if is_ready:
            found.append(node)
        elif node not in seen and not skip(node):
            seen.add(node)
            pending += [(node, True), *((arg, False) for arg in reversed(node.args))]
    return found


def blocks(roots: Sequence[Node]) -> dict[int | None, list[Node]]:
    """The nodes in order, by the number of the innermost loop in which they change, or None."""
    within: dict[Node, frozenset[int]] = {}
    found = collections.defaultdict(list)
    for node in ordered(roots):
        loops = frozenset().union(*(within[arg] for arg in node.args))
        if node.op == "carry":
            loops = frozenset(node.detail[:1])
        within[node] = loops - {node.detail} if node.op == "loop" else loops
        found[max(within[node], default=None)].append(node)
    return found


def simplified(roots: Sequence[Node]) -> list[Node]:
    return _shared(_trimmed(_shared(roots)))


def _shared(roots: Sequence[Node]) -> list[Node]:
    """With one node for all that are alike."""
    first: dict[Any, Node] = {}
    new: dict[Node, Node] = {}
    for node in ordered(roots):
        args = tuple(new[arg] for arg in node.args)
        detail = hashlib.sha256(node.value).digest() if node.op == "constant" else node.detail
        key = node.op, node.shape, args, detail
        new[node] = first.setdefault(key, dataclasses.replace(node, args=args))
    return [new[root] for root in roots]


def _trimmed(roots: Sequence[Node]) -> list[Node]:
    """With each node cut off where its last entry is used, which does away with padding."""
    nodes, needed = ordered(roots), {root: root.shape for root in roots}
    for node in reversed(nodes):
        if node in needed:
            for arg, shape in _needs(node, needed[node]):
                needed[arg] = tuple(map(max, shape, needed.get(arg, shape)))
    new: dict[Node, Node] = {}
    for node in filter(needed.__contains__, nodes):
        args = [graph.cropped(new[arg], shape) for arg, shape in _needs(node, needed[node])]
        new[node] = _rebuilt(node, needed[node], args)
        name_all([new[node]], node.name)
    return [new[root] for root in roots]


def name_all(roots: Iterable[Node], name: str | None) -> None:
    """Give a name to the roots, and to what they need, unless they have one."""
    for node in ordered(roots, skip=lambda node: node.name):
        node.name = name or "value"


def _needs(node: Node, shape: Shape) -> list[tuple[Node, Shape]]:
    """How much of each operand it takes to compute this much of a node."""
    args = node.args
    match node.op:
        case "apply" | "take":
            each = [(arg, tuple(map(min, arg.shape, shape))) for arg in args]
            return each if node.op == "apply" else [(args[0], args[0].shape), *each[1:]]
        case "view":
            ends = [start + 1 for start in node.detail[0]]
            for move, size in zip(node.detail[1], shape, strict=True):
                if move:
                    ends[move[0]] += max(0, move[1] * (size - 1))
            return [(args[0], tuple(ends))]
        case "reduce":
            kept, whole = iter(shape), enumerate(args[0].shape)
            return [(args[0], tuple(n if i in node.detail[1] else next(kept) for i, n in whole))]
        case "contract":
            (a, b), (shared, summed) = args, node.detail
            own, inner = a.ndim - summed, a.shape[-summed:]
            return [(a, shape[:own] + inner), (b, shape[:shared] + inner + shape[own:])]
        case "concatenate":
            parts, left = [], shape[axis := node.detail]
            for arg in args:
                if left > 0:
                    parts.append((arg, graph.replaced(shape, axis, min(left, arg.shape[axis]))))
                left -= arg.shape[axis]
            return parts
    return [(arg, arg.shape) for arg in args]


def _rebuilt(node: Node, shape: Shape, args: list[Node]) -> Node:
    match node.op:
        case "constant":
            return graph.constant(graph.cropped(node, shape).value)
        case "apply":
            return graph.broadcast(graph.apply(node.detail, *args), shape)
        case "take":
            return graph.broadcast(graph.take(args[0], args[1:]), shape)
        case "view":
            return graph.view(args[0], shape, *node.detail)
        case "reshape":
            return graph.reshape(args[0], node.shape)
        case "reduce":
            return graph.reduce(node.detail[0], args[0], node.detail[1])
        case "contract":
            return products.contract(args[0], args[1], products.labels_of(node))
        case "concatenate":
            return graph.concatenate(args, node.detail)
    return dataclasses.replace(node, args=tuple(args))
