"""Sums of products, in one form, and without the zeros that padding leaves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsample.emulator.export import graph
from jaxsample.emulator.export.graph import Node

Labels = tuple[Sequence[Any], Sequence[Any], Sequence[Any]]  # of the axes of a, b and the result


def contract(a: Node, b: Node, labels: Labels) -> Node:
    """An einsum.

    The node's operands have the axes (shared, own, summed) and (shared, summed, own), and the
    first one varies. Its detail is how many are shared, and how many summed.
    """
    left, right, wanted = labels
    whole = dict(zip([*left, *right], a.shape + b.shape, strict=True))
    sizes, shape = dict(whole), tuple(whole[label] for label in wanted)
    for label, extent in zip([*left, *right], _extents(a) + _extents(b), strict=True):
        sizes[label] = min(sizes[label], extent)
    if 0 in sizes.values():
        return graph.full(shape, 0)
    a, b = graph.cropped(a, [sizes[i] for i in left]), graph.cropped(b, [sizes[i] for i in right])
    if not a.varies:
        a, b, left, right = b, a, right, left

    def among(*tests: bool) -> list[Any]:
        return [i for i in sizes if sizes[i] > 1 and (i in left, i in right, i in wanted) == tests]

    shared, summed = among(True, True, True), among(True, True, False)
    of_a, of_b = among(True, False, True), among(False, True, True)
    a = graph.permuted(a, [left.index(label) for label in shared + of_a + summed])
    b = graph.permuted(b, [right.index(label) for label in shared + summed + of_b])
    own = [sizes[label] for label in shared + of_a + of_b]
    product = _simplest(Node("contract", tuple(own), (a, b), (len(shared), len(summed))))

    places = map(wanted.index, shared + of_a + of_b)
    result = graph.placed(product, places, [sizes[label] for label in wanted])
    for axis, size in enumerate(shape):
        rest = graph.replaced(result.shape, axis, size - result.shape[axis])
        result = graph.concatenate([result, graph.full(rest, 0)], axis)
    return result


def labels_of(product: Node) -> tuple[list[int], list[int], list[int]]:
    """A number for each axis of a contraction's operands and result. The summed ones come last."""
    shared, summed = product.detail
    axes, own = list(range(product.ndim + summed)), product.args[0].ndim - summed
    result, inner = axes[: product.ndim], axes[product.ndim :]
    return result[:own] + inner, result[:shared] + inner + result[own:], result


def _simplest(product: Node) -> Node:
    (a, b), (left, right, result) = product.args, labels_of(product)
    summed = range(product.ndim, a.ndim)
    if not a.varies:
        return graph.constant(np.einsum(a.value, left, b.value, right, result, optimize=True))
    if b.number is not None and set(right) <= set(left):
        return graph.reduce("add", a, summed) * b.number
    if b.varies and left == right:
        return graph.reduce("add", a * b, summed)
    if not product.detail[1]:
        return graph.placed(a, left, product.shape) * graph.placed(b, right, product.shape)
    return product


def _extents(node: Node) -> list[int]:
    """Along each axis, the index after the last entry that may not be 0."""
    if node.varies:
        tail = node.args[-1].shape[node.detail] if node.is_padded else 0
        return [size - tail * (axis == node.detail) for axis, size in enumerate(node.shape)]
    used, axes = node.value != 0, range(node.ndim)
    each = (used.any(axis=tuple(other for other in axes if other != axis)) for axis in axes)
    return [len(np.trim_zeros(flags, "b")) for flags in each]
