"""What a compiled function does, and which names it reaches for."""

import bisect
import builtins
import dis
import importlib.util
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

from jaxsample.io.user_code.folder import Folder, is_adopted, is_library

_IDLE = ("NOP", "EXTENDED_ARG", "RESUME", "NOT_TAKEN")  # they come and go with the layout
_SCOPES = {"LOAD_GLOBAL": "global", "LOAD_NAME": "global", "LOAD_DEREF": "free"}
_ATTRIBUTES = ("LOAD_ATTR", "LOAD_METHOD")


def _steps(code: CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname not in _IDLE]


def instructions(code: CodeType) -> list[Any]:
    """With constants by value, so without the docstring, and with local variables by number."""
    steps = _steps(code)
    offsets = [step.offset for step in steps]

    def argument(step: dis.Instruction) -> Any:
        if step.opcode in dis.hasconst:
            return constant(code.co_consts[step.arg or 0])
        if step.opcode in dis.hasjrel:
            return bisect.bisect_left(offsets, step.argval)
        return step.argval if step.opcode in dis.hasname else step.arg

    def constant(value: Any) -> Any:
        if isinstance(value, CodeType):
            return instructions(value)
        return sorted(map(repr, value)) if isinstance(value, frozenset) else repr(value)

    handlers = [
        [bisect.bisect_left(offsets, offset) for offset in (entry.start, entry.end, entry.target)]
        for entry in dis.Bytecode(code).exception_entries  # type: ignore[attr-defined]
    ]
    return [code.co_argcount, handlers, *((step.opname, argument(step)) for step in steps)]


def references(code: CodeType) -> Iterator[tuple[Any, ...]]:
    """("global" or "free", a variable, each attribute taken from it in turn), or
    ("import", a module, its level, its from-list, the names that may be taken from it).
    """
    steps = _steps(code)
    for place, step in enumerate(steps):
        if step.opname in _SCOPES:
            end = place + 1
            while steps[end].opname in _ATTRIBUTES:
                end += 1
            yield _SCOPES[step.opname], *(each.argval for each in steps[place:end])
        elif step.opname == "IMPORT_NAME":
            level, listed = (each.argval for each in steps[place - 2 : place])
            yield "import", step.argval, level, listed, tuple(_names(code))
        elif isinstance(step.argval, CodeType):
            yield from references(step.argval)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def import_if_users(
    function: FunctionType, name: str, level: int, listed: Any
) -> ModuleType | None:
    """Import now what a function would when called, unless it is a library's, or fails."""
    import_ = function.__builtins__.get("__import__", builtins.__import__)  # type: ignore[attr-defined]
    folder, top = getattr(import_, "__self__", None), name.partition(".")[0]
    try:
        if not (level or is_adopted(name) or (isinstance(folder, Folder) and folder.has(name))):
            spec = None if top in sys.stdlib_module_names else importlib.util.find_spec(top)
            if spec is None or is_library(spec.origin or spec.submodule_search_locations[0]):  # type: ignore[index]
                return None
        return import_(name, function.__globals__, None, listed or ("__name__",), level)
    except (Exception, SystemExit):  # the call will say so, if it comes to that line
        return None
