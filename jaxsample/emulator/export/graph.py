"""A computation on the arrays of one point, in a few operations that any language can do.

Every value is a float64, truth values and integers too. The functions that make a node work out
at once whatever is constant, and skip what changes nothing.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

Shape = tuple[int, ...]
Move = tuple[int, int] | None  # an axis of the source and the step along it, or none: a repeat

IDENTITIES = {"add": 0.0, "multiply": 1.0, "maximum": -math.inf, "minimum": math.inf}

_NOT_IN_NUMPY = {"erf": special.erf, "erfc": special.erfc, "lgamma": special.gammaln}
_loop_numbers = itertools.count()


def _operator(function: str, reflected: bool = False) -> Callable[["Node", Any], "Node"]:
    return lambda a, b: apply(function, b, a) if reflected else apply(function, a, b)


@dataclass(eq=False)
class Node:
    """`op` is "input", "missing", or the function that makes it and explains its `detail`."""

    op: str
    shape: Shape
    args: tuple["Node", ...] = field(default=(), repr=False)
    detail: Any = None
    value: Any = field(default=None, repr=False)  # if it is the same at every point
    name: str | None = None  # what the traced source calls it

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __and__, __or__ = _operator("logical_and"), _operator("logical_or")

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def varies(self) -> bool:
        return self.value is None

    @property
    def is_padded(self) -> bool:
        return self.op == "concatenate" and self.args[-1].number == 0

    @property
    def number(self) -> float | None:
        """Its one value, if it has the same in every entry and at every point."""
        source = self.args[0] if self.op == "view" else self
        return float(source.value) if source.op == "constant" and not source.shape else None


def constant(given: Any) -> Node:
    if isinstance(given, Node):
        return given
    value = np.array(given, float, order="C", copy=None)
    if value.ndim and value.size and (value == value.flat[0]).all():
        return broadcast(constant(value.flat[0]), value.shape)
    return Node("constant", value.shape, value=value)


def full(shape: Shape, number: float) -> Node:
    return broadcast(constant(number), shape)


def iota(shape: Sequence[int], axis: int) -> Node:
    """Each entry's index along one axis."""
    return placed(constant(np.arange(shape[axis])), [axis], shape)


def view(source: Node, shape: Sequence[int], starts: Sequence[int], moves: Sequence[Move]) -> Node:
    """A slice, transpose and broadcast in one. It begins at `starts`, and each axis has a move."""
    shape, starts = tuple(map(int, shape)), [int(start) for start in starts]
    moves = [move if size > 1 else None for move, size in zip(moves, shape, strict=True)]
    if 0 in shape:
        return constant(np.empty(shape))
    if source.op == "view":
        inner, inner_moves = list(source.detail[0]), source.detail[1]
        for start, move in zip(starts, inner_moves, strict=True):
            if move:
                inner[move[0]] += start * move[1]
        moves = [m and (own := inner_moves[m[0]]) and (own[0], own[1] * m[1]) for m in moves]
        return view(source.args[0], shape, inner, moves)
    if source.op == "concatenate":
        axis, begin = source.detail, 0
        reach = sum(m[1] * (n - 1) for m, n in zip(moves, shape, strict=True) if m and m[0] == axis)
        for part in source.args:
            if all(0 <= starts[axis] + end - begin < part.shape[axis] for end in (0, reach)):
                starts[axis] -= begin
                return view(part, shape, starts, moves)
            begin += part.shape[axis]
    if shape == source.shape and all(m == (i, 1) or shape[i] == 1 for i, m in enumerate(moves)):
        return source
    if source.varies:
        return Node("view", shape, (source,), (tuple(starts), tuple(moves)))
    corner = source.value[(*(slice(start, None) for start in starts), ...)]
    if source.shape and not any(moves):
        return full(shape, corner.flat[0])
    strides = [source.value.strides[move[0]] * move[1] if move else 0 for move in moves]
    value = np.lib.stride_tricks.as_strided(corner, shape, strides, writeable=False)
    return Node("view", shape, (source,), (tuple(starts), tuple(moves)), value)


def placed(source: Node, axes: Iterable[int], shape: Sequence[int]) -> Node:
    """With its axes at these places of a shape, and repeated along the others."""
    moves = {place: (axis, 1) for axis, place in enumerate(axes) if source.shape[axis] > 1}
    return view(source, shape, [0] * source.ndim, [moves.get(i) for i in range(len(shape))])


def broadcast(source: Node, shape: Sequence[int]) -> Node:
    return placed(source, range(len(shape) - source.ndim, len(shape)), shape)


def permuted(source: Node, axes: Sequence[int]) -> Node:
    """With its axes in this order. Of one that is left out, the first entry is taken."""
    return view(source, [source.shape[i] for i in axes], [0] * source.ndim, [(i, 1) for i in axes])


def cropped(source: Node, shape: Sequence[int], starts: Sequence[int] | None = None) -> Node:
    return view(source, shape, starts or [0] * len(shape), [(i, 1) for i in range(len(shape))])


def cut(source: Node, axis: int, start: int, stop: int) -> Node:
    starts = replaced((0,) * source.ndim, axis, start)
    return cropped(source, replaced(source.shape, axis, stop - start), starts)


def replaced(shape: Shape, axis: int, size: int) -> Shape:
    return (*shape[:axis], size, *shape[axis + 1 :])


