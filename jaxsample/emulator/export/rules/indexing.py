"""Primitives that read or write at computed places. All of them come down to `graph.take`."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import JaxprEqn

from jaxsample.emulator.export import graph
from jaxsample.emulator.export.graph import Node, Shape, apply, where
from jaxsample.emulator.export.rules.arithmetic import precedes
from jaxsample.emulator.export.rules.layout import shape_of

_Mode = jax.lax.GatherScatterMode
_JOINS = {"add": "add", "sub": "add", "mul": "multiply", "max": "maximum", "min": "minimum"}


def _clamped(index: Node, last: int) -> Node:
    """NaN becomes 0, so that nothing is ever read outside an array."""
    return where(index > 0, apply("minimum", index, last), 0) if last else index * 0


def window(source: Node, starts: Sequence[Node], shape: Shape) -> Node:
    """A dynamic slice."""
    starts = [_clamped(s, n - own) for s, n, own in zip(starts, source.shape, shape, strict=True)]
    if not any(start.varies for start in starts):
        return graph.cropped(source, shape, [start.value for start in starts])
    return graph.take(source, [start + graph.iota(shape, i) for i, start in enumerate(starts)])


def _update_window(eqn: JaxprEqn, x: Node, update: Node, *starts: Node) -> Node:
    if not update.size:
        return x
    inside, indices = graph.constant(True), []
    for axis, (start, size) in enumerate(zip(starts, update.shape, strict=True)):
        offset = graph.iota(x.shape, axis) - _clamped(start, x.shape[axis] - size)
        inside &= (offset >= 0) & (offset < size)
        indices.append(_clamped(offset, size - 1))
    return where(inside, graph.take(update, indices), x)


def _places(
    numbers: Sequence[Sequence[int]], whole: Shape, starts: Node, shape: Shape
) -> tuple[list[Node], Node]:
    """For each entry of some windows: its indices in the whole, and whether that window fits.

    `numbers` are the dimension numbers of a gather or a scatter, which are in the same order.
    """
    window_axes, collapsed, indexed, batched, their_batches = map(list, numbers)
    batch_axes = [axis for axis in range(len(shape)) if axis not in window_axes]
    indices, fits, own_axes = [], graph.constant(True), iter(window_axes)
    for axis, size in enumerate(whole):
        if axis in batched:
            indices.append(graph.iota(shape, batch_axes[their_batches[batched.index(axis)]]))
            continue
        own = None if axis in collapsed else next(own_axes)
        index = graph.full(shape, 0) if own is None else graph.iota(shape, own)
        if axis in indexed:
            column, last = indexed.index(axis), size - (1 if own is None else shape[own])
            start = graph.cut(starts, starts.ndim - 1, column, column + 1)
            start = graph.placed(graph.reshape(start, starts.shape[:-1]), batch_axes, shape)
            fits &= (start >= 0) & (start <= last)
            index += _clamped(start, last)
        indices.append(index)
    return indices, fits


def _gather(eqn: JaxprEqn, x: Node, starts: Node) -> Node:
    indices, fits = _places(eqn.params["dimension_numbers"], x.shape, starts, shape_of(eqn))
    taken = graph.broadcast(graph.take(x, indices), shape_of(eqn))
    if eqn.params["mode"] == _Mode.FILL_OR_DROP:
        return where(fits, taken, float(eqn.params["fill_value"]))
    return taken


def _scatter(kind: str | None, eqn: JaxprEqn, x: Node, starts: Node, updates: Node) -> Node:
    if kind is None and eqn.params["update_jaxpr"] is not None:  # x.at[...].apply
        raise NotImplementedError
    if not updates.size:
        return x
    indices, fits = _places(eqn.params["dimension_numbers"], x.shape, starts, updates.shape)
    targets = graph.full(updates.shape, 0)
    for index, size in zip(indices, x.shape, strict=True):
        targets = targets * size + index
    if eqn.params["mode"] != _Mode.CLIP:
        targets = where(fits, targets, -1)
    targets, updates = (graph.reshape(each, [updates.size]) for each in (targets, updates))
    updates = apply("negative", updates) if kind == "sub" else updates
    # Each entry of x has a row, which lists the updates that may land on it.
    rows = (*x.shape, updates.size)
    if targets.varies:
        entries = graph.constant(np.arange(x.size).reshape(*x.shape, 1))
        landing = where(apply("equal", entries, targets), graph.iota(rows, x.ndim), -1)
    else:
        landing = graph.constant(_landing(targets.value.astype(int), x.size).reshape(*x.shape, -1))
    if kind is None:
        last = graph.reduce("maximum", landing, [x.ndim])
        return where(last >= 0, graph.take(updates, [apply("maximum", last, 0)]), x)
    join, landed = _JOINS[kind], graph.take(updates, [apply("maximum", landing, 0)])
    landed = where(landing >= 0, landed, graph.IDENTITIES[join])
    return apply(join, x, graph.reduce(join, landed, [x.ndim]))


def _landing(targets: np.ndarray, size: int) -> np.ndarray:
    """For each of `size` entries, where it is among the targets, filled up with −1."""
    order = np.argsort(targets, kind="stable")[np.sum(targets < 0) :]
    rows = targets[order]
    columns = np.arange(len(rows)) - np.searchsorted(rows, rows)
    table = np.full((size, columns.max(initial=0) + 1), -1)
    table[rows, columns] = order
    return table


def _order(keys: Sequence[Node], axis: int, count: int, descending: bool = False) -> list[Node]:
    """The indices of the first `count` entries, by how many come before each. NaN is greatest."""
    shape, ndim = keys[0].shape, keys[0].ndim
    pairs, mine = (*shape, shape[axis]), tuple(range(ndim))
    theirs = graph.replaced(mine, axis, ndim)
    before = graph.iota(pairs, ndim) < graph.iota(pairs, axis)
    for key in reversed(keys):
        own, other = (graph.placed(key, axes, pairs) for axes in (mine, theirs))
        low, high = (own, other) if descending else (other, own)
        before = precedes(low, high) | (before & apply("logical_not", precedes(high, low)))
    ranks = graph.reduce("add", where(before, 1, 0), [ndim])
    pairs = graph.replaced(pairs, axis, count)
    is_there = apply("equal", graph.placed(ranks, theirs, pairs), graph.iota(pairs, axis))
    sources = graph.reduce("maximum", where(is_there, graph.iota(pairs, ndim), 0), [ndim])
    return [sources if i == axis else graph.iota(sources.shape, i) for i in mine]


def _sort(eqn: JaxprEqn, *operands: Node) -> list[Node]:
    axis = eqn.params["dimension"]
    indices = _order(operands[: eqn.params["num_keys"]], axis, operands[0].shape[axis])
    return [graph.take(operand, indices) for operand in operands]


def _top(eqn: JaxprEqn, x: Node) -> list[Node]:
    axis = eqn.params.get("axis", -1) % x.ndim
    indices = _order([x], axis, eqn.params["k"], descending=True)
    return [graph.take(x, indices), indices[axis]]


def row(source: Node, index: Any) -> Node:
    """`source[index]`."""
    starts = [graph.constant(index)] + [graph.constant(0)] * (source.ndim - 1)
    if not math.prod(shape := source.shape[1:]):
        return graph.full(shape, 0)
    return graph.reshape(window(source, starts, (1, *shape)), shape)


RULES: dict[str, Callable[..., Any]] = {
    "dynamic_slice": lambda eqn, x, *starts: window(x, starts, shape_of(eqn)),
    "dynamic_update_slice": _update_window,
    "gather": _gather,
    "scatter": functools.partial(_scatter, None),
    **{f"scatter{mark}{k}": functools.partial(_scatter, k) for k in _JOINS for mark in "-_"},
    "sort": _sort,
    "top_k": _top,
}
