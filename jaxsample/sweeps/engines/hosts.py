"""A sweep over the processes of `jax.distributed`, as on a TPU pod. All make the same call.

Each does its share of the jobs on its own devices, and all get every result. Only the first
touches the sweep's folder. What they send each other is pickled, as it is between Dask's workers.
"""

import itertools
import os
import pickle
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from jaxsample.errors import InputError

T = TypeVar("T")

_LARGEST_PIECE = 2**22  # bytes; a device holds one from each host


def join() -> None:
    # Under srun or mpirun, JAX gives a task one GPU by default. An empty list leaves it all.
    takes_all = has_its_own_host() and not os.environ.get("JAX_LOCAL_DEVICE_IDS")
    try:
        jax.distributed.initialize(local_device_ids=[] if takes_all else None)
    except ValueError as error:
        raise InputError(
            f"JAX finds no other hosts ({error}); start this with srun or mpirun, or on every host "
            "of a TPU pod. Elsewhere, call jax.distributed.initialize and js.sweep from Python."
        ) from None


def has_its_own_host() -> bool:
    """Whether no other task of mpirun's or srun's is on this machine."""
    if neighbours := os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE"):
        return neighbours == "1"
    nodes = os.environ.get("SLURM_STEP_NUM_NODES")
    return nodes is None or nodes == os.environ.get("SLURM_NTASKS")


def count() -> int:
    return jax.process_count() if jax.distributed.is_initialized() else 1


def is_first() -> bool:
    return count() == 1 or jax.process_index() == 0


def connect() -> None:
    """Call before any long work: at their first exchange, CPUs wait only 30 s for each other."""
    from_each(lambda: None)


def from_first(work: Callable[[], T]) -> T:
    """Have the first process do something, and give all of them its result, or its error."""
    if count() == 1:
        return work()
    return _opened(_exchange(_sealed(work) if is_first() else b"", only_first=True)[0])


def from_each(work: Callable[[], T]) -> list[T]:
    """Every process's result. An error is raised in all, or the rest would wait for ever."""
    return [work()] if count() == 1 else list(map(_opened, _exchange(_sealed(work))))


def share(jobs: Sequence[T], slots: Sequence[int]) -> list[T]:
    """This process's jobs, where each process can do its number of `slots` at once."""
    turns = [host for turn in range(max(slots)) for host, own in enumerate(slots) if turn < own]
    dealt = zip(jobs, itertools.cycle(turns))
    return [job for job, host in dealt if host == jax.process_index()]


def pooled(outcomes: Iterator[T], at_once: int) -> Generator[T, None, None]:
    """The outcomes of all processes. In each round, this one adds `at_once` of its own."""
    while any(ended := from_each(lambda: list(itertools.islice(outcomes, at_once)))):
        yield from itertools.chain(*ended)


def _sealed(work: Callable[[], Any]) -> bytes:
    try:
        return pickle.dumps((work(), None))
    except Exception as error:
        return pickle.dumps((None, error))


def _opened(message: bytearray) -> Any:
    result, error = pickle.loads(message)
    if error is not None:
        raise error
    return result


def _exchange(message: bytes, only_first: bool = False) -> list[bytearray]:
    """The message of each process, or of the first. It goes in pieces, so it may be of any size."""
    sizes = [int.from_bytes(size) for size in _gathered(len(message).to_bytes(8), only_first)]
    piece = min(1 << max(sizes).bit_length(), _LARGEST_PIECE)  # few sizes, since each is compiled
    received = [bytearray() for _ in sizes]
    for start in range(0, max(sizes), piece):
        parts = _gathered(message[start : start + piece].ljust(piece), only_first)
        for whole, part, size in zip(received, parts, sizes, strict=True):
            whole += part[: size - len(whole)]
    return received


def _gathered(piece: bytes, only_first: bool) -> list[bytes]:
    from jax.experimental import multihost_utils

    own = np.frombuffer(piece, np.uint8)
    if only_first:
        return [multihost_utils.broadcast_one_to_all(own).tobytes()]
    return [row.tobytes() for row in multihost_utils.process_allgather(own)]