def reshape(source: Node, shape: Sequence[int]) -> Node:
    old, new = ([i for i, n in enumerate(sizes) if n != 1] for sizes in (source.shape, shape))
    if [source.shape[i] for i in old] == [shape[i] for i in new]:
        return placed(permuted(source, old), new, shape)
    if source.op == "reshape":
        return reshape(source.args[0], shape)
    if source.varies:
        return Node("reshape", tuple(shape), (source,))
    return constant(source.value.reshape(shape))


def _aligned(operands: Sequence[Any]) -> tuple[list[Node], Shape, Shape]:
    """Operands as numbers, or of one rank and without repeats; their shape so, and in full."""
    nodes = [constant(operand) for operand in operands]
    shape = np.broadcast_shapes(*(node.shape for node in nodes))

    def least(node: Node) -> Node:
        if node.number is not None:
            return constant(node.number)
        if (node := broadcast(node, shape)).op != "view":
            return node
        return cropped(node, [n if m else 1 for n, m in zip(shape, node.detail[1], strict=True)])

    nodes = [least(node) for node in nodes]
    return nodes, np.broadcast_shapes(*(node.shape for node in nodes)), shape


def apply(function: str, *operands: Any) -> Node:
    """An elementwise function, by NumPy's name for it."""
    args, least, shape = _aligned(operands)
    if not any(arg.varies for arg in args):
        compute = _NOT_IN_NUMPY.get(function) or getattr(np, function)
        with np.errstate(all="ignore"):
            return broadcast(constant(compute(*(arg.value for arg in args))), shape)
    if len(args) == 1 and args[0].is_padded:
        parts = [apply(function, part) for part in args[0].args]
        return broadcast(concatenate(parts, args[0].detail), shape)
    return broadcast(_shortcut(function, args) or Node("apply", least, (*args,), function), shape)


def _shortcut(function: str, args: list[Node]) -> Node | None:
    """The operand that is the result. A product with 0 is 0, though it might have been NaN."""
    match function, [arg.number for arg in args]:
        case ("add" | "subtract", [_, 0]) | ("multiply" | "divide", [_, 1]):
            return args[0]
        case ("multiply" | "divide" | "logical_and", [0, _]) | ("logical_and", [_, 1]):
            return args[0]
        case ("add", [0, _]) | ("multiply" | "logical_and", [1, _] | [_, 0]):
            return args[1]
        case "where", [float(condition), _, _]:
            return args[1 if condition else 2]
        case "where", [_, float(one), other] if one == other:
            return args[1]
    return None


def where(condition: Any, if_true: Any, if_false: Any) -> Node:
    return apply("where", condition, if_true, if_false)


def reduce(function: str, source: Node, axes: Iterable[int]) -> Node:
    """One of the `IDENTITIES`' functions, along some axes."""
    axes = sorted(map(int, axes))
    kept = [axis for axis in range(source.ndim) if axis not in axes]
    if not source.varies:
        ufunc = getattr(np, function)
        with np.errstate(all="ignore"):
            return constant(ufunc.reduce(source.value, tuple(axes), initial=IDENTITIES[function]))
    if all(source.shape[axis] == 1 for axis in axes):
        return permuted(source, kept)
    return Node("reduce", tuple(source.shape[i] for i in kept), (source,), (function, tuple(axes)))


def concatenate(parts: Sequence[Node], axis: int) -> Node:
    parts = [part for part in parts if part.shape[axis]] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    if not any(part.varies for part in parts):
        return constant(np.concatenate([part.value for part in parts], axis))
    shape = replaced(parts[0].shape, axis, sum(part.shape[axis] for part in parts))
    return Node("concatenate", shape, tuple(parts), axis)


def stack(parts: Sequence[Node], axis: int = 0) -> Node:
    return concatenate([reshape(p, (*p.shape[:axis], 1, *p.shape[axis:])) for p in parts], axis)


def take(source: Node, indices: Sequence[Any]) -> Node:
    """`source[indices]`, with an array for each axis. They must be within its shape."""
    shape = _aligned(indices)[2]
    moves = source.detail[1] if source.op == "view" else [size > 1 for size in source.shape]
    args, least, _ = _aligned([i if move else 0 for i, move in zip(indices, moves, strict=True)])
    if not any(arg.shape or arg.varies for arg in args):
        return view(source, shape, [arg.value for arg in args], [None] * len(shape))
    if not any(node.varies for node in (source, *args)):
        return broadcast(constant(source.value[(*(a.value.astype(int) for a in args),)]), shape)
    return broadcast(Node("take", least, (source, *args)), shape)


def loop(initial: Sequence[Node], step: Callable[[list[Node]], Sequence[Node]]) -> list[Node]:
    """Values that `step` changes for as long as the first of them is true.

    The loop's operands are the initial values, a "carry" that stands for each, and what a step
    makes of those. A "result" takes one value from it. An inner loop has a higher number.
    """
    number = next(_loop_numbers)
    carries = [Node("carry", node.shape, detail=(number, i)) for i, node in enumerate(initial)]
    whole = Node("loop", (), (*initial, *carries, *step(carries)), number)
    return [Node("result", node.shape, (whole,), i) for i, node in enumerate(initial)]


def parts_of(loop: Node) -> list[tuple[Node, Node, Node]]:
    """For each value of a loop: the initial one, the carry, and the next."""
    count = len(loop.args) // 3
    return [loop.args[i::count] for i in range(count)]  # type: ignore[misc]
