"""A digest of what the user's code does: its instructions, and all that they can reach.

It follows helpers, constants, defaults, closures, attributes and the user's other modules, and
stops at libraries. Comments, docstrings, layout and the names of local variables play no part, nor
do addresses or the order of sets, so unchanged code has the same digest in every process.

The digest that is not `canonical` is that of release 0.4.0, which some of those did change.
"""

import collections
import contextlib
import contextvars
import copyreg
import ctypes
import dataclasses
import functools
import hashlib
import inspect
import os
import random
import sys
import types
from collections.abc import Iterable, Iterator, Mapping
from pathlib import PurePath
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsample.io.user_code.folder import is_adopted, is_library, is_users
from jaxsample.problems import Problem
from jaxsample.sweeps import bytecode

_PLAIN = (type(None), bool, int, float, complex, bytes, range, type(...))
# These hold something new in every process.
_FLEETING = (os._Environ, ctypes.CDLL, random.Random, np.random.Generator, np.random.RandomState)
_DEEPEST = 64  # within Python's limit on recursion
_BOOKKEEPING = ("revision", "_abc_impl")  # a new revision outdates runs, and is no edit
# From Python 3.14. They see the whole class, with its docstring and its line number.
_ANNOTATIONS = ("__annotate__", "__annotate_func__")
_OF_ANY_PROBLEM = {*vars(Problem), *vars(Problem("any", sum, [(0, 1)]))}

Slot = tuple[int, Any, bool]  # the id of what holds a value, its name there, and `canonical`

# What a function changes as it runs, such as a count of its calls or a cache, is no edit. Each
# such slot goes on counting as what it first held. Its holder is kept, so that the id stays its.
_first_held: dict[Slot, tuple[Any, str | None]] = {}


class Fingerprint(NamedTuple):
    digest: str
    variables: dict[str, str]  # the digests of those that it uses, to say which was edited


_watched = contextvars.ContextVar[list[tuple[Any, "_Reading"]]]("watched")


def of(subject: Any, canonical: bool = True) -> Fingerprint:
    """Of a function, a class or any other object."""
    reading = _Reading(canonical)
    digest = reading.of(subject)
    _watched.get([]).append((subject, reading))
    return Fingerprint(digest, reading.variables)


@contextlib.contextmanager
def watching() -> Iterator[None]:
    """Whatever changes within this, in what was fingerprinted within it, is taken for state."""
    watched: list[tuple[Any, _Reading]] = []
    token = _watched.set(watched)
    try:
        yield
    finally:
        _watched.reset(token)
        for subject, before in watched:
            _Reading(before.canonical, before).of(subject)


