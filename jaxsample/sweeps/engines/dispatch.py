"""Turning a sweep's missing runs into jobs, and having them done here or elsewhere."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any

import jax

from jaxsample.errors import InputError
from jaxsample.io.progress import progress_bar
from jaxsample.io.user_code.references import UserCode
from jaxsample.numerics import hardware
from jaxsample.numerics.hardware import Hardware
from jaxsample.sources.hosted import TestSet
from jaxsample.sweeps.engines import chunking, cluster, hosts, jobs, lockstep, pool
from jaxsample.sweeps.engines.jobs import AllAnswers
from jaxsample.sweeps.factors import Case
from jaxsample.sweeps.memory import usable_memory
from jaxsample.sweeps.request import Request
from jaxsample.sweeps.results.answers import Where

Missing = dict[Case, list[tuple[str, int]]]  # for each case, its strategies and seeds

_EVALUATIONS_PER_SLOT = 16
_MOST_POINTS = 16  # in an evaluation; a cluster's are lost if the sweep stops before it is back


@dataclasses.dataclass
class _RunCounter:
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


def _jobs(
    request: Request, missing: Missing, lanes: int | None, device: Hardware, slots: int
) -> list[jobs.Job]:
    """The missing runs in blocks, small enough that each of `slots` gets one."""
    found: list[jobs.Job] = []
    # A small sweep is mostly compiling, so each slot should compile only some of the strategies.
    is_small = sum(map(len, missing.values())) <= slots * chunking.RUNS_PER_LANE
    labels, kinds = list(request.strategies), lockstep.families([*request.strategies.values()])
    family_of = {labels[place]: number for number, own in enumerate(kinds) for place in own}
    for case, runs in filter(lambda item: item[1], missing.items()):
        plan, problem = request.plans[case], request.problems[case.problem]
        runs = sorted(runs, key=lambda run: family_of[run[0]])
        alike = math.ceil(len(runs) / len({family_of[label] for label, _ in runs}) / slots)
        width = chunking.width(plan, problem, alike, lanes, device)
        each = min(chunking.RUNS_PER_LANE, math.ceil(len(runs) / slots / width))
        for block in chunking.blocks(runs, each, width, slots if is_small else 1):
            cost = block.size * sum(plan.counts)
            found.append(jobs.Job(len(found), case, block, problem.dim, width, cost))
    return found


@dataclasses.dataclass(frozen=True)
class Dispatcher:
    """Has work done by a cluster, or else by each host: in a pool, or in its own process."""

    workers: int
    client: Any
    progress: bool
    code: UserCode
    lanes: int | None  # None leaves it to the device and the size of the sweep

    @functools.cached_property
    def _survey(self) -> tuple[Hardware, list[int]]:
        """What the workers' device is like, and how many jobs each host can do at once."""
        if self.client is not None:
            device, threads = cluster.survey(self.client)
            slots = [threads]
        else:
            own = Hardware(True, devices=1, memory=0) if self.workers > 1 else hardware.current()
            if own.on_cpu:
                own = dataclasses.replace(
                    own, memory=usable_memory() // self.workers // own.devices
                )
            device, slots = hosts.from_first(lambda: own), hosts.from_each(lambda: self.workers)
        if jax.config.jax_enable_x64 and not device.has_float64:  # type: ignore[attr-defined]
            raise InputError(
                'A TPU has no float64; give precision="float32" (--precision float32).'
            )
        return device, slots

    def compute(
        self, request: Request, missing: Missing, tests: Mapping[str, TestSet], answers: AllAnswers
    ) -> Generator[jobs.Outcome, None, None]:
        """The jobs' outcomes as they end. Closing the generator stops whoever is doing them."""
        if not any(missing.values()):
            return
        device, slots = self._survey
        work = _jobs(request, missing, self.lanes, device, sum(slots))
        with self._bar(work) as advance:
            counter = _RunCounter(advance, sum(job.block.size for job in work))
            do = functools.partial(jobs.do, request, tests)

            def do_here(job: jobs.Job) -> jobs.Outcome:
                if hosts.count() > 1:  # the bar is for all of them, and moves as jobs end
                    return do(answers, job)
                return do(answers, job, functools.partial(counter.scored, job))

            with contextlib.closing(self._outcomes(work, answers, do, do_here)) as outcomes:
                for outcome in outcomes:
                    yield outcome
                    counter.ended(outcome.job)

    def evaluate(self, answers: AllAnswers, points: Mapping[str, list[Where]]) -> None:
        """Have functions on the host called at some points, and keep their answers."""
        if not (total := sum(map(len, points.values()))):
            return
        slots = sum(self._survey[1])
        size = min(
            math.ceil(total / slots / _EVALUATIONS_PER_SLOT), _MOST_POINTS if slots > 1 else 1
        )
        work = [
            jobs.Evaluation(name, own[first : first + size])
            for name, own in points.items()
            for first in range(0, len(own), size)
        ]
        done, do_here = 0, functools.partial(jobs.evaluate, answers)
        with (
            self._bar(work) as advance,
            contextlib.closing(self._outcomes(work, answers, jobs.evaluate, do_here)) as ended,
        ):
            for job in (outcome.job for outcome in ended):
                done += job.cost
                advance(job.cost, f"{job.problem}, {done} of {total} test and initial points")

    def _bar(self, work: Sequence[Any]) -> contextlib.AbstractContextManager:
        return progress_bar(sum(job.cost for job in work), self.progress and hosts.is_first())

    def _outcomes(
        self,
        work: Sequence[Any],
        answers: AllAnswers,
        do: Callable[[AllAnswers, Any], Any],
        do_here: Callable[[Any], Any],
    ) -> Generator[Any, None, None]:
        """`do` is sent to other processes, and `do_here` is its like for this one."""
        is_shared = self.client is None and hosts.count() > 1
        if is_shared:
            work = hosts.share(work, self._survey[1])
        if self.client is not None:
            own = cluster.outcomes(jobs.pack(do, answers, self.code, False), work, self.client)
        else:
            own = self._on_this_host(work, lambda: jobs.pack(do, answers, self.code, True), do_here)
        with contextlib.closing(own):
            for outcome in hosts.pooled(own, self.workers) if is_shared else own:
                if outcome.answers:
                    answers[outcome.job.problem].take_in(outcome.answers)
                yield outcome

    def _on_this_host(
        self, work: Sequence[Any], pack: Callable[[], bytes], do_here: Callable[[Any], Any]
    ) -> Generator[Any, None, None]:
        if min(self.workers, len(work)) > 1:
            yield from pool.outcomes(pack(), work, self.workers)
            return
        for job in work:
            with hardware.on_the_host() if self.workers > 1 else contextlib.nullcontext():
                outcome = do_here(job)
            yield outcome
