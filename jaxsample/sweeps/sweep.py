"""`sweep`: every strategy on every problem with every seed, stored as it goes."""

import contextlib
import functools
import os
import sys
import time
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxsample import catalog, loop
from jaxsample.errors import check_setting, true_or_false, unknown_name, whole_number
from jaxsample.io.files import write_all
from jaxsample.io.programs import jax_cache
from jaxsample.io.user_code.references import UserCode
from jaxsample.numerics.status import Status
from jaxsample.problems import Problem
from jaxsample.protocols import Plan, Protocol
from jaxsample.sources.hosted import TestSet, physical
from jaxsample.strategies import BUILT_IN
from jaxsample.surrogates import Surrogate
from jaxsample.sweeps import edits, fingerprints, initial_design, settings
from jaxsample.sweeps.engines import hosts, jobs
from jaxsample.sweeps.engines.dispatch import Dispatcher
from jaxsample.sweeps.request import Request
from jaxsample.sweeps.results import store
from jaxsample.sweeps.results.answers import Answers
from jaxsample.sweeps.results.result import SweepResult, warn_of_outdated
from jaxsample.sweeps.settings import Settings
from jaxsample.sweeps.tables import TableProblem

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
    test_points: int | None = None,
    target_rmse: float | None = None,
    precision: str = "float64",
    workers: int = 1,
    client: Any = None,
    shard: str | tuple[int, int] | None = None,
    redo_outdated: bool = False,
    redo_failed: bool = False,
    progress: bool = True,
) -> SweepResult:
    """Run a grid of problems × strategies × seeds, in lockstep, on every visible device.

    After `jax.distributed.initialize`, call it in every process. They share the work, and the first
    one writes.

    A problem, strategy or surrogate in a file of your own is named as in "mine.py:bold", which runs
    that file, or as in "package.module:bold".

    Args:
        problems: names, groups, `Problem`s, and tables of runs: DataFrames and paths.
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
        test_points: how many points measure the error, whatever protocol and problems say.
        target_rmse: adds the column `samples_to_target` to the results. Runs do not stop at it.
        precision: "float64" or "float32".
        workers: how many CPU processes share the work, on each host. With 1, this one does it.
        client: a `dask.distributed.Client`, whose workers then do it.
        shard: "i/n" does only the i-th of n parts, for a job array.
        redo_outdated: whether to run again those of the runs asked for that `out` holds from
            another revision of a method. Otherwise they are kept, with a warning. It also sets
            aside the runs of whatever you have edited, which otherwise is refused.
        redo_failed: whether to run again those that a function on the host made fail.
        progress: whether to show a progress bar.

    Returns:
        The runs asked for. `SweepResult.load(out)` has all of the folder's.
    """
    check_setting("target_rmse", target_rmse, positive=True)
    whole_number("workers", workers, 1)
    if test_points is not None:
        test_points = whole_number("test_points", test_points, 2)
    redo_outdated = true_or_false("redo_outdated", redo_outdated)
    redo_failed = true_or_false("redo_failed", redo_failed)
    folder = None if out is None else Path(out)
    hosts.connect()
    with (
        in_precision(precision),
        jax_cache.guarded(),
        UserCode() as code,
        code.explained(),
        fingerprints.watching(),
    ):
        sizes = budget, initial, batch, design, test_points
        request = Request.of(code, problems, strategies, surrogate, seeds, shard, protocol, *sizes)
        _rehearse(request, request.problems if redo_outdated else ())  # before any run is moved
        read: dict[Path, store.Chunk] = {}
        chunks = [] if folder is None else _stored(request.described, folder, read, redo_outdated)
        present = request.revisions()
        stored = SweepResult(chunks, present=present)
        outdated = stored.outdated
        redone = outdated.keys() & request.runs() if redo_outdated else set()
        redone |= stored.reasons.keys() & request.runs() if redo_failed else set()
        warn_of_outdated({run: outdated[run] for run in outdated.keys() - redone}, stacklevel=3)
        missing = {
            name: [run[1:] for run in request.runs(name) if run not in stored or run in redone]
            for name in request.problems
        }
        _rehearse(request, [] if redo_outdated else [name for name in missing if missing[name]])
        if folder is not None:
            hosts.from_first(lambda: store.prepare(folder))
        if progress and hosts.is_first():
            _introduce_tables(request.problems, request.plans)
        written = folder if hosts.is_first() else None
        dispatcher = Dispatcher(workers, client, progress, code)
        unfinished = {name: request.problems[name] for name in missing if missing[name]}
        scored = {chunk.problem for chunk in chunks if np.any(chunk.status == "ok")}
        began = time.time_ns()
        try:
            with initial_design.answers_of(unfinished, request.described, written) as answers:
                unrun = {name: [seed for _, seed in runs] for name, runs in missing.items()}
                call_at = functools.partial(dispatcher.evaluate, answers)
                tests = initial_design.evaluate(answers, request.plans, unrun, scored, call_at)
                outcomes = dispatcher.compute(request, missing, tests, answers)
                with contextlib.closing(outcomes):
                    for outcome in outcomes:
                        name, trace = outcome.job.problem, outcome.trace
                        reasons = (
                            _reasons(trace, answers[name], tests[name]) if name in tests else None
                        )
                        chunks.append(_chunk(request, outcome, reasons))
                        if written is not None:
                            store.save(written, chunks[-1], began + outcome.job.number)
        finally:
            if written is not None and (every_chunk := store.load(written, read)):
                write_runs(SweepResult(every_chunk, None, target_rmse, present), written)
    return SweepResult(chunks, request.runs(), target_rmse, present)


