"""`sweep`: every strategy on every problem with every seed, stored as it goes."""

import contextlib
import dataclasses
import functools
import itertools
import numbers
import os
import sys
import time
import warnings
from collections.abc import Generator, Iterable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxsample import catalog, loop
from jaxsample.errors import InputError, check_setting, true_or_false, unknown_name, whole_number
from jaxsample.io.files import write_all
from jaxsample.io.programs import jax_cache
from jaxsample.io.user_code.references import UserCode
from jaxsample.metrics import evaluate
from jaxsample.numerics.arrays import take
from jaxsample.numerics.status import Status
from jaxsample.problems import Problem
from jaxsample.protocols import Plan, Protocol
from jaxsample.running import odd_scores
from jaxsample.strategies import BUILT_IN
from jaxsample.sweeps import edits, failures, fingerprints, initial_design, settings
from jaxsample.sweeps.engines import hosts, jobs, lockstep
from jaxsample.sweeps.engines.dispatch import Dispatcher, Missing
from jaxsample.sweeps.factors import Case, Run
from jaxsample.sweeps.request import Request
from jaxsample.sweeps.results import archive, store
from jaxsample.sweeps.results.copies import Copy, best_copies, warn_of_outdated
from jaxsample.sweeps.results.result import SweepResult
from jaxsample.sweeps.tables import TableProblem

_PRECISIONS = ("float64", "float32")


