"""A Python module that needs only NumPy."""

import base64
import inspect
import re
import textwrap
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxsample.emulator.export.card import Card
from jaxsample.emulator.export.graph import Node
from jaxsample.emulator.export.targets import code, standalone
from jaxsample.emulator.export.targets.vectorised import SPECIAL, Statements

_MOST_SPELT_OUT = 100  # entries of a constant
_MOST_HELD, _MOST_POINTS = 2**24, 256  # numbers, and points, at a time

_USE = """\
It needs only NumPy. `mean, std = predict(points)` gives each output's prediction and its standard
deviation, in the units of the runs, {shape}."""


def evaluate(roots: Sequence[Node], x: np.ndarray) -> np.ndarray:
    """The results at some points. The statements that are run hold none of the user's text."""
    statements = Statements(roots)
    names = vars(standalone) | {name: node.value for name, node in statements.constants.items()}
    exec(_moments(statements), names)
    tiles = np.array_split(x, -(-len(x) // _tile(statements)))
    with np.errstate(all="ignore"):
        return np.concatenate([names["_moments"](tile) for tile in tiles], axis=1)


def _moments(statements: Statements) -> str:
    results = ", ".join(statements.results) + "," * (len(statements.results) == 1)
    body = ["n = len(x)", *statements.lines, f"return ({results})"]
    return (
        "def _moments(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:\n"
        '    """The model itself. The first axis of each variable goes over the points."""\n'
    ) + "".join(f"    {line}\n" for line in body)


def _tile(statements: Statements) -> int:
    return int(np.clip(_MOST_HELD // max(statements.size, 1), 1, _MOST_POINTS))


def module(card: Card, roots: Sequence[Node]) -> str:
    statements = Statements(roots)
    constants = "".join(_definitions(statements.constants))
    functions = _with_helpers([_copied(standalone.predict), _moments(statements)], constants)
    modules = [m for m in ("base64", "math", "zlib") if any(f"{m}." in f for f in functions)]

    shape = ", ".join(["points", *map(str, roots[0].shape)]) + "," * (not roots[0].shape)
    shape = "as dicts by the outputs' names" if _is_by_name(card) else f"with the shape ({shape})"
    header = "\n".join(card.lines(_USE.format(shape=shape), repr))
    header = header.replace("\\", "\\\\").replace('"', '\\"')
    opening = [
        f'"""{header}\n"""\n',
        "from __future__ import annotations\n",
        "".join(f"import {name}\n" for name in modules) + "from typing import Any\n",
        "import numpy as np\n",
        _interface(card) + f"\n_TILE = {_tile(statements)}  # points at a time\n",
    ]
    return "\n\n".join(["\n".join(opening), *functions, f"# What was fitted.\n\n{constants}"])


def _is_by_name(card: Card) -> bool:
    return len(card.outputs) > 1 and any(isinstance(each.place, slice) for each in card.outputs)


def _interface(card: Card) -> str:
    """Here alone, and in the docstring, are the user's names: as string literals."""
    inputs = card.inputs
    values = {
        "INPUTS": tuple(each.name for each in inputs),
        "OUTPUTS": tuple(each.name for each in card.outputs),
        "LEVELS": {each.name: each.levels for each in inputs if each.levels},
        "POSITIVE": tuple(each.name for each in inputs if each.is_positive),
        "ONLY": {each.name: each.only for each in inputs if each.only},
        "DEFAULTS": {each.name: each.default for each in inputs if each.default is not None},
        "FIDELITY": next((each.name for each in inputs if each.is_fidelity), None),
        "_PLACES": {each.name: each.place for each in card.outputs if _is_by_name(card)},
    }
    notes = {
        "ONLY": "  # no other values are known",
        "DEFAULTS": "  # these may be left out",
        "_PLACES": "  # in a row, of outputs that are given by name",
    }
    return "".join(f"{name} = {value!r}{notes.get(name, '')}\n" for name, value in values.items())


def _copied(function: Any) -> str:
    return re.sub(r"  # (noqa|type: ignore).*", "", inspect.getsource(function))


def _with_helpers(functions: list[str], constants: str) -> list[str]:
    """The functions, and those of `standalone` that they or the constants need."""
    found = list(functions)
    for name, helper in vars(standalone).items():  # each is defined after those that call it
        is_helper = name.startswith("_") and inspect.isfunction(helper)
        if is_helper and any(re.search(rf"\b{name}\(", text) for text in (*found, constants)):
            found.append(_copied(helper))
    return found


def _definitions(constants: Mapping[str, Node]) -> Iterator[str]:
    """A field's variance needs the squares of its modes, which would double the file."""
    large: dict[str, np.ndarray] = {}
    for name, node in constants.items():
        roots = (other for other, value in large.items() if _is_square(node.value, value))
        yield f"{name} = {f'{root}**2' if (root := next(roots, None)) else _array(node.value)}\n"
        if node.size > _MOST_SPELT_OUT:
            large[name] = node.value


def _is_square(value: np.ndarray, root: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        return value.shape == root.shape and np.array_equal(value, root**2)


def _array(value: np.ndarray) -> str:
    if value.size > _MOST_SPELT_OUT:
        packed = base64.encodebytes(zlib.compress(value.astype("<f8").tobytes(), 1)).decode()
        return f'_unpack({value.shape}, """\n{packed}""")'
    numbers = ", ".join(code.number(each, SPECIAL).text for each in value.flat)
    if len(numbers) > 60:
        numbers = (
            "\n"
            + textwrap.indent(textwrap.fill(numbers, 96, break_on_hyphens=False), "    ")
            + "\n"
        )
    return f"np.array([{numbers}])" + f".reshape{value.shape}" * (value.ndim > 1)
