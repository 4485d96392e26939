"""Elementwise functions, reductions and products."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import JaxprEqn

from jaxsample.emulator.export import graph
from jaxsample.emulator.export.graph import Node, apply, where
from jaxsample.emulator.export.products import contract
from jaxsample.emulator.export.rules.casts import is_nan

_ALIKE = (
    *("add", "abs", "sign", "floor", "ceil", "nextafter", "square", "sqrt", "cbrt"),
    *("exp", "expm1", "log", "log1p", "log2", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
    *("erf", "erfc", "lgamma"),
)
_IN_NUMPY = {
    **{name: name for name in _ALIKE},
    **{name: "arc" + name[1:] for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
    **{"add_any": "add", "sub": "subtract", "mul": "multiply", "neg": "negative"},
    **{"pow": "power", "rem": "fmod", "atan2": "arctan2", "max": "maximum", "min": "minimum"},
    **{"eq": "equal", "ne": "not_equal", "lt": "less", "le": "less_equal"},
    **{"gt": "greater", "ge": "greater_equal"},
}
_LOGICAL = {"and": "logical_and", "or": "logical_or", "not": "logical_not", "xor": "not_equal"}
_REDUCTIONS = {"sum": "add", "prod": "multiply", "max": "maximum", "min": "minimum"}
_FORMULAS: dict[str, Callable[..., Node]] = {
    "rsqrt": lambda x: 1 / apply("sqrt", x),
    "exp2": lambda x: apply("power", 2, x),
    "logistic": lambda x: 1 / (1 + apply("exp", apply("negative", x))),
    "one_minus_square": lambda x: (1 + x) * (1 - x),
    **dict.fromkeys(("fma", "fmuladd"), lambda a, b, c: a * b + c),
    "polynomial": lambda x, *terms: functools.reduce(lambda high, c: high * x + c, terms[::-1]),
    "is_finite": lambda x: apply("abs", x) < math.inf,
    "eq_to": lambda a, b: apply("equal", a, b) | (is_nan(a) & is_nan(b)),
    "lt_to": lambda a, b: precedes(a, b),
    "le_to": lambda a, b: (a <= b) | is_nan(b),
    "clamp": lambda low, x, high: apply("minimum", apply("maximum", x, low), high),
}


def _is(kind: Any, variable: Any) -> bool:
    return jnp.issubdtype(variable.aval.dtype, kind)


def _plain(function: Callable[..., Node], eqn: JaxprEqn, *operands: Node) -> Node:
    return function(*operands)


def _logical(function: str, eqn: JaxprEqn, *operands: Node) -> Node:
    if not _is(bool, eqn.invars[0]):
        raise NotImplementedError
    return apply(function, *operands)


def _divide(eqn: JaxprEqn, a: Node, b: Node) -> Node:
    return apply("trunc", a / b) if _is(jnp.integer, eqn.outvars[0]) else a / b


def _shift_right(eqn: JaxprEqn, x: Node, bits: Node) -> Node:
    if _is(jnp.signedinteger, eqn.outvars[0]) and "logical" in eqn.primitive.name:
        raise NotImplementedError
    return apply("floor", x / apply("power", 2, bits))


def _round(eqn: JaxprEqn, x: Node) -> Node:
    if eqn.params["rounding_method"] == jax.lax.RoundingMethod.TO_NEAREST_EVEN:
        return apply("rint", x)
    return (whole := apply("trunc", x)) + apply("trunc", 2 * (x - whole))


def _integer_power(eqn: JaxprEqn, x: Node) -> Node:
    """By repeated squaring, as XLA does it."""
    power, result = eqn.params["y"], graph.full(x.shape, 1)
    for digit in reversed(f"{abs(power):b}"):
        result, x = result * x if digit == "1" else result, apply("square", x)
    return 1 / result if power < 0 else result


def _select(eqn: JaxprEqn, which: Node, *cases: Node) -> Node:
    if _is(bool, eqn.invars[0]):
        return where(which, cases[-1], cases[0])
    result = cases[0]
    for number, case in enumerate(cases[1:], 1):
        result = where(apply("equal", which, number), case, result)
    return result


def _reduce(function: str, eqn: JaxprEqn, x: Node) -> Node:
    return graph.reduce(function, x, eqn.params["axes"])


def _all_or_any(function: str, eqn: JaxprEqn, x: Node) -> Node:
    if not _is(bool, eqn.invars[0]):
        raise NotImplementedError
    return _reduce(function, eqn, where(x, 1, 0)) > 0


def precedes(a: Node, b: Node) -> Node:
    """In the total order of `sort` and `searchsorted`, where NaN equals itself and comes last."""
    return apply("logical_not", is_nan(a) | (a >= b))


def first_best(function: str, x: Node, axis: int) -> Node:
    """The index of the "maximum" or the "minimum", or of the first NaN."""
    others = [other for other in range(x.ndim) if other != axis]
    is_best = apply("equal", x, graph.placed(graph.reduce(function, x, [axis]), others, x.shape))
    places = where(is_best | is_nan(x), graph.iota(x.shape, axis), x.shape[axis] - 1)
    return graph.reduce("minimum", places, [axis])


def _log_add(a: Node, b: Node) -> Node:
    high, low = apply("maximum", a, b), apply("minimum", a, b)
    return where(low > -math.inf, high + apply("log1p", apply("exp", low - high)), high)


def _cumulative(join: Callable[[Node, Node], Node], eqn: JaxprEqn, x: Node) -> Node:
    """Each entry takes in the one 1, 2, 4, ... places before it (Hillis and Steele 1986)."""
    axis, backwards = eqn.params["axis"], eqn.params["reverse"]
    size = x.shape[axis]
    for gap in (2**power for power in range((size - 1).bit_length())):
        joined = join(graph.cut(x, axis, 0, size - gap), graph.cut(x, axis, gap, size))
        done = graph.cut(x, axis, size - gap, size) if backwards else graph.cut(x, axis, 0, gap)
        x = graph.concatenate([joined, done] if backwards else [done, joined], axis)
    return x


def _dot(eqn: JaxprEqn, a: Node, b: Node) -> Node:
    summed, shared = eqn.params["dimension_numbers"]
    left, right = list(range(a.ndim)), list(range(a.ndim, a.ndim + b.ndim))
    for mine, theirs in zip((*summed[0], *shared[0]), (*summed[1], *shared[1]), strict=True):
        right[theirs] = mine
    own = [label for label in left + right if (label in left) != (label in right)]
    return contract(a, b, (left, right, [*shared[0], *own]))


_bound = functools.partial
RULES: dict[str, Callable[..., Any]] = {
    **{name: _bound(_plain, _bound(apply, own)) for name, own in _IN_NUMPY.items()},
    **{name: _bound(_plain, formula) for name, formula in _FORMULAS.items()},
    **{name: _bound(_logical, own) for name, own in _LOGICAL.items()},
    **{f"reduce_{name}": _bound(_reduce, own) for name, own in _REDUCTIONS.items()},
    **{f"cum{name}": _bound(_cumulative, _bound(apply, own)) for name, own in _REDUCTIONS.items()},
    "cumlogsumexp": _bound(_cumulative, _log_add),
    "reduce_and": _bound(_all_or_any, "minimum"),
    "reduce_or": _bound(_all_or_any, "maximum"),
    "argmin": lambda eqn, x: first_best("minimum", x, *eqn.params["axes"]),
    "argmax": lambda eqn, x: first_best("maximum", x, *eqn.params["axes"]),
    "div": _divide,
    "shift_right_arithmetic": _shift_right,
    "shift_right_logical": _shift_right,
    "round": _round,
    "integer_pow": _integer_power,
    "select_n": _select,
    "dot_general": _dot,
}
