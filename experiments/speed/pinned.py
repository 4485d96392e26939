"""Timing on every core at once: each task in a fresh process that has one core to itself."""

import concurrent.futures
import os
import queue
from collections.abc import Callable, Sequence
from typing import Any

import loky

_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def cores() -> list[int]:
    return sorted(os.sched_getaffinity(0))


def on_own_cores(function: Callable[..., Any], tasks: Sequence[tuple]) -> list[Any]:
    free: queue.SimpleQueue[int] = queue.SimpleQueue()
    for core in cores():
        free.put(core)

    def alone(task: tuple) -> Any:
        core = free.get()
        try:
            pin = {"initializer": os.sched_setaffinity, "initargs": (0, {core})}
            with loky.ProcessPoolExecutor(1, env=_ONE_THREAD, **pin) as process:
                return process.submit(function, *task).result()
        finally:
            free.put(core)

    with concurrent.futures.ThreadPoolExecutor(free.qsize()) as threads:
        return list(threads.map(alone, tasks))
