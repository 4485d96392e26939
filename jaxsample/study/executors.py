"""The executors that a study uses when it is given none."""

import concurrent.futures as futures
import os
import threading
from collections.abc import Callable
from typing import Any


class _CallingThread(futures.Executor):
    """For one worker: some solvers work only in the main thread, and Ctrl-C reaches only that."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **_: Any) -> futures.Future:
        future: futures.Future = futures.Future()
        future.set_result(fn(*args))
        return future


class _ThreadEach(futures.Executor):
    """Unlike a pool's, a thread that hangs holds up neither later runs nor Python's exit."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **_: Any) -> futures.Future:
        future: futures.Future = futures.Future()

        def work() -> None:
            try:
                future.set_result(fn(*args))
            except BaseException as error:
                future.set_exception(error)

        future.set_running_or_notify_cancel()
        threading.Thread(target=work, daemon=True).start()
        return future


def default_executor(workers: int, timeout: float | None) -> futures.Executor:
    return _CallingThread() if workers == 1 and timeout is None else _ThreadEach()


def size_of(executor: futures.Executor | None) -> int:
    """How many runs an executor takes at a time, which the standard interface does not say."""
    if executor is None:
        return 1
    if not isinstance(size := getattr(executor, "_max_workers", None), int):
        return os.cpu_count() or 1
    return size
