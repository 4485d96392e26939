"""Describing what a sweep ran, in JSON, so that a later sweep can tell whether it may add to it."""

import dataclasses
import functools
import hashlib
import inspect
import itertools
import numbers
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import numpy as np

from jaxsample import strategies, surrogates
from jaxsample.numerics.features import Features
from jaxsample.problems import Problem
from jaxsample.strategies.base import Function
from jaxsample.strategies.wrappers import Wrapper
from jaxsample.sweeps import fingerprints

Settings = dict[str, Any]  # flat: dotted names to numbers, strings and lists of them

# Formats 1 to 3 knew the user's code by a shallower digest. Under this prefix it is still recorded,
# and serves only to compare with runs stored then.
_FORMERLY = "formerly."
_MOST_VARIABLES = 40
_VARIED = "_varied"
_CANONICAL = ".fingerprint.canonical"


def describe(value: Any, name: str) -> Settings:
    """The settings of a strategy, a surrogate or a protocol, under the prefix `name`."""
    return dict(_entries(value, name, ()))


def _entries(value: Any, name: str, within: tuple[int, ...]) -> Iterator[tuple[str, Any]]:
    if id(value) in within:
        return
    within = (*within, id(value))
    parts: dict[Any, Any] = {}
    value = value.function if isinstance(value, Features) else value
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
        yield from _code(value, [function], name, within)
    else:
        yield name, type(value).__name__
        methods = _own_methods(type(value))
        if dataclasses.is_dataclass(value):
            parts = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
            parts |= {"refine": value.refine} if methods and hasattr(value, "refine") else {}
        if not (
            type(value).__module__.startswith("jaxsample.") and dataclasses.is_dataclass(value)
        ):
            subject = type(value) if dataclasses.is_dataclass(value) else value
            yield from _code(subject, methods, name, within)
    for key, part in parts.items():
        yield from _entries(part, f"{name}.{key}", within)


def _code(
    subject: Any, functions: list[Callable[..., Any]], name: str, within: tuple[int, ...]
) -> Iterator[tuple[str, Any]]:
    if not name.startswith(_FORMERLY):
        yield from of_code(subject, name).items()
        name = _FORMERLY + name
    if functions:
        yield f"{name}.code", _digest(functions)
    captured = {key: item for function in functions for key, item in _captured(function).items()}
    for key, item in captured.items():
        yield from _entries(item, f"{name}.{key}", within)


def of_code(subject: Any, name: str) -> Settings:
    """The fingerprints of the user's code, and those of the first variables that it uses.

    Runs stored by 0.4.0 lack the canonical one, so the other is still recorded.
    """
    digest, variables = fingerprints.of(subject, canonical=False)
    named = itertools.islice(variables.items(), _MOST_VARIABLES)
    return {
        f"{name}.fingerprint": digest,
        f"{name}{_CANONICAL}": fingerprints.of(subject).digest,
        **{f"{name}.uses.{key}": used for key, used in named},
    }


def fingerprints_in(described: Settings, name: str) -> list[str]:
    """Those of the code under a prefix, with the canonical one last, unless it has a `version`."""
    return [
        described[key] for key in (f"{name}.fingerprint", name + _CANONICAL) if key in described
    ]


def whose(name: str, owners: Iterable[str]) -> str | None:
    """Which of some prefixes a setting comes under. Names may have dots, so the longest wins."""
    name = name.removeprefix(_FORMERLY) + "."
    return max((owner for owner in owners if name.startswith(owner + ".")), key=len, default=None)


def _numbers(value: Any) -> Any:
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):  # words, or random keys
        return fingerprints.of(value, canonical=False).digest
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
    try:
        seen = inspect.getclosurevars(function)
    except ValueError:  # a variable of its closure has not been assigned yet
        return {}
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


def name_by(thing: Any, varied: dict[str, str]) -> None:
    """Have `label` show these settings in these words, even where they are the defaults."""
    object.__setattr__(thing, _VARIED, varied)


def shown(value: Any) -> str:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return f"{value:g}"
    return str(describe(value, "").get("", "partial"))


