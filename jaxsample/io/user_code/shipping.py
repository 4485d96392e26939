"""Sending the user's code to a worker: by value if that can be done, or else by name."""

import contextlib
import dis
import functools
import inspect
import io
import pickle
from collections.abc import Iterator
from pathlib import Path
from types import CodeType
from typing import Any

import cloudpickle

from jaxsample.errors import InputError
from jaxsample.io.user_code.references import Origin, UserCode


def dumps(thing: Any, code: UserCode) -> bytes:
    """By value, a worker needs none of the files, and no edit to them can reach it.

    But a real simulator's file may hold what cannot be pickled, such as a shared library. Then
    each worker runs the file for itself.
    """
    with contextlib.ExitStack() as stack:
        for folder in code.folders.values():
            stack.enter_context(folder.withdrawn())  # what cannot be imported goes by value
        try:
            return _ByValue(code).dumps(thing)
        except Exception:  # each class refuses in its own way
            if not code.origins:
                raise
            return _ByName(code).dumps(thing)


class _Pickler(cloudpickle.Pickler):
    def __init__(self, code: UserCode) -> None:
        self._code, self._content = code, io.BytesIO()
        super().__init__(self._content)

    def dumps(self, thing: Any) -> bytes:
        self.dump(thing)
        return self._content.getvalue()


class _ByValue(_Pickler):
    def reducer_override(self, thing: Any) -> Any:
        for folder in self._code.folders.values():
            if getattr(thing, "__module__", None) not in folder.modules:
                continue
            if inspect.isfunction(thing):
                if any(name is None or folder.has(name) for name in _imports(thing.__code__)):
                    raise pickle.PicklingError("it imports a neighbour when it is called")
            elif hasattr(thing, "cache_info"):
                raise pickle.PicklingError("a cached function is pickled by its name")
        return super().reducer_override(thing)


class _ByName(_Pickler):
    def reducer_override(self, thing: Any) -> Any:
        if id(thing) in self._code.origins:
            return _load_again, (self._code.origins[id(thing)][1], tuple(self._code.files.items()))
        return super().reducer_override(thing)


def _imports(code: CodeType) -> Iterator[str | None]:
    """The modules that a function imports, with None for a relative import."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for place, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            yield None if steps[place - 2].argval else step.argval
        elif isinstance(step.argval, CodeType):
            yield from _imports(step.argval)


@functools.lru_cache(maxsize=4)
def _code_of(files: tuple[tuple[str, str], ...]) -> UserCode:
    return UserCode()


def _load_again(origin: Origin, files: tuple[tuple[str, str], ...]) -> Any:
    code, expected = _code_of(files), dict(files)
    _, thing = code.load(origin.reference, origin.place)[origin.number]
    for file, digest in code.files.items():
        if digest and (expected.get(file) or digest) != digest:
            _code_of.cache_clear()
            raise InputError(
                f"{Path(file).name} was edited as the sweep began, or differs on a worker; start "
                "the sweep again."
            )
    return thing
