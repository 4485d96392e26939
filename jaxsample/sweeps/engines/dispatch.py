"""Turning a sweep's missing runs into jobs, and having them done here or elsewhere."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Generator
from typing import Any

import jax

from jaxsample.errors import InputError
from jaxsample.io.progress import progress_bar
from jaxsample.numerics import hardware
from jaxsample.numerics.hardware import Hardware
from jaxsample.sweeps.engines import chunking, cluster, hosts, jobs, pool
from jaxsample.sweeps.request import Request

Missing = dict[str, list[tuple[str, int]]]  # for each problem, its strategies and seeds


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


def compute(
    request: Request, missing: Missing, workers: int, client: Any, progress: bool
) -> Generator[jobs.Outcome, None, None]:
    """The jobs' outcomes as they end. Closing the generator stops whoever is doing them."""
    if not any(missing.values()):
        return
    if client is not None:
        device, slots = cluster.survey(client)
    elif hosts.count() > 1:
        device, slots = hosts.from_first(hardware.current), hosts.count()
    elif workers > 1:
        device, slots = Hardware(on_cpu=True, devices=1, memory=0), workers
    else:
        device, slots = hardware.current(), 1
    if jax.config.jax_enable_x64 and not device.has_float64:  # type: ignore[attr-defined]
        raise InputError('A TPU has no float64; give precision="float32" (--precision float32).')
    work = _jobs(request, missing, device, slots)

    with progress_bar(sum(job.cost for job in work), progress and hosts.is_first()) as advance:
        tally = _Tally(advance, sum(job.block.size for job in work))
        if client is not None:
            outcomes = cluster.outcomes(jobs.pack(request), work, client)
        elif hosts.count() > 1:
            outcomes = hosts.outcomes(functools.partial(jobs.do, request), work)
        elif min(workers, len(work)) > 1:
            outcomes = pool.outcomes(jobs.pack(request), work, workers)
        else:
            outcomes = (_do_here(request, job, tally, on_cpu=workers > 1) for job in work)
        with contextlib.closing(outcomes):
            for outcome in outcomes:
                yield outcome
                tally.ended(outcome.job)


def _do_here(request: Request, job: jobs.Job, tally: _Tally, on_cpu: bool) -> jobs.Outcome:
    with hardware.on_the_host() if on_cpu else contextlib.nullcontext():
        return jobs.do(request, job, functools.partial(tally.scored, job))
