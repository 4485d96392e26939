"""A name for a program that changes with anything that could change the program."""

import functools
import hashlib
import importlib.metadata
import inspect
import os
import platform
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxsample.numerics import hardware

_PACKAGE = Path(__file__).parents[2]
_LIBRARIES = ("jax", "jaxlib", "optax", "numpy", "scipy")
# By a part of their names. The devices are described as they are, however they were asked for.
_IDLE_SETTINGS = ("cache", "log", "platform", "default_device", "num_cpu_devices")


class _Foreign(Exception):
    """Someone else's code, which may depend on anything."""


def name_of(
    function: Callable[..., Any], arguments: tuple[Any, ...], static: dict[str, Any], more: Any
) -> str | None:
    """None if any of it is not jaxsample's own code."""
    try:
        call = [_code(function), _tree(arguments), _value(static), more]
    except _Foreign:
        return None
    settings = sorted(
        (name, repr(value))
        for name, value in jax.config.values.items()
        if not any(idle in name for idle in _IDLE_SETTINGS)
    )
    device = hardware.device()
    machine = [device.device_kind, device.id, hardware.current(), os.environ.get("XLA_FLAGS")]
    digest = hashlib.sha256(repr([_installation(), settings, machine, call]).encode())
    return f"{function.__name__.strip('_<>')}-{digest.hexdigest()[:32]}"


def _tree(tree: Any) -> Any:
    """The classes and static fields of a pytree, and the types of its leaves."""

    def structure(node: Any) -> Any:
        if (data := node.node_data()) is None:
            return "*"
        return _class(data[0]), _value(data[1]), [structure(child) for child in node.children()]

    leaves, root = jax.tree.flatten(tree)
    return structure(root), [(t.shape, str(t.dtype)) for t in map(jax.typeof, leaves)]


def _value(value: Any) -> Any:
    """Anything static."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return value.shape, str(value.dtype), value.tobytes()
    if isinstance(value, tuple | list):
        return [_value(item) for item in value]
    if isinstance(value, dict):
        return [(key, _value(item)) for key, item in value.items()]
    if isinstance(value, functools.partial):
        return _value([value.func, value.args, value.keywords])
    if inspect.isfunction(value):
        return _code(value)
    if isinstance(value, type) or not hasattr(value, "__dict__"):
        raise _Foreign
    return _class(type(value)), _value(vars(value))


def _code(function: Any) -> Any:
    code = function.__code__
    if not _is_ours(code):
        raise _Foreign
    captured = [cell.cell_contents for cell in function.__closure__ or ()]
    where = function.__module__, code.co_qualname, code.co_firstlineno, code.co_code
    return where, _value([captured, function.__defaults__])


def _is_ours(code: Any) -> bool:
    return Path(code.co_filename).is_relative_to(_PACKAGE)


def _class(cls: type) -> str:
    if cls not in (tuple, list, dict, type(None)):
        for base in cls.__mro__[:-1]:
            # A method that was patched in is no more ours than a subclass's is.
            methods = (m for name, m in vars(base).items() if not name.startswith("__"))
            codes = (method.__code__ for method in methods if inspect.isfunction(method))
            if not base.__module__.startswith("jaxsample.") or not all(map(_is_ours, codes)):
                raise _Foreign
    return f"{cls.__module__}.{cls.__qualname__}"


@functools.cache
def _installation() -> list[Any]:
    """The package's source, the libraries, and the processor, whose instructions programs use."""
    source = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        source.update(path.read_bytes())
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor: Any = next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        processor = platform.node(), platform.processor()
    versions = [importlib.metadata.version(name) for name in _LIBRARIES]
    return [source.hexdigest(), versions, sys.version, platform.machine(), processor]