def sweep(
    problems: Any,
    strategies: Any,
    surrogate: Any = "gp",
    seeds: int | Iterable[int] = 10,
    protocol: str | Protocol = "fast",
    out: str | os.PathLike[str] | None = None,
    *,
    budget: int | None = None,
    initial: Any = None,
    batch: Any = 1,
    noise: Any = 0.0,
    metrics: Any = (),
    against: str | None = None,
    design: Any = "lhs",
    test_points: int | None = None,
    target_rmse: float | None = None,
    precision: str = "float64",
    lanes: int | str = "auto",
    workers: int = 1,
    client: Any = None,
    shard: str | tuple[int, int] | None = None,
    redo_outdated: bool = False,
    redo_failed: bool = False,
    progress: bool = True,
) -> SweepResult:
    """Run a grid of problems × strategies × seeds, in lockstep, on every visible device.

    A list for `surrogate`, `initial`, `batch` or `noise` makes it a *factor*: one more axis of the
    grid, with a column in the results. So does a dict, whose keys name its values there.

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
        noise: the standard deviation of the noise in each sample, as a share of the test values'.
            Scores are against the clean truth.
        metrics: further curves: "crps", "nlpd", "coverage", "max_error", and functions such as
            `mine(truth, mean, std)`, which take arrays in the problem's units and return a number.
        against: "published" adds the runs of `js.baselines()` on the same problems and seeds.
        design: the initial design: "lhs", "lhs_corners", "sobol", "random" or "grid"; or its
            points, as an array (n, dim) in the problems' units.
        test_points: how many points measure the error, whatever protocol and problems say.
        target_rmse: adds the column `samples_to_target` to the results. Runs do not stop at it.
        precision: "float64" or "float32".
        lanes: how many runs go in lockstep; 1 is one at a time. "auto" chooses by cost and memory.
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
    if not (isinstance(lanes, str) and lanes == "auto") and (
        isinstance(lanes, bool) or not isinstance(lanes, numbers.Integral) or lanes < 1
    ):
        raise InputError(f'lanes is {lanes!r}; give "auto", or a whole number of at least 1.')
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
        asked: dict[str, Any] = {"surrogate": surrogate, "initial": initial, "batch": batch}
        asked |= {"noise": noise, "metrics": metrics, "seeds": seeds, "shard": shard}
        asked |= {"protocol": protocol, "budget": budget, "design": design}
        request = Request.of(code, problems, strategies, test_points=test_points, **asked)
        archived = [] if against is None else _archived(request, against)
        _rehearse(request, request.plans if redo_outdated else ())  # before any run is moved
        read: dict[Path, store.Chunk] = {}
        chunks = archived + (
            [] if folder is None else _stored(request, folder, read, redo_outdated)
        )
        present = {
            (label, model): revision
            for model in request.surrogates
            for label, revision in request.revisions(model, request.strategies).items()
        }
        missing = _missing(request, best_copies(chunks, present), redo_outdated, redo_failed)
        _rehearse(request, [] if redo_outdated else [case for case in missing if missing[case]])
        if folder is not None:
            hosts.from_first(lambda: store.prepare(folder, against))
        if progress and hosts.is_first():
            _introduce_tables(request)
        written = folder if hosts.is_first() else None
        width = None if isinstance(lanes, str) else int(lanes)
        dispatcher, began = Dispatcher(workers, client, progress, code, width), time.time_ns()
        scored = {chunk.problem for chunk in chunks if np.any(chunk.status == "ok")}
        try:
            with contextlib.closing(
                _computed(request, missing, dispatcher, written, scored)
            ) as new:
                for number, chunk in new:
                    chunks.append(chunk)
                    if written is not None:
                        read[store.save(written, chunk, began + number)] = chunk
        finally:
            if written is not None and (held := archive.with_archived([written], read)):
                write_runs(SweepResult(held, None, target_rmse, present), written)
    methods: Any = {
        "problem": request.problems,
        "strategy": request.strategies,
        "surrogate": request.surrogates,
    }
    wanted = itertools.chain(request.runs(), *(chunk.runs() for chunk in archived))
    return SweepResult(chunks, wanted, target_rmse, present, request.listed, methods)


def in_precision(precision: str) -> contextlib.AbstractContextManager:
    if precision not in _PRECISIONS:
        raise unknown_name("precision", precision, _PRECISIONS)
    return jax.enable_x64(precision == "float64")


def write_runs(result: SweepResult, folder: Path) -> None:
    from jaxsample.sweeps.results.formats import as_csv

    write_all(folder, {"runs.csv": as_csv(result.runs).encode()})


def _archived(request: Request, against: str) -> list[store.Chunk]:
    if against != archive.NAME:
        raise unknown_name("archive", against, [archive.NAME])
    return archive.paired_with(request.seeds, request.every_setting())


def _stored(
    request: Request, folder: Path, read: dict[Path, store.Chunk], redo: bool
) -> list[store.Chunk]:
    asked = request.every_setting(), request.described
    chunks, news = hosts.from_first(lambda: edits.reconcile(*asked, folder, read, redo))
    if news:
        warnings.warn(news, stacklevel=3)
    return chunks


def _missing(
    request: Request, stored: dict[Run, Copy], redo_outdated: bool, redo_failed: bool
) -> Missing:
    """The runs to compute. One that lacks a metric is made again, since that takes its models."""

    def is_missing(run: Run) -> bool:
        return (
            (copy := stored.get(run)) is None
            or not request.metrics.keys() <= copy.metrics.keys()
            or bool(redo_outdated and copy.changes)
            or (redo_failed and _failed_on_the_host(request.problems[run.problem], copy))
        )

    missing = {
        case: [r[1:3] for r in request.runs(case) if is_missing(r)] for case in request.plans
    }
    redone = {run for run in request.runs() if run in stored and is_missing(run)}
    warn_of_outdated([c.changes for run, c in stored.items() if run not in redone], stacklevel=4)
    return missing


def _failed_on_the_host(problem: Problem, copy: Copy) -> bool:
    """Any other failure would only happen again."""
    return not problem.traceable and copy.status == "nonfinite_response"


def _computed(
    request: Request,
    missing: Missing,
    dispatcher: Dispatcher,
    folder: Path | None,
    scored: set[str],
) -> Generator[tuple[int, store.Chunk], None, None]:
    """The new chunks as they come, each with its place in the order asked for."""
    unfinished = {case.problem: request.problems[case.problem] for case in missing if missing[case]}
    warned: set[str] = set()
    with initial_design.answers_of(unfinished, request.described, folder) as answers:
        starts: dict[str, list[tuple[Plan, int]]] = {name: [] for name in answers}
        for case, runs in missing.items():
            if case.problem in answers:
                plan = dataclasses.replace(request.plans[case], batch=1)
                starts[case.problem] += [(plan, seed) for _, seed in runs]
        call_at = functools.partial(dispatcher.evaluate, answers)
        tests = initial_design.evaluate(answers, starts, request.designs, scored, call_at)
        with contextlib.closing(dispatcher.compute(request, missing, tests, answers)) as outcomes:
            for outcome in outcomes:
                name, trace = outcome.job.problem, outcome.trace
                model = outcome.job.case.levels.surrogate
                reasons = failures.reasons(trace, model, answers.get(name), tests.get(name))
                yield outcome.job.number, _chunk(request, outcome, reasons)
                for column, label in enumerate(outcome.job.block.strategies):
                    health = take(trace.health, np.s_[:, column])
                    complaint = odd_scores(label, health, len(trace.counts) - 1)
                    if complaint and label not in warned:
                        warned.add(label)
                        warnings.warn(complaint, stacklevel=3)


def _rehearse(request: Request, cases: Iterable[Case]) -> None:
    """Check every pairing and every metric, so that none fails hours into the sweep."""
    by_shape = {(request.problems[c.problem].dim, c.levels.surrogate): c for c in cases}
    rivals = list(request.strategies.values())
    for (dim, label), case in by_shape.items():
        surrogate = request.surrogates[label]
        for first, *others in lockstep.families(rivals):
            # Tracing takes seconds, and the tests have done it for the defaults.
            known = (
                settings.label(surrogate) in catalog.SURROGATES
                and type(rivals[first]) in BUILT_IN.values()
                and settings.label(rivals[first]) in BUILT_IN
            )
            with request.code.explained(request.code.places_of(rivals[first], surrogate)):
                loop.rehearse(rivals[first], surrogate, dim, request.plans[case], not known)
                for other in others:
                    rivals[other].check(surrogate, dim)
    for metric in request.metrics.values() if by_shape else ():
        jax.eval_shape(functools.partial(evaluate, metric), *np.ones((3, 64)))


def _introduce_tables(request: Request) -> None:
    """Say which columns were taken, since that may have been a guess."""
    for name, plan in {case.problem: plan for case, plan in request.plans.items()}.items():
        if isinstance(table := request.problems[name], TableProblem):
            print(
                f"{name}: {table.output} from {', '.join(map(str, table.inputs))}. A run samples "
                f"{plan.budget} of {len(table.y) - plan.test_points} rows, and {plan.test_points} "
                "are held out.",
                file=sys.stderr,
            )


def _chunk(request: Request, outcome: jobs.Outcome, reasons: list[list[str]] | None) -> store.Chunk:
    case, block, trace = outcome.job.case, outcome.job.block, outcome.trace
    return store.Chunk(
        problem=case.problem,
        surrogate=case.levels.surrogate,
        strategies=list(block.strategies),
        seeds=list(block.seeds),
        settings=request.settings(case, block.strategies),
        versions=outcome.versions,
        revisions=outcome.revisions,
        status=np.array([status.name.lower() for status in Status])[trace.status],
        reasons=reasons,
        listed={factor: getattr(case.levels, factor) for factor in request.listed},
        metrics={name: np.asarray(trace.metrics[name]) for name in request.metrics},
        **{field: np.asarray(getattr(trace, field)) for field in ("x", "y", "r2", "rmse", "wrmse")},
    )
