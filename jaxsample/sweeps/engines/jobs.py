"""A block of runs as a unit of work, which this process or any other can do."""

import functools
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxsample import sources
from jaxsample.errors import InputError
from jaxsample.io.programs import jax_cache
from jaxsample.io.user_code import shipping
from jaxsample.io.user_code.references import UserCode
from jaxsample.loop import Trace
from jaxsample.numerics import hardware
from jaxsample.sources.hosted import Hosted, TestSet
from jaxsample.sweeps.engines import chunking, lockstep, mappings
from jaxsample.sweeps.engines.chunking import Block
from jaxsample.sweeps.factors import Case
from jaxsample.sweeps.request import Request
from jaxsample.sweeps.results import store
from jaxsample.sweeps.results.answers import Answers, Known, Where

AllAnswers = Mapping[str, Answers]  # of each problem on the host


@dataclass(frozen=True)
class Job:
    number: int  # in the order asked for
    case: Case
    block: Block
    dim: int
    lanes: int
    cost: int  # a step's cost grows about as its number of samples

    @property
    def problem(self) -> str:
        return self.case.problem

    @property
    def programs(self) -> tuple[object, ...]:
        """Jobs that agree in this share their compiled programs."""
        return self.dim, self.case.levels.surrogate, self.block.strategies


@dataclass(frozen=True)
class Outcome:
    job: Job
    trace: Trace  # of NumPy arrays, with the axes (seed, strategy)
    versions: dict[str, str]  # of the libraries where it was computed
    revisions: dict[str, dict[str, int]]  # of the methods there, for each strategy
    answers: Known  # the new ones, of a function on the host


@dataclass(frozen=True)
class Evaluation:
    """Points at which a function on the host is needed before any of its runs begins."""

    problem: str
    points: list[Where]
    dim, programs = 0, ()  # it compiles nothing

    @property
    def cost(self) -> int:
        return len(self.points)


@dataclass(frozen=True)
class Answered:
    job: Evaluation
    answers: Known


def evaluate(answers: AllAnswers, evaluation: Evaluation) -> Answered:
    own = answers[evaluation.problem]
    for point in evaluation.points:
        own.ask(np.array(point))
    return Answered(evaluation, {point: own.known[point] for point in evaluation.points})


@jax_cache.guarded()
def do(
    request: Request,
    tests: Mapping[str, TestSet],
    answers: AllAnswers,
    job: Job,
    on_scored: Callable[[int], None] = lambda _: None,
) -> Outcome:
    mappings.make_room()
    request.drop_stale_programs()
    problem, plan = request.problems[job.problem], request.plans[job.case]
    labels, levels = job.block.strategies, job.case.levels
    methods = [request.strategies[label] for label in labels], request.surrogates[levels.surrogate]
    if own := answers.get(job.problem):
        own.refresh()
    source = (
        Hosted(problem.outline, own.ask, tests[job.problem]) if own else sources.of(problem, plan)
    ).replace(design=request.designs[job.problem])
    # By this process's devices, as a cluster may be uneven.
    width = chunking.fitting(job.lanes, plan, job.dim, hardware.current())
    noise, seeds = request.noises[levels.noise], job.block.seeds
    trace = lockstep.advance(
        source, *methods, seeds, plan, width, noise, request.metrics, on_scored
    )
    made_by = store.library_versions(), request.revisions(levels.surrogate, labels)
    return Outcome(job, trace, *made_by, own.hand_over() if own else {})


def pack(
    work: Callable[..., Any], answers: AllAnswers, code: UserCode, share_the_folder: bool
) -> bytes:
    """For another process to call `work(answers, job)`, with the user's functions and classes."""
    copies = {name: each.for_workers(share_the_folder) for name, each in answers.items()}
    try:
        packed = shipping.dumps((functools.partial(work, copies), code), code)
    except Exception as error:  # each class refuses in its own way
        raise InputError(
            f"A problem, strategy or surrogate cannot be sent to a worker ({error}); keep open "
            "files and locks out of it, name it as in mine.py:name, or run in this process."
        ) from None
    return pickle.dumps((jax.config.jax_enable_x64, packed))  # type: ignore[attr-defined]


def do_packed(packed: bytes, job: Job | Evaluation) -> Outcome | Answered:
    """In a worker. The bytes are the sweep's own, and never come from a file."""
    x64, content = pickle.loads(packed)
    with jax.enable_x64(x64):
        work, code = _unpacked(content)
        with code.explained():
            return work(job)


# Programs are compiled per object, so a worker keeps to one copy of them.
_unpacked = functools.lru_cache(maxsize=4)(pickle.loads)
