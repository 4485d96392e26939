"""Which revision of each method made a run, so that runs from before a change can be told apart.

A method counts by every class that it is built of: its own, its bases, and those of the methods in
its fields. A class is known by its role and its name, as in "strategy LHS", wherever it is defined.
"""

import dataclasses
import re
from collections.abc import Iterable, Iterator
from typing import Any

from jaxsample import strategies, surrogates
from jaxsample.errors import whole_number
from jaxsample.strategies.base import Function, Strategy
from jaxsample.surrogates import Surrogate
from jaxsample.sweeps.results.store import Chunk

Revisions = dict[str, int]

# Formats 1 and 2 record no revisions. All were 1, but for these, which were 2 from these releases.
_SECOND_SINCE = {
    "strategy LHS": (0, 1, 1),
    "strategy DLASED": (0, 2, 0),
    "surrogate DGCN": (0, 2, 0),
    "surrogate GP": (0, 2, 0),
    "surrogate Auto": (0, 2, 0),
}
# These two changed only as a run's own surrogate, and only if they learn noise.
_SECOND_IF_EXACT = ("surrogate GP", "surrogate Auto")


def of(*methods: Strategy | Surrogate) -> Revisions:
    """The present revisions of some methods, and of all that they are built of."""
    return _of_classes(_classes(methods))


def built_in() -> Revisions:
    """The present revisions of jaxsample's own methods."""
    return _of_classes(_built_in_classes())


def stored(chunk: Chunk, strategy: str, present: Revisions | None = None) -> Revisions:
    """The revisions that made a strategy's runs in a chunk: as recorded, or else as released.

    The settings of an old chunk name the classes, but not the bases of a user's own. So if the
    `present` revisions of the same methods are known, they say which classes count.
    """
    if chunk.revisions is not None:
        return chunk.revisions[strategy]
    release = tuple(map(int, re.findall(r"\d+", chunk.versions.get("jaxsample", ""))))
    exact = not chunk.settings.get("surrogate.learn_noise")

    def as_released(name: str) -> int:
        if name not in _SECOND_SINCE:
            return 1
        return 2 if release >= _SECOND_SINCE[name] or (exact and name in _SECOND_IF_EXACT) else 1

    names = present or _of_classes(_classes_named(chunk, strategy))
    return {name: as_released(name) for name in names}


def changes(then: Revisions, now: Revisions) -> tuple[str, ...]:
    """The methods whose revision differs, in words. One that only one side knows is left out."""
    return tuple(
        f"{_as_typed(name)} (revision {revision}, now {now[name]})"
        for name, revision in then.items()
        if now.get(name, revision) != revision
    )


def _as_typed(name: str) -> str:
    """With the name by which a user asks for it, if it has one: "strategy lhs"."""
    role = name.partition(" ")[0]
    return next((f"{role} {typed}" for typed, cls in _catalogue() if _name(cls) == name), name)


def _of_classes(classes: Iterable[type]) -> Revisions:
    return {
        # What a class inherits is counted with the base that it comes from.
        _name(base): whole_number(f"{base.__name__}.revision", vars(base).get("revision", 1), 0)
        for cls in classes
        for base in cls.__mro__
        if issubclass(base, Strategy | Surrogate)
    }


def _name(cls: type) -> str:
    role = "strategy" if issubclass(cls, Strategy) else "surrogate"
    whose = "" if cls.__module__.partition(".")[0] == "jaxsample" else "your "
    return f"{whose}{role} {cls.__name__}"


def _classes(value: Any) -> Iterator[type]:
    parts: Iterable[Any] = ()
    if isinstance(value, Strategy | Surrogate):
        yield type(value)
        parts = (getattr(value, field.name) for field in dataclasses.fields(value))  # type: ignore[arg-type]
    elif isinstance(value, list | tuple | dict):
        parts = value.values() if isinstance(value, dict) else value
    for part in parts:
        yield from _classes(part)


def _catalogue() -> list[tuple[str, Any]]:
    return [
        *strategies.BUILT_IN.items(),
        *strategies.WRAPPERS.items(),
        *surrogates.BUILT_IN.items(),
    ]


def _built_in_classes() -> list[type]:
    return [Function, *(cls for _, cls in _catalogue())]


def _classes_named(chunk: Chunk, strategy: str) -> Iterator[type]:
    """The built-in classes in the settings of the surrogate and of one strategy."""
    classes = {_name(cls): cls for cls in _built_in_classes()}
    for key, value in chunk.settings.items():
        if not isinstance(value, str) or f"{key}.code" in chunk.settings:  # code is the user's
            continue
        if f"{key}.".startswith("surrogate."):
            found = classes.get(f"surrogate {value}")
        elif f"{key}.".startswith(f"strategy.{strategy}."):
            found = classes.get(f"strategy {value}") or classes.get(f"surrogate {value}")
        else:
            continue
        if found is not None:
            yield found
