"""From a JAX function of one point to a graph."""

import contextlib
import functools
import linecache
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn, Literal

from jaxsample.emulator import programs
from jaxsample.emulator.export import graph, passes
from jaxsample.emulator.export.graph import Node
from jaxsample.emulator.export.rules import arithmetic, casts, control, indexing, layout, matrices
from jaxsample.errors import InputError

_RULES = arithmetic.RULES | casts.RULES | layout.RULES | indexing.RULES | matrices.RULES
_SLOW_RULES = {"sort", "top_k", *matrices.RULES}  # JAX works these out, if they are constant
_PACKAGE = f"{Path(__file__).parents[2]}{os.sep}"
_ASSIGNMENT = re.compile(r"\s*([a-z]\w*) [-+*/]?= ", re.ASCII)


def trace(function: Callable[[Any, Any], Any], known: Any, inputs: int) -> list[Node]:
    """The results of `function(known, x)`. The leaves of `known` name the graph's constants."""
    with programs.precisely():
        jaxpr = jax.make_jaxpr(function)(known, np.zeros(inputs))
        leaves = [_known(leaf, _field(path)) for path, leaf in jax.tree.leaves_with_path(known)]
        results = _inline(None, jaxpr, [*leaves, Node("input", (inputs,), name="x")])
    results = passes.simplified(results)
    if missing := {node.detail for node in passes.ordered(results) if node.op == "missing"}:
        raise InputError(
            f"The surrogate's prediction uses {'; '.join(sorted(missing))}, which cannot be "
            "exported. Compute that in `posterior` if it does not depend on the point, or write it "
            "in other terms; `Emulator.function` and `Emulator.save` work as it is."
        )
    return results


def _is_number(dtype: Any) -> bool:
    return any(jnp.issubdtype(dtype, kind) for kind in (bool, jnp.integer, jnp.floating))


def _known(value: Any, name: str | None = None) -> Node:
    """A float64 would not hold a key, a complex number, or all the bits of a large integer."""
    if not _is_number(dtype := getattr(value, "dtype", float)):
        return Node("missing", value.shape, detail=f"{dtype} values", value=value, name=name)
    if jnp.issubdtype(dtype, jnp.integer) and np.abs(np.asarray(value)).max(initial=0) > 2**53:
        return Node("missing", value.shape, detail="integers above 2**53", value=value, name=name)
    passes.name_all([node := graph.constant(value)], name)
    return node


def _inline(outer: str | None, jaxpr: Any, operands: Sequence[Node]) -> list[Node]:
    constants, jaxpr = getattr(jaxpr, "consts", ()), getattr(jaxpr, "jaxpr", jaxpr)
    given = [*(_known(value, "table") for value in constants), *operands]
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], given, strict=True))

    def read(variable: Any) -> Node:
        return _known(variable.val) if isinstance(variable, Literal) else values[variable]

    for eqn in jaxpr.eqns:
        if eqn.outvars:  # or else it only prints
            name = _name(eqn) or outer
            results = _translated(eqn, [read(variable) for variable in eqn.invars], name)
            passes.name_all(results, name)
            values.update(zip(eqn.outvars, results, strict=True))
    return [read(variable) for variable in jaxpr.outvars]


def _translated(eqn: JaxprEqn, operands: list[Node], name: str | None) -> Sequence[Node]:
    """What cannot be translated is "missing", which matters only if a result needs it."""
    primitive = eqn.primitive.name
    if primitive in control.RULES:
        return control.RULES[primitive](functools.partial(_inline, name), eqn, *operands)
    taken, made = ([v.aval for v in each] for each in (eqn.invars, eqn.outvars))
    shapes = [getattr(aval, "shape", ()) for aval in made]
    dtypes = [getattr(aval, "dtype", np.dtype(object)) for aval in taken + made]
    is_constant = not any(operand.varies for operand in operands)
    are_numbers = all(map(_is_number, dtypes)) and not any(
        operand.op == "missing" and not operand.varies for operand in operands
    )
    if are_numbers and all(0 in shape for shape in shapes):
        return [graph.full(shape, 0) for shape in shapes]
    wraps_around = any(jnp.issubdtype(dtype, jnp.unsignedinteger) for dtype in dtypes)
    is_for_jax = is_constant and (primitive in _SLOW_RULES or wraps_around)
    if primitive in _RULES and are_numbers and not is_for_jax:
        with contextlib.suppress(NotImplementedError):
            results = _RULES[primitive](eqn, *operands)
            results = [results] if isinstance(results, Node) else results
            if primitive in arithmetic.RULES:
                results = [casts.rounded(results[0], dtypes[-1])]
            return [graph.broadcast(*pair) for pair in zip(results, shapes, strict=True)]
    if is_constant:
        arrays = [
            node.value if node.op == "missing" else jnp.asarray(node.value.astype(dtype))
            for node, dtype in zip(operands, dtypes, strict=False)
        ]
        results = eqn.primitive.bind(*arrays, **eqn.params)
        return [_known(each) for each in (results if eqn.primitive.multiple_results else [results])]
    kinds = sorted({str(dtype) for dtype in dtypes if dtype != np.float64})
    what = f"the primitive {primitive!r}"
    what += f" with {', '.join(kinds)}" if primitive in _RULES and kinds else ""
    causes = tuple(operand for operand in operands if operand.varies)
    return [Node("missing", shape, causes, what) for shape in shapes]


def _field(path: jax.tree_util.KeyPath) -> str:
    names = [key.name for key in path if isinstance(key, jax.tree_util.GetAttrKey)]
    return _word(names[-1] if names else "") or "table"


def _word(text: str) -> str | None:
    return word[0] if (word := re.search(r"[a-z][a-z0-9_]{0,24}", text)) else None


def _name(eqn: JaxprEqn) -> str | None:
    """The variable that its line of jaxsample's source assigns to, or else that function."""
    for frame in getattr(eqn.source_info.traceback, "frames", ()):
        if frame.file_name.startswith(_PACKAGE):
            if assignment := _ASSIGNMENT.match(linecache.getline(frame.file_name, frame.line_num)):
                return assignment[1]
            if word := _word(
                re.sub(r"\.?<\w+>|\.__call__", "", frame.function_name).split(".")[-1].lower()
            ):
                return word
        elif not frame.file_name.startswith(control.JAX_FOLDER):
            return "value"
    return None
