"""Primitives that move entries to places which are known beforehand."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from jax.extend.core import JaxprEqn

from jaxsample.emulator.export import graph
from jaxsample.emulator.export.graph import Node, Shape

_UNCHANGING = (
    *("copy", "copy_p", "stop_gradient", "name", "optimization_barrier"),
    *("device_put", "sharding_constraint", "reshard", "pvary", "real", "conj"),
)


def shape_of(eqn: JaxprEqn) -> Shape:
    return eqn.outvars[0].aval.shape  # type: ignore[attr-defined]


def _reshape(eqn: JaxprEqn, x: Node) -> Node:
    order = eqn.params["dimensions"]
    return graph.reshape(x if order is None else graph.permuted(x, order), shape_of(eqn))


def _slice(eqn: JaxprEqn, x: Node) -> Node:
    moves = [(axis, int(step)) for axis, step in enumerate(eqn.params["strides"] or [1] * x.ndim)]
    return graph.view(x, shape_of(eqn), eqn.params["start_indices"], moves)


def _reverse(eqn: JaxprEqn, x: Node) -> Node:
    steps = [-1 if axis in eqn.params["dimensions"] else 1 for axis in range(x.ndim)]
    starts = [(size - 1) * (step < 0) for size, step in zip(x.shape, steps, strict=True)]
    return graph.view(x, x.shape, starts, list(enumerate(steps)))


def _split(eqn: JaxprEqn, x: Node) -> list[Node]:
    ends = itertools.pairwise([0, *itertools.accumulate(eqn.params["sizes"])])
    return [graph.cut(x, eqn.params["axis"], start, stop) for start, stop in ends]


def _unstack(eqn: JaxprEqn, x: Node) -> list[Node]:
    axis = eqn.params["axis"]
    slices = (graph.cut(x, axis, i, i + 1) for i in range(x.shape[axis]))
    return [graph.reshape(one, shape_of(eqn)) for one in slices]


def _tile(eqn: JaxprEqn, x: Node) -> Node:
    pairs = [size for pair in zip(eqn.params["reps"], x.shape, strict=True) for size in pair]
    return graph.reshape(graph.placed(x, range(1, len(pairs), 2), pairs), shape_of(eqn))


def _pad(eqn: JaxprEqn, x: Node, filling: Node) -> Node:
    for axis, (before, after, between) in enumerate(eqn.params["padding_config"]):
        if between and x.shape[axis] > 1:
            shape = graph.replaced(x.shape, axis, (x.shape[axis] - 1) * (between + 1) + 1)
            indices = [graph.iota(shape, each) for each in range(x.ndim)]
            whole, rest = map(graph.constant, np.divmod(np.arange(shape[axis]), between + 1))
            indices[axis] = graph.placed(whole, [axis], shape)
            x = graph.where(graph.placed(rest, [axis], shape) > 0, filling, graph.take(x, indices))
        head, tail = (
            graph.broadcast(filling, graph.replaced(x.shape, axis, max(size, 0)))
            for size in (before, after)
        )
        x = graph.concatenate([head, x, tail], axis)
        x = graph.cut(x, axis, max(-before, 0), x.shape[axis] - max(-after, 0))
    return x


RULES: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(_UNCHANGING, lambda eqn, *operands: operands),
    "iota": lambda eqn: graph.iota(shape_of(eqn), eqn.params["dimension"]),
    "empty": lambda eqn: graph.full(shape_of(eqn), 0),
    "broadcast_in_dim": lambda eqn, x: graph.placed(
        x, eqn.params["broadcast_dimensions"], shape_of(eqn)
    ),
    "squeeze": lambda eqn, x: graph.reshape(x, shape_of(eqn)),
    "transpose": lambda eqn, x: graph.permuted(x, eqn.params["permutation"]),
    "concatenate": lambda eqn, *parts: graph.concatenate(parts, eqn.params["dimension"]),
    "stack": lambda eqn, *parts: graph.stack(parts, eqn.params["axis"]),
    "reshape": _reshape,
    "slice": _slice,
    "rev": _reverse,
    "split": _split,
    "unstack": _unstack,
    "tile": _tile,
    "pad": _pad,
}
