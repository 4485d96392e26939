"""A worker process for each core. Two of them do far more than two devices in one process.

It imports no JAX, so that a worker can choose its cores before JAX sizes its thread pools.
"""

import collections
import concurrent.futures as futures
import os
import signal
import threading
import time
from collections.abc import Generator, Sequence
from typing import TYPE_CHECKING, Any

from jaxsample.sweeps.memory import usable_memory

if TYPE_CHECKING:
    from jaxsample.sweeps.engines.jobs import Job, Outcome

_BYTES_PER_WORKER = 1.5 * 2**30
_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "JAX_PLATFORMS": "cpu",
    "JAX_NUM_CPU_DEVICES": "1",
    # loky restarts a worker that grows by 300 MB, but here that is the compiled programs.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18",
}


def usable_cores() -> int:
    """One worker for each core that this process may use, if there is the memory for them."""
    import loky

    return max(1, min(loky.cpu_count(), int(usable_memory() / _BYTES_PER_WORKER)))


class Backlog:
    """Hands out jobs so that each set of programs is compiled by as few workers as can be."""

    def __init__(self, jobs: Sequence["Job"]) -> None:
        self._queues: dict[Any, collections.deque[Job]] = {}
        for job in jobs:
            self._queues.setdefault(job.programs, collections.deque()).append(job)
        self._serving: dict[int, Any] = {}

    def next_for(self, worker: int) -> "Job | None":
        """More of its last kind; else the largest kind untouched; else the largest left."""
        left = {kind: queue for kind, queue in self._queues.items() if queue}
        if not left:
            return None
        if self._serving.get(worker) not in left:
            busy = collections.Counter(self._serving.values())
            self._serving[worker] = max(
                left,
                key=lambda kind: (
                    not busy[kind],
                    sum(j.cost for j in left[kind]) / (1 + busy[kind]),
                ),
            )
        return left[self._serving[worker]].popleft()


def outcomes(
    packed: bytes, jobs: Sequence["Job"], workers: int
) -> Generator["Outcome", None, None]:
    """Do the jobs, and yield them as they end. Closing the generator stops the workers."""
    import loky

    workers, backlog = min(workers, len(jobs)), Backlog(jobs)
    pools = [
        loky.ProcessPoolExecutor(
            1, initializer=_settle, initargs=(worker, workers, os.getpid()), env=_ENVIRONMENT
        )
        for worker in range(workers)
    ]
    running: dict[futures.Future, int] = {}

    def feed(worker: int, previous: "Job | None") -> None:
        if job := backlog.next_for(worker):
            forget = previous is not None and previous.dim != job.dim
            running[pools[worker].submit(_work, packed, job, forget)] = worker

    try:
        for worker in range(workers):
            feed(worker, None)
        while running:
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                outcome = future.result()
                feed(running.pop(future), outcome.job)
                yield outcome
    except futures.BrokenExecutor:
        raise OSError(
            "A worker process died, perhaps for lack of memory; try fewer workers. With a folder "
            "for the runs, the finished ones are kept."
        ) from None
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


def _settle(worker: int, workers: int, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    if hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, cores[worker::workers] or cores)

    def die_with_the_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":  # on Windows, a virtual environment's launcher stands between them
        threading.Thread(target=die_with_the_parent, daemon=True).start()


def _work(packed: bytes, job: "Job", forget: bool) -> Any:
    from jaxsample.io.programs import program
    from jaxsample.sweeps.engines.jobs import do_packed

    if forget:  # programs for another dimension would only fill the memory
        program.forget()
    return do_packed(packed, job)