class _Reading:
    def __init__(self, canonical: bool, before: "_Reading | None" = None) -> None:
        self.canonical = canonical
        self.variables: dict[str, str] = {}
        self._slots: dict[Slot, str] = {}
        self._holders: dict[int, Any] = {}
        self._before = before
        self._seen: dict[int, tuple[Any, str]] = {}
        self._depth = self._unreadable = 0
        self._home: str | None = None  # the first function's folder, which may be moved

    def of(self, value: Any) -> str:
        if type(value) in _PLAIN:
            return repr(value) if type(value) is not bytes else _digest(value)
        if type(value) is str or isinstance(value, PurePath):
            return repr(str(value).replace(self._home, "") if self._home else str(value))
        if id(value) not in self._seen:
            if self._depth == _DEEPEST:
                return "deep"
            self._seen[id(value)], self._depth = (value, "itself"), self._depth + 1
            digest = self._held(value, None, lambda: _digest(self._parts(value)))
            self._depth -= 1
            self._seen[id(value)] = value, digest or ""
        return self._seen[id(value)][1]

    def _held(self, holder: Any, name: Any, read: Any) -> str | None:
        """The digest of a slot; None if it was not there at first."""
        if (slot := (id(holder), name, self.canonical)) in _first_held:
            return _first_held[slot][1]
        self._slots[slot] = digest = read()
        if self._before and id(holder) in self._before._holders:
            if (first := self._before._slots.get(slot)) != digest:
                _first_held[slot] = holder, first
            return first
        self._holders[id(holder)] = holder
        return digest

    def _named(self, holder: Any, values: Mapping[Any, Any]) -> list[tuple[Any, str]]:
        held = [(k, self._held(holder, k, lambda v=v: self.of(v))) for k, v in list(values.items())]
        return [(name, digest) for name, digest in held if digest is not None]

    def _all(self, values: Iterable[Any]) -> list[str]:
        return [self.of(value) for value in list(values)]

    def _parts(self, value: Any) -> Any:
        if inspect.isfunction(value):
            return self._function(value)
        if inspect.ismodule(value):
            if not _is_users(value):
                return value.__name__
            return self._named(vars(value), _without_dunders(vars(value)))
        if isinstance(value, type):
            return self._class(value) if _is_users(value) else value.__qualname__
        if inspect.ismethod(value):
            return self._all([value.__func__, value.__self__])
        if isinstance(value, property | staticmethod | classmethod | functools.cached_property):
            return self._all(getattr(value, key, None) for key in ("fget", "__func__", "func"))
        if isinstance(value, np.ndarray | np.generic | jax.Array):
            return self._array(value)
        if type(value) in (list, tuple, collections.deque):
            return self._all(value)
        if type(value) in (set, frozenset):
            return sorted(self._all(value))
        if type(value) in (dict, types.MappingProxyType, collections.defaultdict):
            if all(isinstance(key, str) for key in value):
                return self._named(value, value)
            return self._all(value.keys()), self._all(value.values())
        return self.of(type(value)), self._state(value)

    def _array(self, value: Any) -> Any:
        if isinstance(value, jax.core.Tracer):
            return "traced"
        if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            value = jax.random.key_data(value)
        array = np.asarray(value)
        # Records and long doubles have padding, which holds whatever was in the memory.
        if array.dtype.names:
            return [self._array(array[name]) for name in array.dtype.names]
        if array.dtype.char in "gG":
            array = array.astype(complex)
        content = self._all(array.flat) if array.dtype == object else _digest(array.tobytes())
        return str(array.dtype), array.shape, content

    def _function(self, function: types.FunctionType) -> Any:
        cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
        if not _is_users(function):
            # Such as `jax.vmap(f)`, which holds the user's function; `jnp.sin` is only a name.
            inner = [] if _is_importable(function) else [_content(c) for c in cells.values()]
            return function.__code__.co_name, self._all(inner)
        if self._home is None and os.path.isabs(function.__code__.co_filename):
            folder = os.path.dirname(function.__code__.co_filename)
            self._home = folder if folder != os.path.dirname(folder) else None
        used: list[Any] = []
        for scope, name, *attributes in bytecode.references(function.__code__):
            if scope == "import":
                used.append(self._imported(function, name, *attributes))
            elif scope == "global" and name in function.__globals__:
                holder = function.__globals__
                used.append(self._variable(holder, name, holder[name], attributes))
            elif scope == "free" and name in cells:
                used.append(self._variable(cells[name], name, _content(cells[name]), attributes))
        defaults = [function.__defaults__, function.__kwdefaults__]
        instructions = bytecode.instructions(function.__code__, self.canonical)
        return instructions, used, self._all(defaults), self._named(function, vars(function))

    def _variable(self, holder: Any, name: str, value: Any, attributes: list[str]) -> str | None:
        """Of a module of the user's, only what is taken from it counts."""
        for attribute in attributes:
            if not (inspect.ismodule(value) and _is_users(value) and attribute in vars(value)):
                break
            holder, name, value = vars(value), attribute, vars(value)[attribute]
        digest = self._held(holder, name, lambda: self.of(value))
        if not (inspect.ismodule(value) or callable(value)) or inspect.isfunction(value):
            self.variables.setdefault(name, _digest(digest))
        return digest

    def _imported(self, function: Any, name: str, level: int, listed: Any, names: Any) -> Any:
        """What a function takes from a module that it imports when it is called."""
        if (module := bytecode.import_if_users(function, name, level, listed)) is None:
            return name
        return self._named(vars(module), {k: vars(module)[k] for k in names if k in vars(module)})

    def _class(self, cls: type) -> Any:
        is_generated = dataclasses.is_dataclass(cls)
        members = {
            name: member
            for name, member in vars(cls).items()
            if name not in _BOOKKEEPING
            and not (self.canonical and name in _ANNOTATIONS)
            and (not name.startswith("__") or _is_written(member, is_generated))
        }
        return self._all(cls.__bases__), self._named(cls, dict(sorted(members.items())))

    def _state(self, value: Any) -> Any:
        cls = type(value)
        if isinstance(value, _FLEETING) or _is_importable(value):
            return getattr(value, "__name__", None)
        if isinstance(value, Problem):
            own = {name: part for name, part in vars(value).items() if name not in _OF_ANY_PROBLEM}
            return self._all([value.name, value.bounds, value.fn]), self._named(value, own)
        if any(base.__name__ == "cKDTree" for base in cls.__mro__):  # it pickles its addresses
            return self.of(value.data)
        if isinstance(value, functools.partial):
            return self._all([value.func, value.args, value.keywords])
        if (wrapped := _wrapped(value)) is not None:  # such as `jax.jit(f)`
            return self.of(wrapped)
        is_open = _is_users(cls) or cls.__module__.startswith("jaxsample.")
        if cls is types.SimpleNamespace or (is_open and _is_plain(cls)):
            return self._named(value, vars(value))
        unreadable = self._unreadable
        try:
            reduce = copyreg.dispatch_table.get(cls)
            reduced = reduce(value) if reduce else value.__reduce_ex__(4)
            rest = [reduced] if isinstance(reduced, str) else reduced[1:]
            parts = self._all(list(p) if isinstance(p, Iterator) else p for p in rest)
        except Exception:  # an open file, a lock, a connection
            self._unreadable += 1
            return None
        # The rest of a library's object that holds one is no more lasting.
        return parts if is_open or self._unreadable == unreadable else None


