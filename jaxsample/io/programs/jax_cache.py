"""Two remedies for JAX's persistent cache of compiled programs.

JAX writes an entry in place and never over another, so one that a kill or a full disk cut short
would be compiled again in every process. And jaxlib 0.9 logs false alarms for each one it loads.
Neither has a public setting, so the function that reads an entry is wrapped.
"""

import contextlib
import contextvars
import functools
import math
import os
import re
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
from jax._src import compilation_cache, config

_READER = "get_executable_and_time"
# The two "features" are tuning hints. A real one that the processor lacks is still reported.
_FALSE_ALARM = re.compile(
    rb"pjrt_executable\.cc.*Assume version compatibility"
    rb"|cpu_aot_loader\.cc.*Target machine feature \+prefer-no-(gather|scatter) is not"
)

_lock = threading.RLock()
_guards = 0
_is_avoided = contextvars.ContextVar("is_avoided", default=False)


@contextlib.contextmanager
def guarded() -> Iterator[None]:
    """Within this, damaged entries are replaced and sound ones load quietly, in every thread."""
    global _guards
    if not hasattr(compilation_cache, _READER):  # a later JAX, which then has its own way
        yield
        return
    with _lock:
        if _guards == 0:
            setattr(compilation_cache, _READER, _careful(getattr(compilation_cache, _READER)))
        _guards += 1
    try:
        yield
    finally:
        with _lock:
            _guards -= 1
            if _guards == 0:
                setattr(compilation_cache, _READER, getattr(compilation_cache, _READER).__wrapped__)


@contextlib.contextmanager
def avoided(kept_elsewhere: bool) -> Iterator[None]:
    """In this thread, JAX's cache is neither read nor written.

    A program that was loaded from there can be stored again, but then lacks its code.
    """
    threshold = getattr(config, "persistent_cache_min_compile_time_secs", None)
    with contextlib.ExitStack() as stack:
        stack.callback(_is_avoided.reset, _is_avoided.set(kept_elsewhere))
        if kept_elsewhere and threshold is not None:
            stack.enter_context(threshold(math.inf))
        yield


def _careful(read: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(read)
    def careful(cache_key: str, *arguments: Any, **options: Any) -> Any:
        if _is_avoided.get():
            return None, None
        folder = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
        if not folder or not os.path.isfile(entry := Path(folder, f"{cache_key}-cache")):
            return read(cache_key, *arguments, **options)
        try:
            with without_false_alarms():
                return read(cache_key, *arguments, **options)
        except Exception:  # each decompressor has its own, and so has XLA
            entry.unlink(missing_ok=True)
            return None, None  # a miss, after which JAX compiles and writes the entry

    return careful


@contextlib.contextmanager
def without_false_alarms() -> Iterator[None]:
    """Hold back what is written to standard error, by C++ too, and pass on all but the alarms."""
    with _lock, contextlib.ExitStack() as stack:
        try:
            real = stack.enter_context(open(os.dup(2), "wb"))
            held = stack.enter_context(tempfile.TemporaryFile())
        except OSError:  # there is no standard error, or nowhere to hold it
            held = None
        if held is None:
            yield
            return
        os.dup2(held.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(real.fileno(), 2)
            held.seek(0)
            real.writelines(line for line in held if not _FALSE_ALARM.search(line))