def in_precision(precision: str) -> contextlib.AbstractContextManager:
    if precision not in _PRECISIONS:
        raise unknown_name("precision", precision, _PRECISIONS)
    return jax.enable_x64(precision == "float64")


def write_runs(result: SweepResult, folder: Path) -> None:
    from jaxsample.sweeps.results.league import as_csv

    write_all(folder, {"runs.csv": as_csv(result.runs).encode()})


def _stored(
    described: Mapping[str, Settings], folder: Path, read: dict[Path, store.Chunk], redo: bool
) -> list[store.Chunk]:
    chunks, news = hosts.from_first(lambda: edits.reconcile(described, folder, read, redo))
    if news:
        warnings.warn(news, stacklevel=3)
    return chunks


def _rehearse(request: Request, names: Iterable[str]) -> None:
    """Check every pairing on some problems, so that none fails hours into the sweep."""
    built_in = settings.label(request.surrogate) in catalog.SURROGATES
    by_shape = {request.problems[name].dim: name for name in names}
    for dim, name in by_shape.items():
        for strategy in request.strategies.values():
            # Tracing takes seconds, and the tests have done it for the defaults.
            known = (
                built_in
                and type(strategy) in BUILT_IN.values()
                and settings.label(strategy) in BUILT_IN
            )
            with request.code.explained(request.code.places_of(strategy, request.surrogate)):
                loop.rehearse(strategy, request.surrogate, dim, request.plans[name], not known)


def _introduce_tables(problems: Mapping[str, Problem], plans: Mapping[str, Plan]) -> None:
    """Say which columns were taken, since that may have been a guess."""
    for name, table in problems.items():
        if isinstance(table, TableProblem):
            plan, inputs = plans[name], ", ".join(map(str, table.inputs))
            print(
                f"{name}: {table.output} from {inputs}. A run samples {plan.budget} of "
                f"{len(table.y) - plan.test_points} rows, and {plan.test_points} are held out.",
                file=sys.stderr,
            )


def _reasons(trace: loop.Trace, answers: Answers, tests: TestSet) -> list[list[str]]:
    """Why a function on the host made each run fail: at a sample, or at all the test points."""
    unit, test_y = tests
    untested = physical(answers.problem, unit)[np.isnan(test_y)]

    def reason(x: np.ndarray, y: np.ndarray, status: int) -> str:
        if status != Status.NONFINITE_RESPONSE:
            return ""
        failures = [*untested[:1], *x[~np.isfinite(y)]]
        return answers.reason_at(failures[0]) if failures else ""

    lanes = zip(*map(np.asarray, (trace.x, trace.y, trace.status)), strict=True)
    return [list(map(reason, *seed)) for seed in lanes]


def _chunk(request: Request, outcome: jobs.Outcome, reasons: list[list[str]] | None) -> store.Chunk:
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
        reasons=reasons,
        **{field: np.asarray(getattr(trace, field)) for field in ("x", "y", "r2", "rmse", "wrmse")},
    )
