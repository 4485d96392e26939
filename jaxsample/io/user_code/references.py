"""From `mine.py:bold` or `package.module:bold` to the object, and from its errors to its lines."""

import contextlib
import difflib
import inspect
import os
import re
import traceback
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, Self

from jaxsample.errors import InputError, in_a_line
from jaxsample.io.user_code.folder import Folder, is_library

_DOTTED = r"[^\W\d]\w*(?:\.[^\W\d]\w*)*"
# The last colon is the one that counts: a Windows drive has another.
_REFERENCE = re.compile(rf"(.+\.py|{_DOTTED}):({_DOTTED})((?:\+\w+)*)", re.DOTALL | re.IGNORECASE)
_JAX_ERRORS = ("Tracer", "Concretization", "NonConcrete")


class Reference(NamedTuple):
    home: str  # a file or a module
    name: str
    suffixes: str  # as in +repulsion

    @classmethod
    def of(cls, text: str) -> Self | None:
        """None for text that does not try to be one."""
        if found := _REFERENCE.fullmatch(text):
            return cls(*found.groups())
        if found := re.match(r"(.+\.py)(:|$)", text, re.IGNORECASE):
            raise InputError(f"{text!r} names nothing in that file; write it as {found[1]}:NAME.")
        return None

    @property
    def is_file(self) -> bool:
        return self.home.lower().endswith(".py")

    def __str__(self) -> str:
        return f"{self.home}:{self.name}"


class Origin(NamedTuple):
    """How an object was got, so that another process can get it too."""

    reference: Reference
    place: Path  # its file, or the folder that its module was sought from
    number: int  # among the objects that the reference stands for


class UserCode:
    """The files that one command names. Each is run once, as it is now; leaving forgets them."""

    def __init__(self, files: Mapping[str, str] | None = None) -> None:
        self.folders: dict[Path, Folder] = {}
        self.origins: dict[int, tuple[Any, Origin]] = {}  # by the id of the object
        self._files = dict(files or {})  # that were run by another process, or by Python itself

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for folder in self.folders.values():
            folder.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.files,)  # enough for a worker to explain errors

    @property
    def files(self) -> dict[str, str]:
        """A digest of each file that has been run."""
        return self._files | {f: d for v in self.folders.values() for f, d in v.digests.items()}

    def load(self, reference: Reference, place: Path | None = None) -> list[tuple[Any, Any]]:
        """What it stands for, as (name, object). Those in a list have None for a name.

        A class, or a function that takes no argument, stands for what it makes.
        """
        if reference.is_file:
            file = place or Path(os.path.realpath(os.path.expanduser(reference.home)))
            if not file.is_file():
                raise InputError(f"There is no file {file}, which {reference} names; check it.")
        place = file if reference.is_file else place or Path.cwd()
        folder = place.parent if reference.is_file else place
        if folder not in self.folders:
            self.folders[folder] = Folder(folder)
        with self.explained(f"{reference} cannot be loaded"):
            here = self.folders[folder]
            module = here.run(file) if reference.is_file else here.module(reference.home)
            if source := vars(module).get("__file__"):
                self._files.setdefault(source, "")
            members = list(_members(reference.name, _attribute(module, reference), reference))
        if not members:
            raise InputError(f"{reference} is empty; put at least one thing in it.")
        for number, (_, thing) in enumerate(members):
            if not isinstance(thing, str):
                self.origins[id(thing)] = thing, Origin(reference, place, number)
        return members

    def places_of(self, *things: Any) -> str:
        """How some objects, or those that they wrap, were named. Empty if none was loaded here."""
        places = []
        for thing in things:
            while thing is not None and id(thing) not in self.origins:
                thing = getattr(thing, "strategy", getattr(thing, "function", None))
            if thing is not None:
                code = getattr(inspect.unwrap(thing), "__code__", None)
                line = f" (line {code.co_firstlineno})" if code else ""
                places.append(f"{self.origins[id(thing)][1].reference}{line}")
        return " with ".join(dict.fromkeys(places))

    @contextlib.contextmanager
    def explained(self, suspect: str | None = None) -> Iterator[None]:
        """An error that came through the user's files becomes one that gives the file and line.

        Any other is put down to the `suspect`, if there is one.
        """
        try:
            yield
        except (Exception, SystemExit) as error:
            place = self._line_of(error) or (isinstance(error, Exception) and suspect)
            if isinstance(error, _Placed) or not place:
                raise
            raise _Placed(f"{place}: {_message(error)}") from error

    def _line_of(self, error: BaseException) -> str | None:
        if isinstance(error, SyntaxError) and error.filename in self.files:
            return f"{_shown(error.filename)}, line {error.lineno}"
        lines = [
            (frame.f_code, line)
            for frame, line in traceback.walk_tb(error.__traceback__)
            if frame.f_code.co_filename in self.files
        ]
        if not lines:
            return None
        code, line = lines[-1]
        within = "" if code.co_name.startswith("<") else f", in {code.co_name}"
        return f"{_shown(code.co_filename)}, line {line}{within}"


