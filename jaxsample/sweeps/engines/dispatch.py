"""Turning a sweep's missing runs into jobs, and having them done here or elsewhere."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Generator, Sequence
from typing import Any

import jax

from jaxsample.errors import InputError
from jaxsample.io.progress import progress_bar
from jaxsample.numerics import hardware
from jaxsample.numerics.hardware import Hardware
from jaxsample.sweeps.engines import chunking, cluster, hosts, jobs, pool
from jaxsample.sweeps.request import Request
from jaxsample.sweeps.results.answers import Where

Missing = dict[str, list[tuple[str, int]]]  # for each problem, its strategies and seeds

_ERRANDS_PER_SLOT = 16
_LONGEST_ERRAND = 16  # points; a cluster's are lost if the sweep stops before the errand is back


@dataclasses.dataclass
class _Tally:
    """Moves the progress bar and its count of runs together."""

    advance: Callable[[float, str], None]
    runs: int
    finished: int = 0
    shown: int = 0  # of the cost of the job that this process is doing

    def scored(self, job: jobs.Job, amount: int) -> None:
        if self.shown + amount < job.cost:  # the last step waits until the runs count as done
            self.shown += amount
            self.advance(amount, f"{self._note(job)}, {job.block.size} under way")

    def ended(self, job: jobs.Job) -> None:
        self.finished += job.block.size
        self.advance(job.cost - self.shown, self._note(job))
        self.shown = 0

    def _note(self, job: jobs.Job) -> str:
        return f"{job.problem}, {self.finished} of {self.runs} runs done"


def _jobs(request: Request, missing: Missing, device: Hardware, slots: int) -> list[jobs.Job]:
    """The missing runs in blocks, small enough that each of `slots` gets one."""
    found: list[jobs.Job] = []
    # A small sweep is mostly compiling, so each slot should compile only some of the strategies.
    is_small = sum(map(len, missing.values())) <= slots * chunking.RUNS_PER_LANE
    for name, runs in missing.items():
        plan, dim = request.plans[name], request.problems[name].dim
        width = chunking.width(plan, dim, math.ceil(len(request.seeds[name]) / slots), device)
        each = min(chunking.RUNS_PER_LANE, math.ceil(len(runs) / slots / width))
        for block in chunking.blocks(runs, each, width, slots if is_small else 1):
            cost = block.size * sum(plan.counts)
            found.append(jobs.Job(len(found), name, block, dim, width, cost))
    return found


@dataclasses.dataclass(frozen=True)
class Crew:
    """Who does the work: a cluster, the hosts of `jax.distributed`, a pool, or this process."""

    workers: int
    client: Any
    progress: bool

    @functools.cached_property
    def survey(self) -> tuple[Hardware, int]:
        """What their device is like, and how many jobs they can do at once."""
        if self.client is not None:
            device, slots = cluster.survey(self.client)
        elif hosts.count() > 1:
            device, slots = hosts.from_first(hardware.current), hosts.count()
        elif self.workers > 1:
            device, slots = Hardware(on_cpu=True, devices=1, memory=0), self.workers
        else:
            device, slots = hardware.current(), 1
        if jax.config.jax_enable_x64 and not device.has_float64:  # type: ignore[attr-defined]
            raise InputError(
                'A TPU has no float64; give precision="float32" (--precision float32).'
            )
        return device, slots

    def compute(self, request: Request, missing: Missing) -> Generator[jobs.Outcome, None, None]:
        """The jobs' outcomes as they end. Closing the generator stops whoever is doing them."""
        if not any(missing.values()):
            return
        work = _jobs(request, missing, *self.survey)
        with self._bar(work) as advance:
            tally = _Tally(advance, sum(job.block.size for job in work))

            def do(job: jobs.Job) -> jobs.Outcome:
                if hosts.count() > 1:  # the bar is for all of them, and moves as jobs end
                    return jobs.do(request, job)
                return jobs.do(request, job, functools.partial(tally.scored, job))

            with contextlib.closing(self._outcomes(request, work, do)) as outcomes:
                for outcome in outcomes:
                    yield outcome
                    tally.ended(outcome.job)

    def evaluate(self, request: Request, points: dict[str, list[Where]]) -> None:
        """Have functions on the host called at some points, and keep their answers."""
        if not (total := sum(map(len, points.values()))):
            return
        _, slots = self.survey
        size = min(
            math.ceil(total / slots / _ERRANDS_PER_SLOT), _LONGEST_ERRAND if slots > 1 else 1
        )
        work = [
            jobs.Errand(name, own[first : first + size])
            for name, own in points.items()
            for first in range(0, len(own), size)
        ]
        done, do = 0, functools.partial(jobs.run_errand, request)
        with (
            self._bar(work) as advance,
            contextlib.closing(self._outcomes(request, work, do)) as ended,
        ):
            for errand in (outcome.job for outcome in ended):
                done += errand.cost
                advance(errand.cost, f"{errand.problem}, {done} of {total} test and initial points")

    def _bar(self, work: Sequence[Any]) -> contextlib.AbstractContextManager:
        return progress_bar(sum(job.cost for job in work), self.progress and hosts.is_first())

    def _outcomes(
        self, request: Request, work: Sequence[Any], do: Callable[[Any], Any]
    ) -> Generator[Any, None, None]:
        if self.client is not None:
            outcomes = cluster.outcomes(jobs.pack(request, False), work, self.client)
        elif hosts.count() > 1:
            outcomes = hosts.outcomes(do, work)
        elif min(self.workers, len(work)) > 1:
            outcomes = pool.outcomes(jobs.pack(request, True), work, self.workers)
        else:
            outcomes = (_do_here(do, job, on_cpu=self.workers > 1) for job in work)
        with contextlib.closing(outcomes):
            for outcome in outcomes:
                if outcome.answers:
                    request.answers[outcome.job.problem].take_in(outcome.answers)
                yield outcome


def _do_here(do: Callable[[Any], Any], job: Any, on_cpu: bool) -> Any:
    with hardware.on_the_host() if on_cpu else contextlib.nullcontext():
        return do(job)
