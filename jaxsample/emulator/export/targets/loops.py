"""A graph as loops over flat arrays, in the syntax that C and JavaScript have in common."""

import collections
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from jaxsample.emulator.export import graph, passes, products
from jaxsample.emulator.export.graph import Node, Shape
from jaxsample.emulator.export.targets import code, storage
from jaxsample.emulator.export.targets.code import CHOICE, COMPARISON, Code, call
from jaxsample.emulator.export.targets.storage import Array

Place = Mapping[str, int]  # a sum of multiples of some integer expressions; "" stands for 1

_MOST_LINES = 120  # of a function: compilers give up on long ones, or take long
_LOGICAL = {"logical_and": ("&&", code.BOTH), "logical_or": ("||", code.EITHER)}


@dataclass(frozen=True)
class Dialect:
    integer: str  # what declares a variable of this kind
    real: str
    whole: str  # the format of a cast to an integer
    special: Mapping[str, str]  # as `code.number` takes it
    library: str  # what comes before the name of a mathematical function
    renamed: Mapping[str, str]  # its functions that do not have NumPy's names
    helpers: Mapping[str, str]  # the source of those that it lacks
    constant_entry: Callable[[str, str, int], str] = "{}[{}]".format  # by name, index and size
    prefix: str = ""  # of all that is global
    argument: str = ""  # of each function


@dataclass
class Step:
    """Some lines, and the variable arrays that they use."""

    lines: list[str]
    arrays: dict[str, None] = field(default_factory=dict)


