"""Running a simulator until a study is done, with every worker busy and every result saved."""

import concurrent.futures as futures
import contextlib
import functools
import logging
import math
import queue
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

from jaxsample.errors import Exhausted
from jaxsample.spaces.runs import MAX_VALUES, Run, failed, points_of
from jaxsample.spaces.space import Space
from jaxsample.study.records import matching
from jaxsample.study.records.ledger import Ledger
from jaxsample.study.solvers import completion, precision
from jaxsample.study.solvers.attempt import (
    Abandoned,
    Expected,
    RunFailed,
    Simulation,
    Simulator,
    Work,
    attempt,
)
from jaxsample.study.solvers.executors import Task, Workers
from jaxsample.study.solvers.external.solver import Solver

Stop = Literal["budget", "cost", "time_limit", "target_r2", "target_wrmse", "exhausted", "failing"]

_POLL_SECONDS = 0.1
_STOPPING_SECONDS = 5.0
_MORE_PATIENT = 3  # times as many failures in a row, once the simulator is known to work


@dataclass(eq=False)
class _Job:
    run: Run  # pending, or incomplete
    task: Task
    outcome: Run | None = None

    @property
    def x(self) -> tuple[float, ...]:
        return self.run.x


class _Calls(Simulation):
    """Of a Python function."""

    def __init__(self, function: Simulator, ledger: Ledger, has_gradient: bool) -> None:
        self._function, self._ledger, self._precision = function, ledger, precision.as_here()
        self._has_gradient = has_gradient

    def work(self, x: tuple[float, ...]) -> Work:
        call = functools.partial(self._function, self._ledger.space.shown(x))
        expected = Expected.of(self._ledger.space, self._ledger.outputs, self._has_gradient)
        return functools.partial(attempt, call, x, expected, self._precision)


def simulation_of(
    simulator: Simulator,
    ledger: Ledger,
    executor: Workers,
    workers: int | None,
    timeout: float | None,
    has_gradient: bool,
) -> Simulation:
    if has_gradient:
        ledger.make_room_for_gradients()
    if not isinstance(simulator, Solver):
        return _Calls(simulator, ledger, has_gradient)
    remote = executor.is_remote
    parallel = (workers or executor.capacity()) > 1 or (remote and workers is None)
    limit = None if timeout == math.inf else timeout
    return simulator._for_study(ledger, limit, parallel, remote, has_gradient)


