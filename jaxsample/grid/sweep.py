"""`sweep`: every strategy on every problem with every seed, stored as it goes."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxsample import loop
from jaxsample.arrays import take
from jaxsample.errors import InputError, check_setting, unknown_name
from jaxsample.files import write_atomically
from jaxsample.grid import chunking, lockstep, settings, store
from jaxsample.grid.request import Request
from jaxsample.grid.results import SweepResult
from jaxsample.progress import progress_bar
from jaxsample.protocols import Protocol
from jaxsample.status import Status
from jaxsample.surrogates import Surrogate

_PRECISIONS = ("float64", "float32")


def sweep(
    problems: Any,
    strategies: Any,
    surrogate: str | Surrogate = "gp",
    seeds: int | Iterable[int] = 10,
    protocol: str | Protocol = "fast",
    out: str | os.PathLike[str] | None = None,
    *,
    budget: int | None = None,
    initial: int | None = None,
    batch: int = 1,
    design: str = "lhs",
    target_rmse: float | None = None,
    precision: str = "float64",
    progress: bool = True,
) -> SweepResult:
    """Run a grid of problems × strategies × seeds, in lockstep, on every visible device.

    Args:
        problems: names, groups and `Problem`s.
        strategies: names, groups, strategy objects and criterion functions, or a dict of them
            whose keys name them in the results.
        surrogate: a name or an object.
        seeds: how many, counting from 0, or which ones.
        protocol: "fast", "paper" or a `Protocol`.
        out: a folder that stores the runs. Those that it already holds are not run again.
        budget: samples per run, the initial ones included. By default it follows the dimension.
        initial: the size of the initial design; by default 10 per input.
        batch: how many points are chosen before any of their results is known.
        design: the initial design: "lhs", "lhs_corners", "sobol", "random" or "grid".
        target_rmse: adds the column `samples_to_target` to the results. Runs do not stop at it.
        precision: "float64" or "float32".
        progress: whether to show a progress bar.

    Returns:
        The runs asked for. `SweepResult.load(out)` has all of the folder's.
    """
    if precision not in _PRECISIONS:
        raise unknown_name("precision", precision, _PRECISIONS)
    check_setting("target_rmse", target_rmse, positive=True)
    with jax.enable_x64(precision == "float64"):
        request = Request.of(
            problems, strategies, surrogate, seeds, protocol, budget, initial, batch, design
        )
        folder = None if out is None else Path(out)
        chunks = [] if folder is None else store.load(folder)
        stored = SweepResult(chunks)
        if differing := settings.differences(stored.settings, request.settings()):
            raise InputError(
                f"{folder} holds runs with other settings. Use another folder, the stored "
                "settings, or a new name for what you changed:\n  " + "\n  ".join(differing)
            )
        work = _missing(request, stored)
        if folder is not None:
            store.prepare(folder)
        try:
            for chunk in _compute(request, work, progress):
                if folder is not None:
                    store.save(folder, chunk)
                chunks.append(chunk)
        finally:
            if folder is not None and chunks:
                write_runs(SweepResult(store.load(folder), target_rmse=target_rmse), folder)
    return SweepResult(chunks, request.runs(), target_rmse)


def write_runs(result: SweepResult, folder: Path) -> None:
    from jaxsample.grid.league import as_csv

    write_atomically(folder / "runs.csv", as_csv(result.runs).encode())


def _missing(request: Request, stored: SweepResult) -> list[tuple[str, chunking.Block]]:
    """The blocks to compute, each checked so that none fails hours into the sweep."""
    work, checked = [], set()
    for name, problem in request.problems.items():
        plan = request.plans[name]
        lanes = chunking.lanes_per_device(plan, problem.dim, jax.default_backend() == "cpu")
        missing = [run[1:] for run in request.runs(name) if run not in stored]
        work += [(name, b) for b in chunking.blocks(missing, lanes, jax.local_device_count())]
        for label in dict.fromkeys(label for label, _ in missing):
            if (problem.dim, label) not in checked:
                checked.add((problem.dim, label))
                loop.rehearse(request.strategies[label], request.surrogate, problem.dim, plan)
    return work


def _compute(
    request: Request, work: list[tuple[str, chunking.Block]], progress: bool
) -> Iterator[store.Chunk]:
    # A step's cost grows about as its number of samples.
    total = sum(block.size * sum(request.plans[name].counts) for name, block in work)
    runs, finished = sum(block.size for _, block in work), 0
    with progress_bar(total, progress) as advance:
        for name, block in work:
            note = f"{name}, runs {finished + 1} to {finished + block.size} of {runs}"
            trace = lockstep.advance(
                request.problems[name],
                tuple(request.strategies[label] for label in block.strategies),
                request.surrogate,
                block.padded_seeds,
                request.plans[name],
                lambda counts, size=block.size, note=note: advance(size * sum(counts), note),  # type: ignore[misc]
            )
            trace = take(trace, slice(len(block.seeds)))
            yield store.Chunk(
                problem=name,
                surrogate=settings.label(request.surrogate),
                strategies=list(block.strategies),
                seeds=list(block.seeds),
                settings=request.settings([name], block.strategies),
                versions=store.library_versions(),
                x=np.asarray(trace.x),
                y=np.asarray(trace.y),
                r2=np.asarray(trace.r2),
                rmse=np.asarray(trace.rmse),
                wrmse=np.asarray(trace.wrmse),
                status=np.array([status.name.lower() for status in Status])[trace.status],
            )
            finished += block.size
