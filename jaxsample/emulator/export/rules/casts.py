"""Types other than float64, whose values a graph holds in float64 all the same."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax.extend.core import JaxprEqn

from jaxsample.emulator.export.graph import Node, apply, where


def is_nan(x: Node) -> Node:
    return apply("not_equal", x, x)


def rounded(x: Node, dtype: Any) -> Node:
    """To the nearest value of the type, if that is a narrower float."""
    if not jnp.issubdtype(dtype, jnp.floating) or (info := jnp.finfo(dtype)).bits == 64:
        return x
    if info.bits < 16:  # each of these has its own ways with infinity
        raise NotImplementedError
    return _to_bits(x, info.nexp, info.nmant)


def _to_bits(x: Node, exponent_bits: int, mantissa_bits: int) -> Node:
    highest = 2 ** (exponent_bits - 1) - 1
    exponent = _clipped(apply("floor", apply("log2", apply("abs", x))), 1 - highest, highest)
    spacing = apply("power", 2, exponent - mantissa_bits)
    nearest = apply("rint", x / spacing) * spacing
    return where(apply("abs", nearest) / 2 >= 2.0**highest, x * math.inf, nearest)


def _clipped(x: Node, low: float, high: float) -> Node:
    return apply("minimum", apply("maximum", x, low), high)


def _convert(eqn: JaxprEqn, x: Node) -> Node:
    """To an integer type, a float saturates and NaN is 0, but another integer wraps around."""
    old, new = (variable.aval.dtype for variable in (eqn.invars[0], eqn.outvars[0]))  # type: ignore[attr-defined]
    if jnp.issubdtype(old, bool) != jnp.issubdtype(new, bool):
        return where(x, 1, 0) if jnp.issubdtype(old, bool) else apply("not_equal", x, 0)
    if not jnp.issubdtype(new, jnp.integer):
        return rounded(x, new)
    low, high = float(jnp.iinfo(new).min), float(jnp.iinfo(new).max)
    if jnp.issubdtype(old, jnp.floating):
        return where(is_nan(x), 0, _clipped(apply("trunc", x), low, high))
    if low <= jnp.iinfo(old).min and float(jnp.iinfo(old).max) <= high:
        return x
    period = 2.0 ** jnp.iinfo(new).bits
    return x - period * apply("floor", (x - low) / period)


def _reduce_precision(eqn: JaxprEqn, x: Node) -> Node:
    """Unlike a cast, it leaves no subnormal numbers."""
    bits = min(eqn.params["exponent_bits"], 11)
    nearest = _to_bits(x, bits, min(eqn.params["mantissa_bits"], 52))
    return where(apply("abs", nearest) < 2.0 ** (2 - 2 ** (bits - 1)), 0, nearest)


RULES: dict[str, Callable[..., Any]] = {
    "convert_element_type": _convert,
    "reduce_precision": _reduce_precision,
}
