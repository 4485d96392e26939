"""Turning a sweep's missing runs into jobs, and having them done here or elsewhere."""

import contextlib
import dataclasses
import math
from collections.abc import Generator
from typing import Any

from jaxsample import hardware
from jaxsample.grid import chunking, cluster, jobs, pool
from jaxsample.grid.request import Request
from jaxsample.hardware import Hardware
from jaxsample.progress import progress_bar

Missing = dict[str, list[tuple[str, int]]]  # for each problem, its strategies and seeds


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
    runs, finished = sum(job.block.size for job in work), 0

    with progress_bar(sum(job.cost for job in work), progress) as advance:
        if client is None and min(workers, len(work)) == 1:
            for job in work:
                note, size = f"{job.problem}, {finished} of {runs} runs done", job.block.size
                yield jobs.do(request, job, lambda counts: advance(size * sum(counts), note))  # noqa: B023
                finished += size
            return
        packed = jobs.pack(request)
        if client is None:
            outcomes = pool.outcomes(packed, work, workers)
        else:
            outcomes = cluster.outcomes(packed, work, client)
        with contextlib.closing(outcomes):
            for outcome in outcomes:
                yield outcome
                finished += outcome.job.block.size
                advance(outcome.job.cost, f"{outcome.job.problem}, {finished} of {runs} runs done")
