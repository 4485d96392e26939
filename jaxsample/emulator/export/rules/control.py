"""Calls, branches and loops. Each rule is also given the function that translates a jaxpr."""

import functools
import os
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.extend.core import JaxprEqn

from jaxsample.emulator.export import graph
from jaxsample.emulator.export.graph import Node, apply, where
from jaxsample.emulator.export.rules.indexing import row

Inline = Callable[[Any, Sequence[Node]], list[Node]]

JAX_FOLDER = os.path.dirname(jax.__file__) + os.sep

_MOST_UNROLLED = 500  # equations, in all the turns of a loop together
_CALLS = {
    **dict.fromkeys(("jit", "pjit", "checkpoint", "remat", "remat2"), "jaxpr"),
    **dict.fromkeys(("closed_call", "core_call", "call", "named_call"), "call_jaxpr"),
    **dict.fromkeys(("custom_jvp_call", "custom_vjp_call"), "call_jaxpr"),
    "custom_vmap_call": "call",
}
_BITWISE: dict[str, Callable[[Node], Node]] = {  # JAX's functions that look at a float's bits
    "signbit": lambda x: (x < 0) | (1 / x < 0),
    "_ndtr": lambda x: apply("erfc", x * -(0.5**0.5)) / 2,
}


def _length(thing: Any) -> int:
    """The equations of a jaxpr, and those within them."""
    if isinstance(thing, tuple):
        return sum(map(_length, thing))
    return sum(1 + _length((*eqn.params.values(),)) for eqn in getattr(thing, "eqns", ()))


def _call(key: str, inline: Inline, eqn: JaxprEqn, *operands: Node) -> list[Node]:
    jaxpr = eqn.params[key]
    source = getattr(jaxpr, "jaxpr", jaxpr).debug_info
    if source.func_name in _BITWISE and (source.func_filename or "").startswith(JAX_FOLDER):
        return [_BITWISE[source.func_name](operands[-1])]
    return inline(jaxpr, operands)


def _expanded(inline: Inline, eqn: JaxprEqn, *operands: Node) -> list[Node]:
    """A primitive that JAX itself can write in terms of others."""
    primitive: Any = eqn.primitive
    expand = functools.partial(primitive.to_lojax, **eqn.params)
    return inline(jax.make_jaxpr(expand)(*(variable.aval for variable in eqn.invars)), operands)


def _linear_solve(inline: Inline, eqn: JaxprEqn, *operands: Node) -> list[Node]:
    lengths = eqn.params["const_lengths"]
    own = operands[lengths.matvec + lengths.vecmat :][: lengths.solve]
    return inline(eqn.params["jaxprs"].solve, [*own, *operands[sum(lengths) :]])


def _cond(inline: Inline, eqn: JaxprEqn, index: Node, *operands: Node) -> list[Node]:
    """Each branch is a loop of one turn or none, so that it is computed only if it is taken."""
    branches = eqn.params["branches"]
    if not index.varies:
        return inline(branches[int(index.value)], operands)
    # They pass through the loop, or else all that depends on them would be computed before it.
    varying = [operand for operand in operands if operand.varies]

    def once(branch: Any, carries: list[Node]) -> list[Node]:
        own = dict(zip(varying, carried := carries[1 : 1 + len(varying)], strict=True))
        return [graph.constant(False), *carried, *inline(branch, [own.get(o, o) for o in operands])]

    results = [graph.full(variable.aval.shape, 0) for variable in eqn.outvars]  # type: ignore[attr-defined]
    for number, branch in enumerate(branches):
        initial = [apply("equal", index, number), *varying, *results]
        results = graph.loop(initial, functools.partial(once, branch))[1 + len(varying) :]
    return results


def _while(inline: Inline, eqn: JaxprEqn, *operands: Node) -> list[Node]:
    test, body = eqn.params["cond_jaxpr"], eqn.params["body_jaxpr"]
    first = eqn.params["cond_nconsts"]
    last = first + eqn.params["body_nconsts"]

    def tested(state: Sequence[Node]) -> list[Node]:
        return [*inline(test, [*operands[:first], *state]), *state]

    def step(carries: list[Node]) -> list[Node]:
        return tested(inline(body, [*operands[first:last], *carries[1:]]))

    initial = carries = tested(operands[last:])
    if initial[0].shape:  # under `vmap`, a test for each lane
        return _lanes(initial, step)
    unrolled, length = 0, _length(body)
    while carries[0].number and unrolled <= _MOST_UNROLLED:
        carries = step(carries)
        unrolled += length * any(node.varies for node in carries)
    return (carries if carries[0].number == 0 else graph.loop(initial, step))[1:]


def _lanes(initial: list[Node], step: Callable[[list[Node]], list[Node]]) -> list[Node]:
    def with_any(carries: list[Node]) -> list[Node]:
        flags = carries[0]
        return [graph.reduce("add", where(flags, 1, 0), range(flags.ndim)) > 0, *carries]

    def advance(carries: list[Node]) -> list[Node]:
        flags, pairs = carries[1], zip(step(carries[1:]), carries[1:], strict=True)
        axes = range(flags.ndim)
        return with_any([where(graph.placed(flags, axes, o.shape), n, o) for n, o in pairs])

    return graph.loop(with_any(initial), advance)[2:]


def _scan(inline: Inline, eqn: JaxprEqn, *operands: Node) -> list[Node]:
    body, length, backwards = (eqn.params[key] for key in ("jaxpr", "length", "reverse"))
    # What is scanned over, or stacked, has one more axis outside the body than in it.
    scanned = sum(o.ndim > v.ndim for o, v in zip(operands, body.in_avals, strict=True))
    shapes = [variable.aval.shape for variable in eqn.outvars]  # type: ignore[attr-defined]
    carried = sum(s == v.shape for s, v in zip(shapes, body.out_avals, strict=True))
    last = len(operands) - scanned
    fixed, state = operands[: last - carried], list(operands[last - carried : last])

    def turn(index: Any, state: list[Node]) -> tuple[list[Node], list[Node]]:
        found = inline(body, [*fixed, *state, *(row(x, index) for x in operands[last:])])
        return found[:carried], found[carried:]

    blanks = [graph.full(shape, 0) for shape in shapes[carried:]]
    if not length:
        return state + blanks
    if length == 1 or length * _length(body) <= _MOST_UNROLLED or not _vary(operands):
        rows: list[list[Node]] = [[]] * length
        for index in range(length)[:: -1 if backwards else 1]:
            state, rows[index] = turn(index, state)
        return state + [graph.stack(column) for column in zip(*rows, strict=True)]

    def step(carries: list[Node]) -> list[Node]:
        count, stacks = carries[1], carries[2 + carried :]
        index = length - 1 - count if backwards else count
        state, rows = turn(index, carries[2 : 2 + carried])
        for i, (stack, own) in enumerate(zip(stacks, rows, strict=True)):
            stacks[i] = where(apply("equal", graph.iota(stack.shape, 0), index), own, stack)
        return [count + 1 < length, count + 1, *state, *stacks]

    return graph.loop([graph.constant(True), graph.constant(0), *state, *blanks], step)[2:]


def _vary(nodes: Sequence[Node]) -> bool:
    return any(node.varies for node in nodes)


RULES: dict[str, Callable[..., list[Node]]] = {
    **{name: functools.partial(_call, key) for name, key in _CALLS.items()},
    "call_hi_primitive": _expanded,
    "custom_linear_solve": _linear_solve,
    "cond": _cond,
    "while": _while,
    "scan": _scan,
}