@dataclass
class Driver:
    """`ask(runs)` adds a pending point to the ledger, unless another driver has added one.

    It gives up after `patience` failures with no success.
    """

    ledger: Ledger
    ask: Callable[[list[Run]], object]
    target_reached: Callable[[list[Run]], Stop | None]
    simulation: Simulation
    reruns: list[Run]  # incomplete ones, which are made again before any other
    executor: Workers
    workers: int | None  # by default, as many as the executor has at the time
    budget: float
    cost: float
    time_limit: float
    timeout: float
    patience: int
    on_result: Callable[[Run], None]
    unsaved: list[Run]  # results that the disk refused; the study keeps them, to try again

    _jobs: list[_Job] = field(default_factory=list)
    _ended: queue.SimpleQueue[_Job] = field(default_factory=queue.SimpleQueue)
    _guard: threading.RLock = field(default_factory=threading.RLock)
    _error: BaseException | None = None
    _outcomes: list[Run] = field(default_factory=list)
    _overdue: list[_Job] = field(default_factory=list)  # timed out, and still holding a worker

    def _capacity(self) -> int:
        return self.workers or self.executor.capacity()

    def drive(self) -> Stop:
        deadline, stop = time.monotonic() + self.time_limit, None
        with self.ledger.driving():
            try:
                while True:
                    # The runs that were under way may overturn a reason to stop.
                    if stop is None or not self._jobs:
                        try:
                            stop = self._keep_busy(deadline)
                        except Exception as error:  # such as a crash in the fit
                            self._error = error  # raised once the running jobs are safe
                    if time.monotonic() >= deadline:
                        self._withdraw_the_stuck()
                    if not self._jobs and (stop or self._error):
                        break
                    self._collect()
            finally:
                self._abandon()
            self._save_the_unsaved()
        if self._error:
            raise self._error
        if stop == "failing":
            logging.getLogger("jaxsample").error(
                "Stopped, as the last %d runs all failed. The last error was: %s",
                *(self._failures_in_a_row(), self._outcomes[-1].reason),
            )
        assert stop is not None
        return stop

    def _abandon(self) -> None:
        """After Ctrl-C, end the runs that can be ended. Their points stay pending."""
        for job in self._jobs:
            if job.outcome is None:
                self.simulation.stop(job.x)
            job.task.future.cancel()
        if self.simulation.is_external:
            running = [job.task.future for job in self._jobs if not job.task.future.done()]
            futures.wait(running, _STOPPING_SECONDS)
        for job in self._jobs:
            self.ledger.release(job.x)

    def _keep_busy(self, deadline: float) -> Stop | None:
        """Start runs on the idle workers, or say why no more will be started."""
        while len(self._jobs) < self._capacity() and self._error is None:
            with self._guard:
                runs = self.ledger.runs()
                running = [Run(job.x) for job in self._jobs if job.outcome is None]
            ended = sum(run.has_ended for run in runs)
            if ended >= self.budget and not self.reruns:
                return "budget"
            if time.monotonic() >= deadline:
                return "time_limit"
            if self._is_failing():
                return "failing"
            if self.reruns:
                self._start(self.reruns.pop(0))
                continue
            if target := self.target_reached(runs):
                return target
            if ended + len(running) >= self.budget:
                return None
            # Pending points come first: they may be from a driver that has died. A spreadsheet
            # may have rounded those that are running.
            pending = [run for run in runs if run.status == "pending"]
            taken = {pending[row].x for row in matching.pair(self.ledger.space, pending, running)}
            begun = [*(run for run in runs if run.has_ended), *running]
            waiting = (r for r in pending if r.x not in taken and self._affords([*begun, r]))
            if any(map(self._start, waiting)):
                continue
            if len(runs) >= self.budget:  # other drivers have the rest
                return None if self._jobs else "budget"
            if not self._affords(runs, and_one_on=0):
                return None if self._jobs else "cost"
            try:
                self.ask(runs)  # one at a time, so that no worker waits for a whole batch
            except Exhausted:
                if not runs:
                    raise
                why: Stop = "exhausted" if self._affords(runs, and_one_on=-1) else "cost"
                return None if self._jobs else why
        return None

    def _affords(self, runs: list[Run], and_one_on: int | None = None) -> bool:
        """Whether the cost covers these runs, and maybe one more on some level of the fidelity."""
        space = self.ledger.space
        more = space.fidelity.costs[and_one_on] if space.fidelity and and_one_on is not None else 0
        return math.isinf(self.cost) or space.affords(self.cost - more, points_of(runs, space))

    def _failures_in_a_row(self) -> int:
        statuses = ["ok"] + [run.status for run in self._outcomes]
        return statuses[::-1].index("ok")

    def _is_failing(self) -> bool:
        failures = self._failures_in_a_row()
        has_worked = failures < len(self._outcomes)
        return failures >= self.patience * (_MORE_PATIENT if has_worked else 1)

    def _start(self, run: Run) -> bool:
        if not self.ledger.claim(run.x):
            return False
        try:
            if run not in self.ledger.runs():  # it was finished a moment ago
                return False
            work = self.simulation.work(run.x)
            self._jobs.append(job := _Job(run, self.executor.submit(work)))
        finally:
            if all(job.x != run.x for job in self._jobs):
                self.ledger.release(run.x)
        # Saved by the thread that finishes it, since this one may be in a long fit by then.
        job.task.future.add_done_callback(functools.partial(self._finish, job))
        return True

    def _finish(self, job: _Job, future: futures.Future) -> None:
        try:
            self._record(job, future.result())
        except futures.BrokenExecutor as error:
            if not job.task.is_queued():
                self._record(job, failed(job.x, f"the worker died: {error}"))
            self._error = error
        except RunFailed as error:
            self._record(job, failed(job.x, str(error)))
        except (Abandoned, futures.CancelledError):
            pass
        except BaseException as error:  # not the simulator's doing, so the point stays pending
            self._error = error
        finally:
            self._ended.put(job)

    def _record(self, job: _Job, run: Run) -> None:
        with self._guard:
            if job.outcome and (job.outcome.status == "ok" or run.status != "ok"):
                return  # only a late result replaces a time-out
            known = self.ledger.outputs
            expected = known.width if known else min(len(run.y or ()), MAX_VALUES)
            if run.y and len(run.y) != expected:
                got = list(run.y) if isinstance(run.y, tuple) else len(run.y)
                reason = f"expected {expected} outputs, got {got}"
                run = replace(failed(run.x, reason), folder=run.folder)
            premature, job.outcome = job.outcome, run
            if job.run.status == "incomplete":
                if not run.y:  # it stays as it was, to be tried again
                    return self.simulation.recorded(job.x)
                run = completion.merged(job.run, run)
            elif run.x != job.x:
                run = replace(run, asked=job.x)
            try:
                self.ledger.settle([run], supersede=premature)
            except BaseException as error:  # a full disk, or Ctrl-C at this very moment
                self._error = error
                self.ledger.free_reserve()
                self.unsaved.append(run)
                with contextlib.suppress(Exception):
                    flush(self.ledger, self.unsaved)
            else:
                self.simulation.recorded(job.x)

    def _collect(self) -> None:
        """Wait a moment for a job to end, and give up on those that have taken too long."""
        for job in (
            self._jobs if self.timeout < math.inf and not self.simulation.is_external else ()
        ):
            if job.outcome is None and (job.task.elapsed() or 0) > self.timeout:
                self._record(job, failed(job.x, f"timed out after {self.timeout:g} s"))
                self._ended.put(job)
                self._overdue = [j for j in (*self._overdue, job) if not j.task.future.done()]
                if len(self._overdue) == self.executor.size:
                    logging.getLogger("jaxsample").warning(
                        "Every worker is held by a run that has timed out; the others must wait."
                    )
        wait = _POLL_SECONDS
        while True:
            try:
                job = self._ended.get(timeout=wait)
            except queue.Empty:
                return
            wait = 0
            if job in self._jobs:
                self._jobs.remove(job)
                self.ledger.release(job.x)
                if job.outcome:
                    self._announce(job.outcome)

    def _announce(self, run: Run) -> None:
        run = self.ledger.outputs.screened(run) if self.ledger.outputs else run
        if run.status == "failed":
            point = tuple(self.ledger.space.plain(run.x))
            place = f"in {run.folder}" if run.folder else f"at {point}"
            logging.getLogger("jaxsample").warning("The run %s failed: %s", place, run.reason)
        self._outcomes.append(run)
        self.on_result(run)

    def _withdraw_the_stuck(self) -> None:
        """Leave pending the runs that may wait for ever: behind timed-out ones, or for a worker."""
        if sum(not job.task.future.done() for job in self._overdue) >= self.executor.size:
            for job in [job for job in self._jobs if job.task.is_queued()]:
                job.task.future.cancel()
                self._ended.put(job)

    def _save_the_unsaved(self) -> None:
        try:
            flush(self.ledger, self.unsaved)
        except Exception as error:
            plain = self.ledger.space.plain
            lines = "".join(f"\n  {tuple(plain(r.x))} -> {r.y or r.reason}" for r in self.unsaved)
            raise OSError(f"These results could not be saved ({error}):{lines}") from error


def flush(ledger: Ledger, unsaved: list[Run]) -> None:
    """Record the results that could not be recorded before."""
    if waiting := list(unsaved):
        ledger.settle(waiting)
        del unsaved[: len(waiting)]


def narrator(
    advance: Callable[[float, str], None], ended: int, priced: Space | None
) -> Callable[[Run], None]:
    """An `on_result` that moves a progress bar: by 1, or by the run's cost in a `priced` space."""
    counts = {"ok": 0, "failed": 0}

    def on_result(run: Run) -> None:
        counts[run.status] += 1
        failures = f", {counts['failed']} failed" if counts["failed"] else ""
        step = priced.costs(points_of([run], priced))[0] if priced else 1
        advance(step, f"{ended + sum(counts.values())} runs{failures}")

    return on_result
