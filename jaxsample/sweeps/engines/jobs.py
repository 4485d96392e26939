"""A block of runs as a unit of work, which this process or any other can do."""

import functools
import pickle
from collections.abc import Callable
from dataclasses import dataclass

import jax

from jaxsample.errors import InputError
from jaxsample.loop import Trace
from jaxsample.numerics import compile_cache, hardware
from jaxsample.numerics.arrays import take
from jaxsample.sweeps.engines import lockstep, mappings
from jaxsample.sweeps.engines.chunking import Block
from jaxsample.sweeps.request import Request
from jaxsample.sweeps.results import store


@dataclass(frozen=True)
class Job:
    number: int  # in the order asked for
    problem: str
    block: Block
    dim: int
    cost: int  # a step's cost grows about as its number of samples

    @property
    def programs(self) -> tuple[object, ...]:
        """Jobs that agree in this share their compiled programs."""
        return self.dim, self.block.strategies, self.block.width


@dataclass(frozen=True)
class Outcome:
    job: Job
    trace: Trace  # of NumPy arrays, with the axes (seed, strategy)
    versions: dict[str, str]  # of the libraries where it was computed
    revisions: dict[str, dict[str, int]]  # of the methods there, for each strategy


@compile_cache.guarded()
def do(request: Request, job: Job, on_scored: Callable[[range], None] = lambda _: None) -> Outcome:
    mappings.make_room()
    seeds = job.block.padded_seeds
    seeds += seeds[-1:] * (-len(seeds) % hardware.current().devices)  # a cluster may be uneven
    strategies = tuple(request.strategies[label] for label in job.block.strategies)
    problem, plan = request.problems[job.problem], request.plans[job.problem]
    trace = lockstep.advance(problem, strategies, request.surrogate, seeds, plan, on_scored)
    trace = take(trace, slice(len(job.block.seeds)))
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