def _digest(parts: Any) -> str:
    content = parts if isinstance(parts, bytes) else ascii(parts).encode()
    return hashlib.sha256(content).hexdigest()[:16]


def _content(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # it has not been assigned yet
        return None


def _without_dunders(names: Mapping[str, Any]) -> dict[str, Any]:
    return {name: names[name] for name in sorted(names) if not name.startswith("__")}


def _is_users(thing: Any) -> bool:
    """Of a function, a module or a class."""
    if inspect.isfunction(thing):  # by its code, since a decorator takes over `__module__`
        home = str(thing.__globals__.get("__name__"))
        return is_adopted(home) or not is_library(thing.__code__.co_filename)
    module = thing if inspect.ismodule(thing) else sys.modules.get(thing.__module__)
    return module is None or is_users(module)


def _is_importable(thing: Any) -> bool:
    """Whether it is what a library's module has under its name."""
    module, name = (getattr(thing, key, None) for key in ("__module__", "__name__"))
    if not (isinstance(module, str) and isinstance(name, str) and module in sys.modules):
        return False
    return not is_users(sys.modules[module]) and vars(sys.modules[module]).get(name) is thing


def _wrapped(value: Any) -> Any:
    """The function inside a decorator's object. Numba's calls it `py_func`."""
    own = vars(value) if hasattr(value, "__dict__") and callable(value) else {}
    return own.get("__wrapped__", own.get("py_func"))


def _is_plain(cls: type) -> bool:
    """Whether an object's attributes are all there is to it."""
    bases = cls.__mro__[:-1]
    return all(b.__module__ != "builtins" and not vars(b).get("__slots__") for b in bases) and any(
        "__dict__" in vars(base) for base in bases
    )


def _is_written(member: Any, in_dataclass: bool) -> bool:
    """Whether a special member is a method that the user wrote."""
    if not inspect.isfunction(member):
        return False
    file = member.__code__.co_filename
    return not (is_library(file) or (in_dataclass and file == "<string>"))
