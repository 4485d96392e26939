"""Process-wide settings that the command line may choose and a library may not."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from jaxsample.errors import InputError
from jaxsample.io.user_code.references import Reference, UserCode

_USERS_ENVIRONMENT = dict(os.environ)
_LONGEST_WAIT = 20 * 24 * 3600  # seconds; JAX notices a dead host by other means
_loaded: list[UserCode] = []  # by a study's command; a sweep looks after its own


def configure() -> None:
    """Call before JAX is imported. Whatever the user's environment sets is left alone."""
    # The matrices are too small for threaded LAPACK, whose idle threads spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from jaxsample.io import files  # only now, since NumPy reads that as it loads

    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := files.user_cache()):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        # JAX's own limit takes a lock for each entry, and fails on entries written without it.
        files.trim_cache(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")  # XLA's errors, but not its warnings
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # a GPU's memory, as needed


def wait_for_slow_hosts() -> None:
    """Call before JAX is imported. By default, CPUs wait half an hour for each other's results."""
    flag, flags = "--xla_cpu_collective_timeout_seconds", os.environ.get("XLA_FLAGS", "")
    if flag not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} {flag}={_LONGEST_WAIT}".strip()


def undoing() -> dict[str, str | None]:
    """Changes that give a solver the user's own environment: our settings might slow it down."""
    return dict.fromkeys(os.environ) | _USERS_ENVIRONMENT


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Print each warning once, as a sentence, without the line of code that gave it."""
    said = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        # What libraries deprecate in each other is nothing that a command's user can act on.
        if str(message) not in said and not isinstance(message, DeprecationWarning):
            said.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


def with_own_methods(settings: dict[str, Any]) -> dict[str, Any]:
    """A study's settings, with a strategy or a surrogate such as `mine.py:bold` loaded."""
    from jaxsample.io.user_code import methods

    _loaded.append(code := UserCode())
    loaders = {"strategy": methods.strategy_of, "surrogate": methods.surrogate_of}
    return settings | {
        role: load(settings[role], code)
        for role, load in loaders.items()
        if isinstance(settings.get(role), str) and Reference.of(settings[role])
    }


@contextlib.contextmanager
def own_errors_explained() -> Iterator[None]:
    """An error in those methods, or in what they return, is the user's to correct."""
    try:
        yield
    except Exception as error:
        if not _loaded:
            raise
        code, is_clear = _loaded[-1], isinstance(error, InputError | OSError)
        suspects = [] if is_clear else [thing for thing, _ in code.origins.values()]
        with code.explained(code.places_of(*suspects)):
            raise
    finally:
        while _loaded:
            _loaded.pop().close()


def default_workers() -> int:
    """A process per core, unless JAX has an accelerator or was given several CPU devices."""
    from jaxsample.numerics import hardware
    from jaxsample.sweeps.engines.pool import usable_cores

    device = hardware.current()
    return usable_cores() if device.on_cpu and device.devices == 1 else 1
