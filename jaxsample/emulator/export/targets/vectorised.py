"""A graph as NumPy statements, in which whatever varies has a first axis over `n` points."""

import collections
import math
from collections.abc import Sequence

from jaxsample.emulator.export import graph, passes
from jaxsample.emulator.export.graph import Node
from jaxsample.emulator.export.targets import code
from jaxsample.emulator.export.targets.code import ATOM, POWER, PRODUCT, Code, call

SPECIAL = {"inf": "np.inf", "nan": "np.nan"}

_LONGEST = 44  # characters, of an expression that gets no name of its own
_METHODS = {"add": "sum", "multiply": "prod", "maximum": "max", "minimum": "min"}


class Statements:
    """`lines` compute the `results` from `x`, with `constants` by name, and hold `size` numbers."""

    def __init__(self, roots: Sequence[Node]) -> None:
        self.constants: dict[str, Node] = {}
        self.size = sum(node.size for node in passes.ordered(roots) if node.varies)
        self._blocks, self._names = passes.blocks(roots), code.Names()
        self._uses = collections.Counter(a for node in passes.ordered(roots) for a in node.args)
        self._uses.update(roots)
        self._known: dict[Node, Code] = {}
        self.lines = self._block(None)
        self.results = [self._for_each_point(root).text for root in roots]

    def _block(self, loop: int | None) -> list[str]:
        lines, nodes = [], self._blocks[loop]
        used_here = {arg for node in nodes if node.op != "loop" for arg in node.args}
        for node in nodes:
            if node.op == "loop":
                lines += self._loop(node)
            elif node.op != "carry":
                found = self._expression(node)
                is_short = len(found.text) <= _LONGEST
                is_free = found.text.isidentifier() or not node.varies
                if not (is_free or (is_short and self._uses[node] == 1 and node in used_here)):
                    lines.append(f"{(name := self._names.fresh(node))} = {found.text}")
                    found = Code(name)
                self._known[node] = found
        return lines

    def _loop(self, loop: Node) -> list[str]:
        """A point whose loop has ended keeps its values, while the others go on."""
        parts, lines, going = graph.parts_of(loop), [], self._names.fresh("going")
        for initial, carry, following in parts:
            if following is carry and initial.varies:
                self._known[carry] = self._known[initial]
            else:
                name = self._names.fresh("more" if carry is parts[0][1] else carry)
                lines.append(f"{name} = {self._for_each_point(initial).text}")
                self._known[carry] = Code(name)
        flag = self._known[parts[0][1]].text
        body = [f"{going} = {flag}", *self._block(loop.detail)]
        changed = [(carry, following) for _, carry, following in parts if following is not carry]
        body += ["(" + "".join(f"{self._known[carry].text}, " for carry, _ in changed) + ") = ("]
        for carry, following in changed:
            where = _indexed(Code(going), [":", *["None"] * carry.ndim])
            choice = call("np.where", where, self._known[following], self._known[carry])
            body.append(f"    {choice.text},")
        return [*lines, f"while {flag}.any():", *(f"    {line}" for line in [*body, ")"])]

    def _for_each_point(self, node: Node) -> Code:
        if node.varies:
            return self._known[node]
        if node.number is not None:
            return call("np.full", _shape(node.shape, True), code.number(node.number, SPECIAL))
        return call("np.broadcast_to", self._known[node], _shape(node.shape, True))

    def _expression(self, node: Node) -> Code:
        if node.op == "result":
            return self._known[graph.parts_of(node.args[0])[node.detail][1]]
        args = [self._known[arg] for arg in node.args]
        match node.op:
            case "input":
                return Code("x")
            case "constant" if node.number is not None:
                return code.number(node.number, SPECIAL)
            case "constant":
                self.constants[name := self._names.fresh(node)] = node
                return Code(name)
            case "view" if node.number is not None:
                return call("np.full", _shape(node.shape, False), args[0])
            case "view":
                return _view(node, args[0])
            case "apply":
                return _applied(node.detail, args)
            case "reshape":
                return _reshaped(args[0], node.shape)
            case "reduce":
                axes = tuple(axis + 1 for axis in node.detail[1])
                method = f"{args[0].within(ATOM)}.{_METHODS[node.detail[0]]}"
                return call(method, f"axis={axes[0] if len(axes) == 1 else axes}")
            case "contract":
                return _contracted(node, *args)
            case "concatenate":
                parts = ", ".join(self._for_each_point(arg).text for arg in node.args)
                return call("np.concatenate", f"[{parts}]", f"axis={node.detail + 1}")
        points = _indexed(Code("np.arange(n)"), [":", *["None"] * node.ndim])
        return call("_take", args[0], *[points] * node.args[0].varies, *args[1:])


