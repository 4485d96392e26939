"""Describing what a sweep ran, in JSON, so that a later sweep can tell whether it may add to it."""

import dataclasses
import functools
import hashlib
import inspect
import numbers
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jaxsample import strategies, surrogates
from jaxsample.strategies.base import Function
from jaxsample.strategies.wrappers import Wrapper

Settings = dict[str, Any]  # flat: dotted names to numbers, strings and lists of them


def describe(value: Any, name: str) -> Settings:
    """The settings of a strategy, a surrogate or a protocol, under the prefix `name`."""
    return dict(_entries(value, name, ()))


def _entries(value: Any, name: str, within: tuple[int, ...]) -> Iterator[tuple[str, Any]]:
    if id(value) in within:
        return
    within = (*within, id(value))
    parts: dict[Any, Any] = {}
    if value is None or isinstance(value, bool | str):
        yield name, value
    elif isinstance(value, np.bool_):
        yield name, bool(value)
    elif isinstance(value, numbers.Real | np.ndarray | jax.Array):
        yield name, _numbers(value)
    elif isinstance(value, list | tuple):
        yield name, f"{len(value)} items"
        parts = dict(enumerate(value))
    elif isinstance(value, dict):
        yield name, f"{len(value)} items"
        parts = value
    elif isinstance(value, functools.partial):
        parts = {"function": value.func, "args": value.args, **value.keywords}
    elif inspect.isfunction(function := inspect.unwrap(value)):
        yield name, function.__name__
        yield f"{name}.code", _digest([function])
        parts = _captured(function)
    else:
        yield name, type(value).__name__
        if methods := _own_methods(type(value)):
            yield f"{name}.code", _digest(methods)
            parts = {key: item for method in methods for key, item in _captured(method).items()}
        if dataclasses.is_dataclass(value):
            parts |= {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
            parts |= {"refine": value.refine} if methods and hasattr(value, "refine") else {}
    for key, part in parts.items():
        yield from _entries(part, f"{name}.{key}", within)


def _numbers(value: Any) -> Any:
    array = np.asarray(value, float)
    if array.size <= 100 and np.isfinite(array).all():
        return array.tolist()
    return hashlib.sha256(array.tobytes()).hexdigest()[:12]


def _own_methods(cls: type) -> list[Callable[..., Any]]:
    """The methods that a user wrote. Built-in code may change from release to release."""
    return [
        method
        for base in cls.__mro__
        if base.__module__.partition(".")[0] != "jaxsample"
        for name, method in vars(base).items()
        if inspect.isfunction(method) and (name == "__call__" or not name.startswith("__"))
    ]


def _captured(function: Callable[..., Any]) -> dict[str, Any]:
    """The defaults, variables and helpers from its own module that a function uses."""
    seen = inspect.getclosurevars(function)
    parameters = inspect.signature(function).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
    return {
        name: value
        for name, value in {**seen.globals, **seen.nonlocals, **defaults}.items()
        if isinstance(value, numbers.Real | str | tuple | np.ndarray | jax.Array)
        or (inspect.isfunction(value) and value.__module__ == function.__module__)
    }


def _digest(functions: list[Callable[..., Any]]) -> str:
    """A hash of what functions do: their bytecode, in which comments and layout play no part."""

    def essence(code: Any) -> Any:
        if isinstance(code, frozenset):
            return sorted(map(repr, code))
        if not inspect.iscode(code):
            return code
        return code.co_code, code.co_names, [essence(constant) for constant in code.co_consts]

    text = repr([essence(function.__code__) for function in functions])
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def label(thing: Any) -> str:
    """A name for results: `guess`, or `guess(exponent=2)` when a setting is not the default."""
    if isinstance(thing, Function):
        return getattr(thing.function, "__name__", "criterion").strip("<>")
    built_in = [
        *strategies.BUILT_IN.items(),
        *strategies.WRAPPERS.items(),
        *surrogates.BUILT_IN.items(),
    ]
    name = next((key for key, cls in built_in if cls is type(thing)), type(thing).__name__)
    fields, changed = dataclasses.fields(thing), []
    if isinstance(thing, Wrapper):
        name, fields = f"{label(thing.strategy)}+{name}", fields[1:]
    for field in fields:
        made = field.default_factory
        default = field.default if made is dataclasses.MISSING else made()
        value = getattr(thing, field.name)
        if describe(value, "") != describe(default, ""):
            is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
            changed.append(f"{field.name}={f'{value:g}' if is_number else describe(value, '')['']}")
    return f"{name}({', '.join(changed)})" if changed else name


def differences(stored: Settings, asked: Settings) -> list[str]:
    """How two sets of settings disagree. A name that only one of them has is no disagreement."""

    precisions = {stored.get("precision"), asked.get("precision")}
    rounding = 1e-4 if "float32" in precisions else 1e-10

    def same(a: Any, b: Any) -> bool:
        if isinstance(a, list) and isinstance(b, list) and np.shape(a) == np.shape(b):
            # A problem's values may have been computed on another processor.
            return np.allclose(a, b, rtol=0, atol=rounding * np.abs(a).max(initial=0))
        return a == b

    return [
        f"{name}: stored {stored[name]!r}, asked {value!r}"
        for name, value in asked.items()
        if name in stored and not same(stored[name], value)
    ]
