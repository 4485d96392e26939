"""A block of runs as a unit of work, which this process or any other can do."""

import functools
import pickle
from collections.abc import Callable
from dataclasses import dataclass

import jax

from jaxsample.errors import InputError
from jaxsample.io.programs import jax_cache
from jaxsample.loop import Trace
from jaxsample.numerics import hardware
from jaxsample.sweeps.engines import chunking, lockstep, mappings
from jaxsample.sweeps.engines.chunking import Block
from jaxsample.sweeps.request import Request
from jaxsample.sweeps.results import store


@dataclass(frozen=True)
class Job:
    number: int  # in the order asked for
    problem: str
    block: Block
    dim: int
    seeds_at_once: int
    cost: int  # a step's cost grows about as its number of samples

    @property
    def programs(self) -> tuple[object, ...]:
        """Jobs that agree in this share their compiled programs."""
        return self.dim, self.block.strategies


@dataclass(frozen=True)
class Outcome:
    job: Job
    trace: Trace  # of NumPy arrays, with the axes (seed, strategy)
    versions: dict[str, str]  # of the libraries where it was computed
    revisions: dict[str, dict[str, int]]  # of the methods there, for each strategy


@jax_cache.guarded()
def do(request: Request, job: Job, on_scored: Callable[[int], None] = lambda _: None) -> Outcome:
    mappings.make_room()
    strategies = tuple(request.strategies[label] for label in job.block.strategies)
    problem, plan, seeds = (
        request.problems[job.problem],
        request.plans[job.problem],
        job.block.seeds,
    )
    # By this process's devices, as a cluster may be uneven.
    width = chunking.width(plan, job.dim, job.seeds_at_once, hardware.current())
    trace = lockstep.advance(problem, strategies, request.surrogate, seeds, plan, width, on_scored)
    return Outcome(job, trace, store.library_versions(), request.revisions(job.block.strategies))


def pack(request: Request) -> bytes:
    """The request, with the user's own functions and classes, for another process."""
    import cloudpickle

    try:
        return cloudpickle.dumps((jax.config.jax_enable_x64, cloudpickle.dumps(request)))  # type: ignore[attr-defined]
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"A problem, strategy or surrogate cannot be sent to a worker ({error}); keep open "
            "files and locks out of it, or run in this process."
        ) from None


def do_packed(packed: bytes, job: Job) -> Outcome:
    """`do`, in a worker. The bytes are the sweep's own, and never come from a file."""
    x64, request = pickle.loads(packed)
    with jax.enable_x64(x64):
        return do(_unpacked(request), job)


# Programs are compiled per object, so a worker keeps to one copy of them.
_unpacked = functools.lru_cache(maxsize=4)(pickle.loads)
