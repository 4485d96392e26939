"""A function that is compiled once, and not once in every process."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxsample.io.programs import disk_cache, jax_cache, naming
from jaxsample.numerics import hardware

_MOST_LOADED = 2048
_loaded: dict[Any, Callable[..., Any]] = {}
_guard = threading.RLock()


class Program:
    """Like `jax.jit`, for one device. Positional arguments are pytrees, and keywords are static.

    If the function and its arguments are all jaxsample's own, the executable is kept on disk. A
    later process then neither traces nor compiles it. The arrays of argument number `donate` are
    updated in place, and cannot be used again.
    """

    def __init__(self, function: Callable[..., Any], donate: int | None = None) -> None:
        self._function, self._donated = function, () if donate is None else (donate,)
        self.name = function.__name__

    def __call__(self, *arguments: Any, **static: Any) -> Any:
        config: Any = jax.config
        if config.jax_disable_jit or config.jax_debug_nans:  # someone is debugging
            return self._function(*arguments, **static)
        leaves, structure = jax.tree.flatten(arguments)
        key = (
            *(self._function, self._donated, structure, *static.items()),
            *[kind_of(leaf) for leaf in leaves],
            *(config.jax_enable_x64, config.jax_threefry_partitionable),
            *(config.jax_default_prng_impl, config.jax_default_device, hardware.current()),
        )
        if (executable := _loaded.get(key)) is None:
            with _guard:
                executable = _loaded.get(key) or self._prepare(arguments, static)
                _loaded[key] = executable
                if len(_loaded) > _MOST_LOADED:
                    del _loaded[next(iter(_loaded))]
        return executable(*arguments)

    def _prepare(self, arguments: tuple[Any, ...], static: dict[str, Any]) -> Callable[..., Any]:
        name = naming.name_of(self._function, arguments, static, self._donated)
        if name and (kept := disk_cache.load(name, arguments)):
            return kept

        @functools.wraps(self._function)
        def bound(*arguments: Any) -> Any:
            with jax.default_matmul_precision("highest"):  # for users' code too
                return self._function(*arguments, **static)

        del bound.__wrapped__  # whose signature has the static arguments too
        lowered = jax.jit(bound, donate_argnums=self._donated).lower(*arguments)
        compile_ = functools.partial(lowered.compile, hardware.current().compiler_options)
        # A program that calls back into Python holds the address of a function in this process.
        if not name or "callback" in lowered.as_text():
            with jax_cache.guarded():
                return compile_()
        executable, is_fresh = jax_cache.bypassing(compile_)
        if is_fresh:
            disk_cache.save(name, executable)
        return executable


def kind_of(leaf: Any) -> Any:
    """What a program needs to be the same in a leaf. A Python number counts as an array."""
    try:
        return leaf.shape, leaf.dtype
    except AttributeError:
        return (), np.dtype(type(leaf))


def forget() -> None:
    """Drop the compiled programs from memory, JAX's too."""
    with _guard:
        _loaded.clear()
        jax.clear_caches()
