"""`sweep`: every strategy on every problem with every seed, stored as it goes."""

import contextlib
import os
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxsample import catalog, loop
from jaxsample.errors import InputError, check_setting, true_or_false, unknown_name, whole_number
from jaxsample.io.files import write_all
from jaxsample.io.programs import jax_cache
from jaxsample.numerics.status import Status
from jaxsample.protocols import Protocol
from jaxsample.strategies import BUILT_IN
from jaxsample.surrogates import Surrogate
from jaxsample.sweeps import settings
from jaxsample.sweeps.engines import hosts, jobs
from jaxsample.sweeps.engines.dispatch import Missing, compute
from jaxsample.sweeps.request import Request
from jaxsample.sweeps.results import store
from jaxsample.sweeps.results.result import SweepResult, warn_of_outdated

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
    workers: int = 1,
    client: Any = None,
    shard: str | tuple[int, int] | None = None,
    redo_outdated: bool = False,
    progress: bool = True,
) -> SweepResult:
    """Run a grid of problems × strategies × seeds, in lockstep, on every visible device.

    After `jax.distributed.initialize`, call it in every process. They share the work, and the first
    one writes.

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
        workers: how many CPU processes share the work. With 1, it is done in this one.
        client: a `dask.distributed.Client`, whose workers then do it.
        shard: "i/n" does only the i-th of n parts, for a job array.
        redo_outdated: whether to run again those of the runs asked for that `out` holds from
            another revision of a method. Otherwise they are kept, with a warning.
        progress: whether to show a progress bar.

    Returns:
        The runs asked for. `SweepResult.load(out)` has all of the folder's.
    """
    check_setting("target_rmse", target_rmse, positive=True)
    whole_number("workers", workers, 1)
    redo_outdated = true_or_false("redo_outdated", redo_outdated)
    with in_precision(precision), jax_cache.guarded():
        request = Request.of(
            problems, strategies, surrogate, seeds, protocol, budget, initial, batch, design, shard
        )
        folder = None if out is None else Path(out)
        chunks = [] if folder is None else hosts.from_first(lambda: store.load(folder))
        present = request.revisions()
        stored = SweepResult(chunks, present=present)
        if differing := settings.differences(stored.settings, request.settings()):
            raise InputError(
                f"{folder} holds runs with other settings. Use another folder, the stored "
                "settings, or a new name for what you changed:\n  " + "\n  ".join(differing)
            )
        outdated = stored.outdated
        redone = outdated.keys() & request.runs() if redo_outdated else set()
        warn_of_outdated({run: outdated[run] for run in outdated.keys() - redone}, stacklevel=3)
        missing = {
            name: [run[1:] for run in request.runs(name) if run not in stored or run in redone]
            for name in request.problems
        }
        _rehearse(request, missing)
        if folder is not None:
            hosts.from_first(lambda: store.prepare(folder))
        written = folder if hosts.is_first() else None
        began = time.time_ns()
        try:
            with contextlib.closing(compute(request, missing, workers, client, progress)) as ended:
                for outcome in ended:
                    chunks.append(_chunk(request, outcome))
                    if written is not None:
                        store.save(written, chunks[-1], began + outcome.job.number)
        finally:
            if written is not None and (every_chunk := store.load(written)):
                write_runs(SweepResult(every_chunk, None, target_rmse, present), written)
    return SweepResult(chunks, request.runs(), target_rmse, present)


def in_precision(precision: str) -> contextlib.AbstractContextManager:
    if precision not in _PRECISIONS:
        raise unknown_name("precision", precision, _PRECISIONS)
    return jax.enable_x64(precision == "float64")


def write_runs(result: SweepResult, folder: Path) -> None:
    from jaxsample.sweeps.results.league import as_csv

    write_all(folder, {"runs.csv": as_csv(result.runs).encode()})


def _rehearse(request: Request, missing: Missing) -> None:
    """Check every pairing, so that none fails hours into the sweep."""
    built_in = settings.label(request.surrogate) in catalog.SURROGATES
    by_shape = {request.problems[name].dim: name for name, runs in missing.items() if runs}
    for dim, name in by_shape.items():
        for strategy in request.strategies.values():
            # Tracing takes seconds, and the tests have done it for the defaults.
            known = (
                built_in
                and type(strategy) in BUILT_IN.values()
                and settings.label(strategy) in BUILT_IN
            )
            loop.rehearse(strategy, request.surrogate, dim, request.plans[name], trace=not known)


def _chunk(request: Request, outcome: jobs.Outcome) -> store.Chunk:
    name, block, trace = outcome.job.problem, outcome.job.block, outcome.trace
    return store.Chunk(
        problem=name,
        surrogate=settings.label(request.surrogate),
        strategies=list(block.strategies),
        seeds=list(block.seeds),
        settings=request.settings([name], block.strategies),
        versions=outcome.versions,
        revisions=outcome.revisions,
        status=np.array([status.name.lower() for status in Status])[trace.status],
        **{field: np.asarray(getattr(trace, field)) for field in ("x", "y", "r2", "rmse", "wrmse")},
    )