def _applied(function: str, args: list[Code]) -> Code:
    if function == "square":
        return Code(f"{args[0].within(ATOM)}**2", POWER)
    library = "_" if function in ("erf", "erfc", "lgamma") else "np."
    return code.operation(function, args) or call(library + function, *args)


def _shape(shape: Sequence[int], for_each_point: bool) -> str:
    sizes = ["n"] * for_each_point + [*map(str, shape)]
    return f"({', '.join(sizes)}{',' * (len(sizes) == 1)})"


def _reshaped(array: Code, shape: Sequence[int]) -> Code:
    return call(f"{array.within(ATOM)}.reshape", "n", *map(str, shape))


def _contracted(node: Node, a: Code, b: Code) -> Code:
    (left, right), (shared, summed) = node.args, node.detail
    is_plain = (shared, summed) == (0, 1) and (right.ndim == 1 or left.ndim + right.ndim == 3)
    if is_plain and not right.varies:
        return Code(f"{a.within(PRODUCT)} @ {b.within(PRODUCT + 1)}", PRODUCT)
    stack, inner = math.prod(left.shape[:shared]), math.prod(left.shape[-summed:])
    if not right.varies:
        return _reshaped(call("_product", a, b, str(stack), str(inner)), node.shape)
    a, b = _reshaped(a, (stack, -1, inner)), _reshaped(b, (stack, inner, -1))
    return _reshaped(Code(f"{a.text} @ {b.text}", PRODUCT), node.shape)


def _indexed(array: Code, index: list[str]) -> Code:
    while index and index[-1] == ":":
        index = index[:-1]
    return Code(f"{array.within(ATOM)}[{', '.join(index)}]") if index else array


def _view(node: Node, array: Code) -> Code:
    (starts, moves), source, lead = node.detail, node.args[0], [":"] * node.varies
    index = list(map(str, starts))
    for (axis, step), size in ((m, n) for m, n in zip(moves, node.shape, strict=True) if m):
        start, stop = starts[axis], starts[axis] + step * size
        ends = (
            f"{start if start or step < 0 else ''}:{stop if 0 <= stop < source.shape[axis] else ''}"
        )
        index[axis] = ends + f":{step}" * (step != 1)
    order = [move[0] for move in moves if move]
    if order == sorted(order):
        array = _indexed(array, lead + _with_new_axes(index, moves, source.shape))
    else:
        array = _indexed(array, lead + index)
        axes = [0] * node.varies + [sorted(order).index(axis) + node.varies for axis in order]
        turned = ".T" if axes == [1, 0] else call(".transpose", *map(str, axes)).text
        spread = [":" if move else "None" for move in moves]
        array = _indexed(Code(array.within(ATOM) + turned), lead + spread)
    if any(size > 1 and not move for size, move in zip(node.shape, moves, strict=True)):
        return call("np.broadcast_to", array, _shape(node.shape, node.varies))
    return array


def _with_new_axes(
    index: list[str], moves: Sequence[graph.Move], shape: Sequence[int]
) -> list[str]:
    """An index with a None for each axis that has no move, unless one of length 1 is at hand."""
    merged, axis = [], 0
    for move in moves:
        if move:
            merged += index[axis : (axis := move[0] + 1)]
        elif axis < len(shape) and shape[axis] == 1:
            merged, axis = [*merged, ":"], axis + 1
        else:
            merged.append("None")
    return merged + index[axis:]
