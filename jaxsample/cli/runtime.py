"""Process-wide settings that the command line may choose and a library may not."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator

_USERS_ENVIRONMENT = dict(os.environ)


def configure() -> None:
    """Call before JAX is imported. Whatever the user's environment sets is left alone."""
    # The matrices are too small for threaded LAPACK, whose idle threads spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from jaxsample.io import files  # only now, since NumPy reads that as it loads

    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := files.user_cache()):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")  # XLA's errors, but not its warnings
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # a GPU's memory, as needed


def undoing() -> dict[str, str | None]:
    """Changes that give a solver the user's own environment: our settings might slow it down."""
    return dict.fromkeys(os.environ) | _USERS_ENVIRONMENT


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
