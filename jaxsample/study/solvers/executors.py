"""Where a study's runs are carried out, and how each place tells when a run has really begun."""

import concurrent.futures as futures
import contextlib
import functools
import logging
import math
import os
import tempfile
import threading
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxsample.errors import InputError
from jaxsample.spaces.runs import Run
from jaxsample.spaces.vector import Vector
from jaxsample.study.solvers.attempt import Abandoned, RunFailed, Work

_RECOUNT_SECONDS = 1.0


class Task:
    """A run that has been handed to a worker, and may be waiting for it."""

    def __init__(self, future: futures.Future, starts: Callable[[], int] | None = None) -> None:
        self.future, self._count_starts = future, starts or future.running
        self._starts, self._since = 0, 0.0

    def is_queued(self) -> bool:
        """Whether it is known never to have begun."""
        knows = self._count_starts != self.future.running or not self.future.done()
        return knows and self.elapsed() is None

    def elapsed(self) -> float | None:
        """Seconds since it was seen to begin, or to begin again; None while it waits."""
        if (starts := self._count_starts()) > self._starts:
            self._starts, self._since = starts, time.monotonic()
        return time.monotonic() - self._since if self._starts else None


class Workers:
    """Threads of the study's own. Unlike a pool's, one that hangs holds up nothing."""

    size: float = math.inf
    is_remote = False

    def capacity(self) -> int:
        """How many runs to keep going, if the user has not said."""
        return 1 if math.isinf(self.size) else int(self.size)

    def submit(self, work: Work) -> Task:
        future: futures.Future = futures.Future()

        def call() -> None:
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)

        future.set_running_or_notify_cancel()
        threading.Thread(target=call, daemon=True).start()
        return Task(future)


class _CallingThread(Workers):
    """For one worker: some solvers work only in the main thread, and Ctrl-C reaches only that."""

    def submit(self, work: Work) -> Task:
        future: futures.Future = futures.Future()
        future.set_result(work())
        return Task(future)


class _Pool(Workers):
    def __init__(self, executor: futures.Executor) -> None:
        self._executor = executor
        size = getattr(executor, "_max_workers", None)  # the standard interface does not say
        self.size = size if isinstance(size, int) else os.cpu_count() or 1

    def submit(self, work: Work) -> Task:
        return Task(self._executor.submit(work))


class _ProcessPool(_Pool):
    """Its futures claim to be running while they queue, so a worker marks a start with a file."""

    @functools.cached_property
    def _folder(self) -> tempfile.TemporaryDirectory:
        return tempfile.TemporaryDirectory(prefix="jaxsample-", ignore_cleanup_errors=True)

    def submit(self, work: Work) -> Task:
        mark = Path(self._folder.name, uuid.uuid4().hex)
        return Task(self._executor.submit(_marked, mark, work), mark.exists)


def _marked(mark: Path, work: Work) -> Run:
    with contextlib.suppress(OSError):
        mark.touch()
    return work()


class _Cluster(Workers):
    """The workers of a `dask.distributed.Client`. Those of a job queue come late, and go."""

    is_remote = True

    def __init__(self, client: Any) -> None:
        client = client.get_client() if hasattr(client, "get_client") else client
        if not hasattr(client, "nthreads"):
            raise InputError(f"client is {client!r}; give a dask.distributed.Client.")
        self._client, self._threads, self._counted = client, 0, -math.inf
        if not self.size:
            logging.getLogger("jaxsample").warning(
                "The cluster has no workers yet; waiting for one."
            )

    @property
    def size(self) -> float:  # type: ignore[override]
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        return self._threads

    def capacity(self) -> int:
        """An adaptive cluster starts workers only for tasks that are waiting."""
        adaptive = getattr(self._client.cluster, "_adaptive", None)
        most = adaptive.maximum if adaptive and adaptive.periodic_callback else math.inf
        return int(max(1, self.size, most if math.isfinite(most) else 0))

    def submit(self, work: Work) -> Task:
        name = ("jaxsample", uuid.uuid4().hex)
        # As one callable, so that Dask does not search the arguments for tasks of its own.
        remote = self._client.submit(functools.partial(_once, name, work), pure=False)
        future = _DaskFuture(remote, name)
        return Task(future, lambda: future.progress()[0])


def _once(name: tuple[str, str], work: Work) -> Run:
    """Do the work on a Dask worker, which may be lost at any moment, with the result in it.

    So the scheduler is told of each start, and of the result, which a second try only fetches.
    """
    from distributed import get_client

    client = get_client()
    starts, result = _progress(client, name)
    if result is None:
        client.set_metadata(list(name), (starts + 1, None))
        result = work()
        client.set_metadata(list(name), (starts + 1, _packed(result)))
    return result


def _progress(client: Any, name: tuple[str, str]) -> tuple[int, Run | None]:
    starts, fields = client.get_metadata(list(name), None) or (0, None)
    return starts, Run(*map(_unpacked, fields)) if fields else None


def _packed(run: Run) -> list[Any]:
    """In the plain types that a scheduler stores."""
    return [np.asarray(p).tobytes() if isinstance(p, Vector) else p for p in vars(run).values()]


def _unpacked(part: Any) -> Any:
    if isinstance(part, bytes):
        return Vector(np.frombuffer(part, "<f8"))
    return tuple(part) if isinstance(part, list) else part


class _DaskFuture(futures.Future):
    """A Dask future as a standard one."""

    def __init__(self, remote: Any, name: tuple[str, str]) -> None:
        super().__init__()
        self._remote, self._name = remote, name
        remote.add_done_callback(self._copy)

    def progress(self) -> tuple[int, Run | None]:
        return _progress(self._remote.client, self._name)

    def _copy(self, remote: Any) -> None:
        with contextlib.suppress(futures.InvalidStateError):  # it was cancelled meanwhile
            try:
                self.set_result(self._outcome())
            except BaseException as error:
                self.set_exception(error)
        remote.release()  # or Dask would run it again on losing the worker that holds the result

    def _outcome(self) -> Run:
        from distributed import KilledWorker

        try:
            return self._remote.result()
        except KilledWorker:
            starts, result = self.progress()
        if result is not None:
            return result
        # Dask also gives up on the runs that were only queued behind the culprit.
        raise RunFailed("it crashed its worker") if starts else Abandoned

    def cancel(self) -> bool:
        cancelled = super().cancel()
        self._remote.cancel()
        return cancelled


def choose(executor: Any, client: Any, workers: int | None, timeout: float | None) -> Workers:
    """The place that the arguments of `Study.run` ask for."""
    if client is not None or hasattr(executor, "nthreads") or hasattr(executor, "get_client"):
        return _Cluster(executor if client is None else client)
    if executor is None:
        return _CallingThread() if workers in (None, 1) and timeout is None else Workers()
    if not hasattr(executor, "submit"):
        raise InputError(f"executor is {executor!r}; give a concurrent.futures executor.")
    # The standard library's process pool, and loky's, which is modelled on it.
    return _ProcessPool(executor) if hasattr(executor, "_call_queue") else _Pool(executor)
