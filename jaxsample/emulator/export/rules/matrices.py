"""Triangular solves, and Cholesky and LU factors, of one matrix or of a stack of them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax.extend.core import JaxprEqn
from scipy.linalg import solve_triangular

from jaxsample.emulator.export import graph
from jaxsample.emulator.export.graph import Node, apply, where
from jaxsample.emulator.export.products import contract
from jaxsample.emulator.export.rules.arithmetic import first_best
from jaxsample.emulator.export.rules.indexing import window


def _transposed(x: Node) -> Node:
    return graph.permuted(x, [*range(x.ndim - 2), x.ndim - 1, x.ndim - 2])


def _product(a: Node, b: Node) -> Node:
    stacks = list(range(a.ndim - 2))
    return contract(a, b, ([*stacks, *"ij"], [*stacks, *"jk"], [*stacks, *"ik"]))


def _row(x: Node, index: Node) -> Node:
    """As a matrix of one row."""
    starts = [index if axis == x.ndim - 2 else graph.constant(0) for axis in range(x.ndim)]
    return window(x, starts, graph.replaced(x.shape, x.ndim - 2, 1))


def _column(x: Node, index: Node) -> Node:
    return _transposed(_row(_transposed(x), index))


def _in_turn(count: int, step: Callable[[Node, Node], Node], state: Node) -> Node:
    def advance(carries: list[Node]) -> list[Node]:
        _, turn, state = carries
        return [turn + 1 < count, turn + 1, step(turn, state)]

    return graph.loop([graph.constant(True), graph.constant(0), state], advance)[2]


def _solve(eqn: JaxprEqn, a: Node, b: Node) -> Node:
    lower, unit, on_left = (eqn.params[key] for key in ("lower", "unit_diagonal", "left_side"))
    if eqn.params["transpose_a"] == on_left:
        a, lower = _transposed(a), not lower
    b, size = b if on_left else _transposed(b), a.shape[-1]
    rows = graph.iota(b.shape, b.ndim - 2)

    def substitute(turn: Node, x: Node) -> Node:
        index = turn if lower else size - 1 - turn
        column, own = _column(a, index), _row(x, index)
        own = own if unit else own / _row(column, index)
        is_open = rows > index if lower else rows < index
        return where(is_open, x - column * own, where(apply("equal", rows, index), own, x))

    if a.varies:
        x = _in_turn(size, substitute, b)
    else:  # a product with the inverse is far faster for many points
        options = {"lower": lower, "unit_diagonal": unit, "check_finite": False}
        matrices = a.value.reshape(-1, size, size)
        inverses = [solve_triangular(each, np.eye(size), **options) for each in matrices]
        x = _product(graph.constant(np.reshape(inverses, a.shape)), b)
    return x if on_left else _transposed(x)


def _cholesky(eqn: JaxprEqn, a: Node) -> Node:
    """A column at a time, whose outer product is taken off the rest."""
    rows, columns = (graph.iota(a.shape, axis) for axis in (a.ndim - 2, a.ndim - 1))

    def eliminate(index: Node, x: Node) -> Node:
        column = _column(x, index)
        column /= apply("sqrt", _row(column, index))
        done = where(apply("equal", columns, index), column, x)
        return where(columns > index, x - column * _transposed(column), done)

    return where(rows >= columns, _in_turn(a.shape[-1], eliminate, a), 0)


def _lu(eqn: JaxprEqn, a: Node) -> list[Node]:
    """With partial pivoting. Two more columns hold the permutation, and the pivots."""
    height, width = a.shape[-2:]
    down, across, narrow = a.ndim - 2, a.ndim - 1, (*a.shape[:-1], 1)
    a = graph.concatenate([a, graph.iota(narrow, down), graph.full(narrow, 0)], across)
    rows, columns = graph.iota(narrow, down), graph.iota(a.shape, across)

    def eliminate(index: Node, x: Node) -> Node:
        sizes = where(rows >= index, apply("abs", _column(x, index)), -1)
        pivot = graph.reshape(first_best("maximum", sizes, down), (*a.shape[:-2], 1, 1))
        is_here, is_pivot = apply("equal", rows, index), apply("equal", rows, pivot)
        swapped = where(is_here, pivot, where(is_pivot, index, rows))
        swapped = graph.take(
            x, [swapped if i == down else graph.iota(a.shape, i) for i in range(a.ndim)]
        )
        x = where(columns <= width, swapped, where(is_here, pivot, x))
        factors = where(rows > index, _column(x, index) / _row(_column(x, index), index), 0)
        rest = where((columns > index) & (columns < width), x - factors * _row(x, index), x)
        return where(apply("equal", columns, index) & (rows > index), factors, rest)

    done = _in_turn(min(height, width), eliminate, a)
    order, pivots = (graph.cut(done, across, i, i + 1) for i in (width, width + 1))
    pivots = graph.cut(pivots, down, 0, min(height, width))
    vectors = (graph.permuted(each, range(across)) for each in (pivots, order))
    return [graph.cut(done, across, 0, width), *vectors]


RULES: dict[str, Callable[..., Any]] = {
    "triangular_solve": _solve,
    "cholesky": _cholesky,
    "lu": _lu,
}