class Loops:
    """The `calls` of the `functions` compute the arrays named in `results` from the array "x"."""

    def __init__(self, roots: Sequence[Node], inputs: int, dialect: Dialect) -> None:
        self.arrays = {"x": Array(inputs, 0, 0)}
        self.constants: dict[str, np.ndarray] = {}
        self.functions: dict[str, Step] = {}
        self.helpers: dict[str, None] = {}
        self._dialect, self._names, self._blocks = dialect, code.Names(), passes.blocks(roots)
        self._stored, self._homes = storage.stored(roots), dict[Node, str]()
        self._now, self._used = 1, dict[str, None]()

        steps, self.results = self._block(None), []
        for root in roots:
            self.results.append(name := self._array("result", root.size))
            steps.append(self._copy(name, root.shape, root))
            self.arrays[name].last = math.inf
        self.calls = self._gathered(steps)

    def _array(self, named: Node | str, size: int) -> str:
        self.arrays[name := self._names.fresh(named)] = Array(size, self._now, self._now)
        return name

    def _entry(self, name: str, shape: Shape, index: Sequence[Place]) -> str:
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        flat = _text(_sum(zip(strides, index, strict=True)))
        if name in self.constants:
            return self._dialect.constant_entry(name, flat, math.prod(shape))
        self._used[name], self.arrays[name].last = None, self._now
        return f"{name}[{flat}]"

    def _step(self, lines: list[str]) -> Step:
        step, self._used, self._now = Step(lines, self._used), {}, self._now + 1
        return step

    def _gathered(self, steps: Iterable[Step]) -> list[str]:
        """Make functions of some steps, and give their calls."""
        calls, function = [], None
        for step in steps:
            if function is None or len(function.lines) + len(step.lines) > _MOST_LINES:
                name = self._dialect.prefix + self._names.fresh("stage")
                function = self.functions[name] = Step([])
                calls.append(f"{name}({self._dialect.argument});")
            function.lines += step.lines
            function.arrays |= step.arrays
        return calls

    def _block(self, loop: int | None) -> list[Step]:
        steps = []
        for node in self._blocks[loop]:
            if node.op == "input":
                self._homes[node] = "x"
            elif node.op == "result":
                self._homes[node] = self._homes[graph.parts_of(node.args[0])[node.detail][1]]
            elif node.op == "loop":
                steps += self._loop(node)
            elif node in self._stored:
                name = self._array(node, node.size)
                steps.append(self._computed(name, node))
                self._homes[node] = name
        return steps

    def _loop(self, loop: Node) -> list[Step]:
        before, parts = [], graph.parts_of(loop)
        for initial, carry, _ in parts:
            self._homes[carry] = self._array("more" if carry is parts[0][1] else carry, carry.size)
            before.append(self._copy(self._homes[carry], carry.shape, initial))
        start, body, moves = self._now, self._block(loop.detail), []
        for _, carry, following in parts:
            if following is not carry:  # none may change before all have been read
                body.append(
                    self._copy(name := self._array("next", carry.size), carry.shape, following)
                )
                self._homes[held := Node("carry", carry.shape)] = name
                moves.append((self._homes[carry], carry.shape, held))
        calls = self._gathered(body + [self._copy(*move) for move in moves])
        flag = self._entry(self._homes[parts[0][1]], (), [])
        for array in self.arrays.values():  # the next turn reads them again
            if array.first < start <= array.last:
                array.last = self._now
        return [*before, self._step(_braced(f"while ({flag})", calls))]

    def _for(self, shape: Shape, lines: list[str], first: int = 0) -> list[str]:
        """Within a loop over each axis, whose numbers go on from `first`."""
        for axis, size in reversed(list(enumerate(shape, first))):
            lines = self._range(axis, "0", str(size), lines) if size > 1 else lines
        return lines

    def _range(self, axis: int, start: str, stop: str, lines: list[str]) -> list[str]:
        i = _counter(axis)
        return _braced(f"for ({self._dialect.integer} {i} = {start}; {i} < {stop}; {i}++)", lines)

    def _copy(self, name: str, shape: Shape, source: Node) -> Step:
        return self._step(self._assigned(name, shape, source))

    def _assigned(self, name: str, shape: Shape, source: Node, starts: Shape = ()) -> list[str]:
        index = _index(source.shape)
        moved = [{**place, "": start} for place, start in zip(index, starts, strict=False)]
        line = f"{self._entry(name, shape, moved or index)} = {self._read(source, index).text};"
        return self._for(source.shape, [line])

    def _computed(self, name: str, node: Node) -> Step:
        if node.op == "concatenate":
            lines, start = [], 0
            for part in node.args:
                starts = graph.replaced((0,) * node.ndim, node.detail, start)
                lines += self._assigned(name, node.shape, part, starts)
                start += part.shape[node.detail]
            return self._step(lines)
        if node.op == "contract":
            return self._step(self._product(name, node))
        if node.op != "reduce":
            return self._copy(name, node.shape, node)
        (function, axes), source = node.detail, node.args[0]
        inner = tuple(source.shape[axis] for axis in axes)
        index = _index(node.shape + inner)
        order = [axis for axis in range(source.ndim) if axis not in axes] + list(axes)
        term = self._read(source, [index[order.index(axis)] for axis in range(source.ndim)])
        line = f"total = {self._applied(function, [Code('total'), term]).text};"
        return self._step(self._totals(name, node, function, self._for(inner, [line], node.ndim)))

    def _totals(self, name: str, node: Node, function: str, lines: list[str]) -> list[str]:
        start = code.number(graph.IDENTITIES[function], self._dialect.special).text
        target = self._entry(name, node.shape, _index(node.shape))
        lines = [f"{self._dialect.real} total = {start};", *lines, f"{target} = total;"]
        return self._for(node.shape, lines) if node.size > 1 else _braced("", lines)

    def _product(self, name: str, node: Node) -> list[str]:
        """A constant matrix is read in the order of its memory, and only where it is not 0."""
        (a, b), (shared, summed), last = node.args, node.detail, node.ndim - 1
        index = _index(node.shape + (inner := a.shape[-summed:]))
        labels = zip(node.args, products.labels_of(node), strict=False)
        factors = [self._read(arg, [index[label] for label in own]) for arg, own in labels]
        term = self._applied("multiply", factors).text
        if b.varies or summed > 1 or b.ndim != shared + 2:
            return self._totals(
                name, node, "add", self._for(inner, [f"total += {term};"], last + 1)
            )
        used = b.value.any(axis=tuple(range(shared)))
        if abs(b.value.strides[-2]) <= abs(b.value.strides[-1]):
            lines = self._range(last + 1, *_band(used.T, _counter(last)), [f"total += {term};"])
            return self._totals(name, node, "add", lines)
        line = f"{self._entry(name, node.shape, index[:-1])} += {term};"
        lines = self._range(last, *_band(used, _counter(last + 1)), [line])
        lines = self._for(node.shape[:-1], self._for(inner, lines, last + 1))
        return self._assigned(name, node.shape, graph.full(node.shape, 0)) + lines

    def _read(self, node: Node, index: Sequence[Place]) -> Code:
        """The expression for one entry. An axis of length 1 is broadcast."""
        if node.number is not None:
            return code.number(node.number, self._dialect.special)
        index = [place if size > 1 else {} for place, size in zip(index, node.shape, strict=True)]
        if node.op == "constant" and node not in self._homes:
            self._homes[node] = self._dialect.prefix + self._names.fresh(node)
            self.constants[self._homes[node]] = node.value
        if node in self._homes:
            return Code(self._entry(self._homes[node], node.shape, index))
        source = node.args[0]
        if node.op == "reshape":
            return Code(self._entry(self._homes[source], node.shape, index))
        if node.op == "view":
            places: list[Place] = [{"": start} for start in node.detail[0]]
            for move, place in zip(node.detail[1], index, strict=True):
                if move:
                    places[move[0]] = _sum([(1, places[move[0]]), (move[1], place)])
            return self._read(source, places)
        if node.op == "apply":
            return self._applied(node.detail, [self._read(arg, index) for arg in node.args])
        return self._read(source, [self._whole(arg, index) for arg in node.args[1:]])

    def _whole(self, node: Node, index: Sequence[Place]) -> Place:
        if node.number is not None:
            return {"": int(node.number)}
        return {self._dialect.whole.format(self._read(node, index).within(code.ATOM)): 1}

    def _applied(self, function: str, args: list[Code]) -> Code:
        dialect = self._dialect
        if function == "where":
            condition, one, other = (arg.within(COMPARISON) for arg in args)
            return Code(f"{condition} ? {one} : {other}", CHOICE)
        if function == "logical_not":
            return Code(f"!{args[0].within(code.ATOM)}", code.BOTH)
        if function in _LOGICAL:
            symbol, binding = _LOGICAL[function]
            return Code(f" {symbol} ".join(arg.within(COMPARISON) for arg in args), binding)
        if function in dialect.helpers:
            self.helpers[function] = None
            return call(dialect.prefix + function, *args)
        name = dialect.renamed.get(function, function.replace("arc", "a"))
        return code.operation(function, args) or call(dialect.library + name, *args)


