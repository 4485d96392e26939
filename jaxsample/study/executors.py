"""A study's own executors: the default ones, and that of a Dask cluster."""

import concurrent.futures as futures
import contextlib
import functools
import os
import threading
from collections.abc import Callable
from typing import Any

from jaxsample.errors import InputError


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


class _DaskFuture(futures.Future):
    """A Dask future as a standard one that, unlike Dask's own, knows when its run has begun."""

    def __init__(self, remote: Any) -> None:
        super().__init__()
        self._remote = remote
        remote.add_done_callback(self._copy)

    def _copy(self, remote: Any) -> None:
        from distributed import KilledWorker

        with contextlib.suppress(futures.InvalidStateError):  # it was cancelled meanwhile
            try:
                self.set_result(remote.result())
            except KilledWorker as error:
                self.set_exception(futures.BrokenExecutor(str(error)))
            except BaseException as error:
                self.set_exception(error)

    def running(self) -> bool:
        return any(self._remote.key in keys for keys in self._remote.client.processing().values())

    def cancel(self) -> bool:
        cancelled = super().cancel()
        self._remote.cancel()
        return cancelled


class OnCluster(futures.Executor):
    """The workers of a `dask.distributed.Client`."""

    def __init__(self, client: Any) -> None:
        if not hasattr(client, "nthreads"):
            raise InputError(f"client is {client!r}; give a dask.distributed.Client.")
        self._client = client

    @property
    def _max_workers(self) -> int:
        self._client.wait_for_workers(1)
        return sum(self._client.nthreads().values())

    def submit(self, fn: Callable[..., Any], /, *args: Any, **_: Any) -> futures.Future:
        # As one callable, so that Dask does not search the arguments for tasks of its own.
        return _DaskFuture(self._client.submit(functools.partial(fn, *args), pure=False))


def default_executor(workers: int, timeout: float | None) -> futures.Executor:
    return _CallingThread() if workers == 1 and timeout is None else _ThreadEach()


def size_of(executor: futures.Executor | None) -> int:
    """How many runs an executor takes at a time, which the standard interface does not say."""
    if executor is None:
        return 1
    if not isinstance(size := getattr(executor, "_max_workers", None), int):
        return os.cpu_count() or 1
    return size
