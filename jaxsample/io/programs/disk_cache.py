"""The folder of executables. They are code, so it is used only if no one else can write to it."""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib
from jax.experimental import serialize_executable

from jaxsample.io import files
from jaxsample.io.programs import jax_cache
from jaxsample.numerics import hardware

_DIGEST_BYTES = 32
# jaxlib 0.9 is reported to crash on macOS as it loads a large program.
_can_load = not (sys.platform == "darwin" and jaxlib.__version__.startswith("0.9."))


@contextlib.contextmanager
def disabled() -> Iterator[None]:
    """Within this, everything is compiled afresh."""
    global _can_load
    before, _can_load = _can_load, False
    try:
        yield
    finally:
        _can_load = before


def _folder() -> Path | None:
    """Inside JAX's own cache, if the user has given it one, or else in the user's cache folder."""
    config: Any = jax.config
    if not (_can_load and config.jax_enable_compilation_cache):
        return None
    chosen = config.jax_compilation_cache_dir
    root = Path(chosen) if chosen and "://" not in chosen else files.user_cache()
    return root and files.private_folder(root / "programs")


def load(name: str, arguments: tuple[Any, ...]) -> Callable[..., Any] | None:
    """The executable of that name, unless it is missing or damaged."""
    if (folder := _folder()) is None:
        return None
    try:
        stored = (path := folder / f"{name}-cache").read_bytes()
    except OSError:
        return None
    digest, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
    if hashlib.sha256(content).digest() != digest:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # it was wanted lately
    _load_lapack()
    executable, results = pickle.loads(content)
    device = hardware.device()
    with contextlib.suppress(jax.errors.JaxRuntimeError), jax_cache.without_false_alarms():
        return serialize_executable.deserialize_and_load(
            executable, jax.tree.structure((arguments, {})), results, device.client, [device]
        )
    return None


def save(name: str, compiled: Any) -> None:
    """Keep an executable if that is possible. It is only a cache, so it is not synced."""
    if (folder := _folder()) is None:
        return
    draft = folder / f".{uuid.uuid4().hex}.part"
    with contextlib.suppress(OSError, ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
        executable, _, results = serialize_executable.serialize(compiled)
        content = pickle.dumps((executable, results))
        try:
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(folder / f"{name}-cache")
        finally:
            draft.unlink(missing_ok=True)
        _make_room(folder)


_make_room = functools.cache(files.trim_cache)  # once in a process is enough


@functools.cache
def _load_lapack() -> None:
    """jaxlib finds LAPACK when a factorisation is lowered. A loaded program crashes without it."""
    jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), jnp.float32))
