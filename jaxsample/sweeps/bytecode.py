"""What a compiled function does, and which names it reaches for."""

import bisect
import builtins
import dis
import importlib.util
import inspect
import re
import sys
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

from jaxsample.io.user_code.folder import Folder, is_adopted, is_library

_IDLE = ("NOP", "EXTENDED_ARG", "RESUME", "NOT_TAKEN")  # they come and go with the layout
_SCOPES = {"LOAD_GLOBAL": "global", "LOAD_NAME": "global", "LOAD_DEREF": "free"}
_ATTRIBUTES = ("LOAD_ATTR", "LOAD_METHOD")
_ON_A_VARIABLE = re.compile("(?:LOAD|STORE)_FAST(?!_AND_CLEAR)")
_PLAIN_JUMPS, _DIRECTION = ("JUMP_FORWARD", "JUMP_BACKWARD"), re.compile("_FORWARD|_BACKWARD")
_SWAPPABLE = ("STORE_FAST", "POP_TOP")
_CLASS_NOTES = ("__doc__", "__firstlineno__")


def _steps(code: CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname not in _IDLE]


def instructions(
    code: CodeType, canonical: bool, outer: Callable[[str], Any] | None = None
) -> list[Any]:
    """With constants by value, so without the docstring, and with local variables by number.

    `canonical` also undoes what the compiler makes of line breaks and of the variables' names.
    `outer` then identifies a variable of the enclosing function.
    """
    steps = _unswapped(_unfused(_essential(_steps(code)))) if canonical else _steps(code)
    offsets = [step.offset for step in steps]
    starred = (code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)).bit_count()
    met = list(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount + starred])

    def variable(name: str) -> Any:
        if outer and name in code.co_freevars:
            return "outer", outer(name)
        if name not in met:
            met.append(name)
        return met.index(name)

    def destination(jump: dis.Instruction) -> int:
        """A jump to a jump is shortened only within a line."""
        place = bisect.bisect_left(offsets, jump.argval)
        for _ in steps if canonical else ():  # bounded, since a loop may be empty
            if steps[place].opname not in _PLAIN_JUMPS:
                break
            place = bisect.bisect_left(offsets, steps[place].argval)
        return place

    def argument(step: dis.Instruction) -> Any:
        if step.opcode in dis.hasconst:
            return constant(code.co_consts[step.arg or 0])
        if step.opcode in dis.hasjrel:
            return destination(step)
        if canonical and step.opcode in dis.haslocal + dis.hasfree:
            return variable(step.argval)
        return step.argval if step.opcode in dis.hasname else step.arg

    def constant(value: Any) -> Any:
        if isinstance(value, CodeType):
            return instructions(value, canonical, variable)
        return sorted(map(repr, value)) if isinstance(value, frozenset) else repr(value)

    handlers = [
        [bisect.bisect_left(offsets, offset) for offset in (entry.start, entry.end, entry.target)]
        for entry in dis.Bytecode(code).exception_entries  # type: ignore[attr-defined]
    ]
    kinds = [_DIRECTION.sub("", step.opname) if canonical else step.opname for step in steps]
    return [code.co_argcount, handlers, *zip(kinds, map(argument, steps), strict=True)]


def _essential(steps: list[dis.Instruction]) -> list[dis.Instruction]:
    """Without a class's docstring and line number, and without cells, which are sorted by name."""
    dropped = set()
    for place, step in enumerate(steps):
        if step.opname == "STORE_NAME" and step.argval in _CLASS_NOTES:
            dropped |= {place - 1, place}
        elif step.opname == "MAKE_CELL":
            dropped.add(place)
        elif isinstance(step.argval, CodeType) and (cells := len(step.argval.co_freevars)):
            dropped |= {*range(place - cells - 1, place)}  # a load for each, and their tuple
    return [step for place, step in enumerate(steps) if place not in dropped]


def _unfused(steps: list[dis.Instruction]) -> list[dis.Instruction]:
    """From Python 3.13, two loads or stores on one line are one instruction."""
    single = []
    for step in steps:
        kinds = _ON_A_VARIABLE.findall(step.opname)
        names = step.argval if len(kinds) > 1 else [step.argval] * len(kinds)
        parts = zip(kinds, names, strict=True)
        single += [step._replace(opname=kind, argval=name) for kind, name in parts] or [step]
    return single


def _unswapped(steps: list[dis.Instruction]) -> list[dis.Instruction]:
    """The targets of `a, b = c, d` are reordered if they are on one line, and else the values."""
    for place in reversed(range(len(steps))):
        if (step := steps[place]).opname == "SWAP":
            stores = steps[place + 1 : place + 1 + step.argval]
            names = [each.argval for each in stores if each.opname == "STORE_FAST"]
            is_plain = all(each.opname in _SWAPPABLE for each in stores)
            is_straight = not any(each.is_jump_target for each in stores)
            if is_plain and is_straight and len(set(names)) == len(names):
                swapped = [stores[-1], *stores[1:-1], stores[0]]
                steps[place : place + 1 + step.argval] = [
                    new._replace(offset=old.offset)
                    for new, old in zip(swapped, stores, strict=True)
                ]
    return steps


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
