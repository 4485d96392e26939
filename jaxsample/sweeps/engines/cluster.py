"""A sweep's jobs on a Dask cluster. Results come back through the client, not through files."""

import itertools
from collections.abc import Generator, Sequence
from typing import Any

from jaxsample.errors import InputError
from jaxsample.numerics import hardware
from jaxsample.sweeps.engines.jobs import do_packed

_QUEUED_PER_THREAD = 3  # keeps workers busy, without the cluster holding every result


def connect(address: str) -> Any:
    """A client of the scheduler at `address`."""
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise InputError('A scheduler needs Dask; in a clone, pip install ".[cluster]".') from None
    try:
        get_address_host_port(address)  # a client with a malformed one hangs as it is deleted
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, NotImplementedError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}); give its address, such as "
            "tcp://127.0.0.1:8786."
        ) from None


def threads(client: Any) -> int:
    return max(1, sum(client.nthreads().values()))


def survey(client: Any) -> tuple[hardware.Hardware, int]:
    """What a worker's device is like, and how many jobs can run at once. Waits for a worker."""
    if not hasattr(client, "nthreads"):
        raise InputError(f"client is {client!r}; give a dask.distributed.Client.")
    return client.submit(_hardware, pure=False).result(), threads(client)


def _hardware() -> hardware.Hardware:
    return hardware.current()


def outcomes(packed: bytes, jobs: Sequence[Any], client: Any) -> Generator[Any, None, None]:
    """Do the jobs, and yield each once. Dask gives a dead worker's jobs to another."""
    from distributed import KilledWorker, as_completed

    waiting, ending = iter(jobs), as_completed(loop=client.loop)
    submitted: set[Any] = set()

    def top_up() -> None:
        room = max(0, _QUEUED_PER_THREAD * threads(client) - len(submitted))
        for job in itertools.islice(waiting, room):
            submitted.add(future := client.submit(do_packed, packed, job, pure=False))
            ending.add(future)

    try:
        top_up()
        for future in ending:
            outcome = future.result()
            submitted.remove(future)
            top_up()
            yield outcome
    except KilledWorker:
        raise OSError(
            "One chunk of runs has killed several workers, perhaps for lack of memory; give them "
            "more. With a folder for the runs, the finished ones are kept."
        ) from None
    finally:
        if submitted and client.status == "running":
            client.cancel(list(submitted))