class _Placed(InputError):
    """It says where in the user's code it comes from."""


def _message(error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, SystemExit):
        return 'it exits; put the work of a script under `if __name__ == "__main__":`.'
    if isinstance(error, NotImplementedError) and not str(error):
        method = traceback.extract_tb(error.__traceback__)[-1].name
        return f"it lacks the method `{method}`; define it."
    if isinstance(error, SyntaxError):
        return f"{type(error).__name__}: {error.msg}."
    if type(error).__name__.startswith(_JAX_ERRORS):
        remedy = "JAX traces this code, so use jax.numpy, and jnp.where in place of `if`"
        return f"{in_a_line(error)}. {remedy}."
    return in_a_line(error) + "."


def _shown(file: str) -> str:
    path, here = Path(file), Path.cwd()
    return str(path.relative_to(here) if path.is_relative_to(here) else path)


def _attribute(module: ModuleType, reference: Reference) -> Any:
    found: Any = module
    for name in reference.name.split("."):
        if not hasattr(found, name):
            own = [key for key in dir(found) if _is_offered(key, getattr(found, key, None))]
            nearest = difflib.get_close_matches(name, own, n=1)
            hint = f"Did you mean {nearest[0]!r}?" if nearest else f"It has {own[:30]}."
            raise _Placed(f"{reference.home} has no {reference.name!r}. {hint}")
        found = getattr(found, name)
    return found


def _is_offered(name: str, value: Any) -> bool:
    is_imported = inspect.isfunction(value) and is_library(value.__code__.co_filename)
    return not (name.startswith("_") or inspect.ismodule(value) or is_imported)


def _members(name: Any, thing: Any, reference: Reference) -> Iterator[tuple[Any, Any]]:
    if isinstance(thing, type) or (inspect.isfunction(thing) and _is_factory(thing)):
        try:
            inspect.signature(thing).bind()
        except TypeError as error:
            raise _Placed(
                f"{thing.__name__}, of {reference}, cannot be made without arguments ({error}); "
                f"make one in the file, as in `mine = {thing.__name__}(...)`, and name that."
            ) from None
        if (thing := thing()) is None:
            raise _Placed(f"{reference} takes no argument and returns None; return what it makes.")
    if isinstance(thing, Mapping):
        for key, item in thing.items():
            yield from _members(key, item, reference)
    elif isinstance(thing, list | tuple):
        for item in thing:
            yield from _members(None, item, reference)
    else:
        yield name, thing


def _is_factory(function: Callable[..., Any]) -> bool:
    """A criterion takes a candidate, which has no default."""
    parameters = inspect.signature(function).parameters.values()
    return all(parameter.default is not parameter.empty for parameter in parameters)