def _band(used: np.ndarray, row: str) -> tuple[str, str]:
    """The columns of a matrix, in some row, between which are all that are used."""
    rows, width = np.flatnonzero(used.any(axis=1)), used.shape[1]
    below = int((used.argmax(axis=1)[rows] - rows).min(initial=width))
    above = int((width - used[:, ::-1].argmax(axis=1)[rows] - rows).max(initial=-len(used)))
    start, stop = (_text({row: 1, "": offset}) for offset in (below, above))
    if below < 0:
        start = "0" if len(used) + below <= 1 else f"({start} > 0 ? {start} : 0)"
    if len(used) - 1 + above > width:
        stop = str(width) if above >= width else f"({stop} < {width} ? {stop} : {width})"
    return start, stop


def _counter(axis: int) -> str:
    return "ijklm"[axis] if axis < 5 else f"i{axis}"


def _index(shape: Shape) -> list[Place]:
    return [{_counter(axis): 1} if size > 1 else {} for axis, size in enumerate(shape)]


def _sum(terms: Iterable[tuple[int, Place]]) -> Place:
    total: dict[str, int] = collections.defaultdict(int)
    for factor, place in terms:
        for term, multiple in place.items():
            total[term] += factor * multiple
    return total


def _text(place: Place) -> str:
    terms = [t if m == 1 else f"{m} * {t}" for t, m in place.items() if t and m]
    terms += [str(place.get("", 0))] if place.get("") or not terms else []
    return " + ".join(terms).replace("+ -", "- ")


def _braced(opening: str, lines: list[str]) -> list[str]:
    indented = [f"    {line}" for line in lines]
    if opening and len(lines) == 1:
        return [opening, *indented]
    return [f"{opening} {{".lstrip(), *indented, "}"]
