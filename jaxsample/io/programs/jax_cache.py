"""Remedies for JAX's persistent cache of compiled programs, none of which has a public setting.

JAX writes an entry in place and never over another, so one that a kill or a full disk cut short
would be compiled again in every process. And jaxlib 0.9 logs false alarms for each one it loads.

So the private function that reads an entry is wrapped. If a later JAX has no such function, or
calls it otherwise, the only loss is time: no result depends on it.
"""

import contextlib
import contextvars
import functools
import math
import os
import re
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import jaxlib

_CACHE, _READER = "jax._src.compilation_cache", "get_executable_and_time"
_CONFIG, _THRESHOLD = "jax._src.config", "persistent_cache_min_compile_time_secs"
_HAS_FALSE_ALARMS = jaxlib.__version__.startswith("0.9.")
# The two "features" are tuning hints. A real one that the processor lacks is still reported.
_FALSE_ALARM = re.compile(
    rb"pjrt_executable\.cc.*Assume version compatibility"
    rb"|cpu_aot_loader\.cc.*Target machine feature \+prefer-no-(gather|scatter) is not"
)

_lock = threading.RLock()
_guards = 0
_bypassed = contextvars.ContextVar[list[str] | None]("bypassed", default=None)  # entries' keys


@contextlib.contextmanager
def guarded() -> Iterator[None]:
    """Within this, damaged entries are replaced and sound ones load quietly, in every thread."""
    global _guards
    if not hasattr(cache := sys.modules.get(_CACHE), _READER):
        yield
        return
    with _lock:
        if _guards == 0:
            setattr(cache, _READER, _careful(getattr(cache, _READER)))
        _guards += 1
    try:
        yield
    finally:
        with _lock:
            _guards -= 1
            if _guards == 0:
                setattr(cache, _READER, getattr(cache, _READER).__wrapped__)


def bypassing(compile_: Callable[[], Any]) -> tuple[Any, bool]:
    """A program that JAX's cache neither gave nor took, and whether the former is certain.

    One that was loaded from there can be stored again, but then lacks its code.
    """
    keys: list[str] = []
    with guarded(), contextlib.ExitStack() as stack:
        stack.callback(_bypassed.reset, _bypassed.set(keys))
        with contextlib.suppress(KeyError, AttributeError, TypeError):  # then it is stored twice
            stack.enter_context(getattr(sys.modules[_CONFIG], _THRESHOLD)(math.inf))
        return compile_(), bool(keys) or not _folder()


def _folder() -> str | None:
    return jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]


def _careful(read: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(read)
    def careful(*arguments: Any, **options: Any) -> Any:
        if not (arguments and isinstance(key := arguments[0], str) and (folder := _folder())):
            return read(*arguments, **options)
        if (keys := _bypassed.get()) is not None:
            keys.append(key)
        elif not os.path.isfile(entry := Path(folder, f"{key}-cache")):
            return read(*arguments, **options)
        else:
            try:
                with without_false_alarms():
                    return read(*arguments, **options)
            except Exception:  # each decompressor has its own, and so has XLA
                entry.unlink(missing_ok=True)
        return read(f"absent-{key}", *arguments[1:], **options)  # a miss, in JAX's own terms

    return careful


@contextlib.contextmanager
def without_false_alarms() -> Iterator[None]:
    """Hold back what is written to standard error, by C++ too, and pass on all but the alarms."""
    with _lock, contextlib.ExitStack() as stack:
        held = None
        with contextlib.suppress(OSError):  # there is no standard error, or nowhere to hold it
            if _HAS_FALSE_ALARMS:
                real = stack.enter_context(open(os.dup(2), "wb", buffering=0))
                held = stack.enter_context(tempfile.TemporaryFile())
        if held is None:
            yield
            return
        os.dup2(held.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(real.fileno(), 2)
            held.seek(0)
            with contextlib.suppress(OSError):  # a closed pipe is no fault of the entry's
                real.writelines(line for line in held if not _FALSE_ALARM.search(line))