def label(thing: Any, varied: dict[str, str] | None = None) -> str:
    """A name for results: `guess`, or `guess(exponent=2)` when a setting is not the default."""
    varied = dict(varied or getattr(thing, _VARIED, {}))
    built_in = [
        *strategies.BUILT_IN.items(),
        *strategies.WRAPPERS.items(),
        *surrogates.BUILT_IN.items(),
    ]
    name = next((key for key, cls in built_in if cls is type(thing)), type(thing).__name__)
    fields, changed = list(dataclasses.fields(thing)), {}
    if isinstance(thing, Function | strategies.OnHost):
        name, fields = getattr(thing.function, "__name__", "criterion").strip("<>"), []
    elif isinstance(thing, Wrapper):
        inner = {key: varied.pop(key) for key in list(varied) if key not in vars(thing)}
        name, fields = f"{label(thing.strategy, inner)}+{name}", fields[1:]
    elif isinstance(thing, surrogates.GP):  # stored runs are known by names in this order
        noise = fields.pop([field.name for field in fields].index("learn_noise"))
        fields.insert([field.name for field in fields].index("kernel") + 1, noise)
    for field in fields:
        made = field.default_factory
        default = field.default if made is dataclasses.MISSING else made()
        value = getattr(thing, field.name)
        if field.name in varied or describe(value, "") != describe(default, ""):
            changed[field.name] = "optax" if field.name == "optimizer" else shown(value)
    listed = ", ".join(f"{key}={text}" for key, text in (changed | varied).items())
    return f"{name}({listed})" if listed else name


def name_of(given: Any) -> Any:
    """What results call a problem, a method, or a dict's one item. A name or a level is its own."""
    if isinstance(given, dict) and len(given) == 1:
        return next(iter(given))
    if isinstance(given, Problem):
        return given.name
    given = strategies.get(given) if callable(given) else given
    return label(given) if isinstance(given, strategies.Strategy | surrogates.Surrogate) else given


def _defaults(stored: Settings) -> Settings:
    classes = {cls.__name__: cls for cls in surrogates.BUILT_IN.values()}
    return {
        f"{name}.{field.name}": describe(field.default, "")[""]
        for name, value in stored.items()
        if isinstance(value, str) and value in classes and f"{name}.fingerprint" not in stored
        for field in dataclasses.fields(classes[value])  # type: ignore[arg-type]
        if field.default is not dataclasses.MISSING
        and field.name not in getattr(classes[value], "formerly", ())
    }


def differences(stored: Settings, asked: Settings) -> dict[str, str]:
    """How two sets of settings disagree, by name. One that only one side has is no disagreement.

    But a setting that a surrogate has gained since was at its default then.
    """
    stored = _defaults(stored) | stored
    precisions = {stored.get("precision"), asked.get("precision")}
    rounding = 1e-4 if "float32" in precisions else 1e-10

    def same(a: Any, b: Any) -> bool:
        if isinstance(a, list) and isinstance(b, list) and np.shape(a) == np.shape(b):
            # A problem's values may have been computed on another processor.
            return np.allclose(a, b, rtol=0, atol=rounding * np.abs(a).max(initial=0))
        return a == b

    def told(name: str, then: Any, now: Any) -> str:
        if name.endswith((".fingerprint", ".code")) and "version" not in f"{then}{now}":
            return f"{name.rpartition('.')[0]}: its code, or something that it uses, was edited"
        return f"{name}: edited" if ".uses." in name else f"{name}: stored {then!r}, asked {now!r}"

    unedited = tuple(
        key.removesuffix(_CANONICAL) + part
        for key, now in asked.items()
        if key.endswith(_CANONICAL) and stored.get(key) == now
        for part in (".fingerprint", ".uses.")
    )
    found = {}
    for key, now in asked.items():
        if key.endswith(_CANONICAL) or key.startswith(unedited):
            continue
        name = key.removeprefix(_FORMERLY)
        if key != name and name in asked:  # a field of that name hid the variable
            continue
        counterpart = name if name in stored or key != name else _FORMERLY + name
        if counterpart in stored and not same(stored[counterpart], now):
            found[name] = told(name, stored[counterpart], now)
    return found
