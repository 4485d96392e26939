"""Carrying the caller's float64 setting to a worker: no thread or process inherits it."""

import contextlib
import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jax


def as_here() -> Callable[[], contextlib.AbstractContextManager]:
    """A context that has this thread's setting. A worker imports JAX as it receives it."""
    with ThreadPoolExecutor(1) as elsewhere:
        if not _is_wide() and not elsewhere.submit(_is_wide).result():
            return contextlib.nullcontext  # nobody has chosen, so the simulator may
    return functools.partial(_enabled, _is_wide())


def _is_wide() -> bool:
    return jax.config.jax_enable_x64  # type: ignore[attr-defined]


def _enabled(x64: bool) -> contextlib.AbstractContextManager:
    return jax.enable_x64(x64)
