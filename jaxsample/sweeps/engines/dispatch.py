"""Turning a sweep's missing runs into jobs, and having them done here or elsewhere."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Generator
from typing import Any

from jaxsample.io.progress import progress_bar
from jaxsample.numerics import hardware
from jaxsample.numerics.hardware import Hardware
from jaxsample.sweeps.engines import chunking, cluster, jobs, pool
from jaxsample.sweeps.request import Request

Missing = dict[str, list[tuple[str, int]]]  # for each problem, its strategies and seeds


@dataclasses.dataclass
class _Tally:
    """Moves the progress bar and its count of runs together."""

    advance: Callable[[float, str], None]
    runs: int
    finished: int = 0
    shown: int = 0  # of the cost of the job that this process is doing

    def scored(self, job: jobs.Job, counts: range) -> None:
        amount = job.block.size * sum(counts)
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
    for name, runs in missing.items():
        plan, dim = request.plans[name], request.problems[name].dim
        lanes = min(chunking.lanes_per_device(plan, dim, device), math.ceil(len(runs) / slots))
        for block in chunking.blocks(runs, lanes, device.devices):
            found.append(jobs.Job(len(found), name, block, dim, block.size * sum(plan.counts)))
    return found


def compute(
    request: Request, missing: Missing, workers: int, client: Any, progress: bool
) -> Generator[jobs.Outcome, None, None]:
    """The jobs' outcomes as they end. Closing the generator stops whoever is doing them."""
    if not any(missing.values()):
        return
    device, slots = hardware.current(), workers
    if client is not None:
        device, slots = cluster.survey(client)
    elif workers > 1:
        device = dataclasses.replace(device, on_cpu=True, devices=1)
    work = _jobs(request, missing, device, slots)

    with progress_bar(sum(job.cost for job in work), progress) as advance:
        tally = _Tally(advance, sum(job.block.size for job in work))
        if client is None and min(workers, len(work)) == 1:
            for job in work:
                yield jobs.do(request, job, functools.partial(tally.scored, job))
                tally.ended(job)
            return
        packed = jobs.pack(request)
        if client is None:
            outcomes = pool.outcomes(packed, work, workers)
        else:
            outcomes = cluster.outcomes(packed, work, client)
        with contextlib.closing(outcomes):
            for outcome in outcomes:
                yield outcome
                tally.ended(outcome.job)
