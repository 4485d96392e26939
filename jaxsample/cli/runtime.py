"""Process-wide settings that the command line may choose and a library may not."""

import os
import stat
from pathlib import Path


def configure() -> None:
    """Call before JAX is imported. Whatever the user's environment sets is left alone."""
    # The matrices are too small for threaded LAPACK, whose idle threads spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := private_cache()):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # jaxlib 0.9 logs a false alarm about processor features for every program it reloads.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")


def default_workers() -> int:
    """A process per core, unless JAX has an accelerator or was given several CPU devices."""
    from jaxsample import hardware
    from jaxsample.grid.pool import usable_cores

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
