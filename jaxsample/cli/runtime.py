"""Process-wide settings that the command line may choose and a library may not."""

import atexit
import contextlib
import os
import stat
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path


def configure() -> None:
    """Call before JAX is imported. Whatever the user's environment sets is left alone."""
    # The matrices are too small for threaded LAPACK, whose idle threads spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := private_cache()):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")  # XLA's errors, but not its warnings
    from jaxsample.numerics import compile_cache

    until_exit = contextlib.ExitStack()
    until_exit.enter_context(compile_cache.guarded())
    atexit.register(until_exit.close)


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Print each warning once, as a sentence, without the line of code that gave it."""
    said = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


def default_workers() -> int:
    """A process per core, unless JAX has an accelerator or was given several CPU devices."""
    from jaxsample.numerics import hardware
    from jaxsample.sweeps.engines.pool import usable_cores

    device = hardware.current()
    return usable_cores() if device.on_cpu and device.devices == 1 else 1


def private_cache() -> Path | None:
    """A folder for compiled programs, unless someone else could plant code in it."""
    import platformdirs

    root = platformdirs.user_cache_path("jaxsample", appauthor=False)
    try:
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = root.stat()
    except OSError:
        return None
    if hasattr(os, "getuid") and (
        status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    ):
        return None
    return root
