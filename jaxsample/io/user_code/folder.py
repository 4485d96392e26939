"""Importing from the folder of a user's file: from source, and apart from other folders.

Python's own way would not do. It trusts a .pyc whose source has the same size and second, it never
runs a file again, and two folders could not each have a `helpers.py`.
"""

import builtins
import contextlib
import functools
import hashlib
import importlib.util
import os
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

_NEVER_USERS = {"jax", "jaxlib", "jaxsample", "numpy", "scipy", *sys.stdlib_module_names}
_adopted: set[str] = set()


@functools.cache
def _libraries() -> tuple[str, ...]:
    places = sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), Path(__file__).parents[2]
    return tuple(os.path.realpath(place) + os.sep for place in places)


@functools.cache
def is_library(file: str) -> bool:
    """Whether a file belongs to Python, to an installed package or to jaxsample."""
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
    return is_installed or os.path.realpath(file).startswith(_libraries()) or "<frozen" in file


def adopt(name: str) -> None:
    """Count a package that the user has named as theirs, even if it is installed."""
    if (top := name.partition(".")[0]) not in _NEVER_USERS:
        _adopted.add(top)


def is_adopted(name: str) -> bool:
    return name.partition(".")[0] in _adopted


def is_users(module: ModuleType) -> bool:
    """A notebook's module has no file, and nor has a package without an `__init__.py`."""
    if is_adopted(module.__name__):
        return True
    names = vars(module)
    if files := [names["__file__"]] if names.get("__file__") else list(names.get("__path__", ())):
        return not is_library(files[0])
    return module.__name__.partition(".")[0] not in _NEVER_USERS


class Folder:
    """A finder of the modules in one folder. They have its `import_` for their `import`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.modules: dict[str, ModuleType] = {}
        self.digests: dict[str, str] = {}  # of the files that have been run
        self._stems = {name.removesuffix(".py") for name in os.listdir(path)}
        self._has: dict[str, bool] = {}
        importlib.invalidate_caches()

    def has(self, name: str) -> bool:
        """Whether an import is of a neighbour. None takes the name of a library that is in use."""
        if (top := name.partition(".")[0]) not in self._stems:
            return False
        if top not in self._has:
            spec, loaded = PathFinder.find_spec(top, [str(self.path)]), sys.modules.get(top)
            is_taken = top in _NEVER_USERS or (loaded and not is_users(loaded))
            if spec and spec.origin is None:  # any folder passes for a package, failing a real one
                is_taken = is_taken or getattr(PathFinder.find_spec(top), "origin", None)
            self._has[top] = spec is not None and not is_taken
        return self._has[top]

    def run(self, file: Path) -> ModuleType:
        """The module of a file here. A neighbour that imports it gets the same one."""
        is_importable = file.stem.isidentifier() and not file.with_suffix("").is_dir()
        name = file.stem
        if not (is_importable and self.has(name)):
            name = f"_{name.replace('.', '_')}_"
        if is_library(str(file)):
            adopt(name)
        if name not in self.modules:
            loader = _Loader(name, str(file), self, is_neighbour=True)
            spec = importlib.util.spec_from_file_location(name, file, loader=loader)
            assert spec is not None
            with self._in_front():
                sys.modules[name] = module = importlib.util.module_from_spec(spec)
                loader.exec_module(module)
        return self.modules[name]

    def module(self, name: str) -> ModuleType:
        """A module by its dotted name: from here, or else from Python's path."""
        adopt(name)
        with self._in_front():
            return importlib.import_module(name)

    def import_(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        with self._in_front() if level or self.has(name) else contextlib.nullcontext():
            return builtins.__import__(name, globals, locals, fromlist, level)

    def find_spec(self, name: str, path: Sequence[str] | None, *_: Any) -> ModuleSpec | None:
        is_neighbour = self.has(name)
        spec = PathFinder.find_spec(name, [str(self.path)] if is_neighbour and not path else path)
        if spec and isinstance(spec.loader, SourceFileLoader) and not is_library(spec.loader.path):
            spec.loader = _Loader(name, spec.loader.path, self, is_neighbour)
            return spec
        return spec if is_neighbour else None

    @contextlib.contextmanager
    def withdrawn(self) -> Iterator[None]:
        """Within this, Python knows no module by any name that this folder has."""
        names = [name for name in list(sys.modules) if name in self.modules or self.has(name)]
        displaced = {name: sys.modules.pop(name) for name in names}
        try:
            yield
        finally:
            sys.modules.update(displaced)

    @contextlib.contextmanager
    def _in_front(self) -> Iterator[None]:
        if self in sys.meta_path:
            yield
            return
        with self.withdrawn():
            sys.modules.update(self.modules)
            sys.meta_path.insert(sys.meta_path.index(PathFinder), self)  # type: ignore[arg-type]
            try:
                yield
            finally:
                sys.meta_path.remove(self)  # type: ignore[arg-type]

    def close(self) -> None:
        for name, module in self.modules.items():
            if sys.modules.get(name) is module:
                del sys.modules[name]


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, folder: Folder, is_neighbour: bool) -> None:
        super().__init__(name, path)
        self._folder, self._is_neighbour = folder, is_neighbour

    def get_code(self, name: str) -> CodeType:
        source = self.get_data(self.path)
        self._folder.digests[self.path] = hashlib.sha256(source).hexdigest()
        return compile(source, self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        if not self._is_neighbour:
            return super().exec_module(module)
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._folder.import_}
        self._folder.modules[self.name] = module
        try:
            super().exec_module(module)
        except BaseException:
            del self._folder.modules[self.name]
            raise

    def __reduce__(self) -> tuple[Any, ...]:
        return SourceFileLoader, (self.name, self.path)
