"""A sweep over the processes of `jax.distributed`, as on a TPU pod. All make the same call.

Each does its share of the jobs on its own devices, and all get every result. Only the first
touches the sweep's folder. What they send each other is pickled, as it is between Dask's workers.
"""

import pickle
from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from jaxsample.errors import InputError

T = TypeVar("T")


def join() -> None:
    try:
        jax.distributed.initialize()
    except ValueError as error:
        raise InputError(
            f"JAX finds no other hosts ({error}); start this with srun or mpirun, or on every host "
            "of a TPU pod. Elsewhere, call jax.distributed.initialize and js.sweep from Python."
        ) from None


def count() -> int:
    return jax.process_count() if jax.distributed.is_initialized() else 1


def is_first() -> bool:
    return count() == 1 or jax.process_index() == 0


def from_first(work: Callable[[], T]) -> T:
    """Have the first process do something, and give all of them its result, or its error."""
    return work() if count() == 1 else _from_each(work if is_first() else lambda: None)[0]


def outcomes(do: Callable[[Any], T], jobs: Sequence[Any]) -> Generator[T, None, None]:
    """Do the jobs in rounds, one for each process, and yield them all in every process."""
    for first in range(0, len(jobs), count()):
        own = jobs[first + jax.process_index() :][:1]
        for done in _from_each(lambda: [do(job) for job in own]):  # noqa: B023
            yield from done


def _from_each(work: Callable[[], Any]) -> list[Any]:
    """Every process's result. An error is raised in all, or the rest would wait for ever."""
    from jax.experimental.multihost_utils import process_allgather

    try:
        message = pickle.dumps((work(), None))
    except Exception as error:
        message = pickle.dumps((None, error))
    sizes = process_allgather(np.int32(len(message)))
    size = 1 << int(sizes.max()).bit_length()  # few sizes, since each is compiled
    messages = process_allgather(np.frombuffer(message.ljust(size), np.uint8))
    results, errors = zip(*(pickle.loads(each.tobytes()) for each in messages), strict=True)
    for found in filter(None, errors):
        raise found
    return list(results)
