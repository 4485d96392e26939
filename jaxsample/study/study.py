"""`Study`: ask for points, tell their results, and get a surrogate."""

import math
import os
import warnings
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import jax
import numpy as np

from jaxsample import strategies, surrogates
from jaxsample.emulator import specs, training
from jaxsample.emulator.emulator import Emulator
from jaxsample.errors import InputError, check_setting, whole_number
from jaxsample.io.progress import progress_bar
from jaxsample.spaces import labels
from jaxsample.spaces.arguments import as_results, as_valid_points
from jaxsample.spaces.runs import Run, failed, folder_heading, output_names, points_of
from jaxsample.spaces.space import Points, Space
from jaxsample.strategies import StrategyLike
from jaxsample.study import outliers
from jaxsample.study.candidates import Feasible
from jaxsample.study.proposer import Proposer
from jaxsample.study.records import journal
from jaxsample.study.records.ledger import Ledger
from jaxsample.study.solvers import driver, executors
from jaxsample.study.solvers.attempt import Simulator
from jaxsample.study.stopping import Referee
from jaxsample.study.targets import Targets
from jaxsample.surrogates import Surrogate
from jaxsample.surrogates.auto import Auto
from jaxsample.surrogates.gp import GP

if TYPE_CHECKING:
    import pandas as pd

    from jaxsample.study.report import Report

MAX_BATCH = 1000
_PATIENCE = (8, 12)  # failures with no success: as many as fill the space, within these limits
_SUSPECTS_SHOWN = 5


class Study:
    """Adaptive sampling of your own simulator, in physical units.

    Args:
        inputs: `(low, high)` for each input, in a list or in a dict by name. In place of a pair,
            `{"low": ..., "high": ..., "log": True, "integer": True}`.
        strategy: a name, an object or a criterion function.
        surrogate: a name or an object.
        seed: with the runs, it decides every proposal.
        path: a file that records every ask and tell. If it exists, the study goes on from it.
        outputs: their names. By default their number is that of the first result.
        feasible: a function of one point that says whether it may be proposed.
        noise: whether a surrogate given by name learns noise; "auto" lets the data decide.
        initial: how many runs fill the space before the sampling adapts.
    """

    def __init__(
        self,
        inputs: Any,
        strategy: StrategyLike = "auto",
        surrogate: str | Surrogate = "auto",
        seed: int = 0,
        path: str | os.PathLike[str] | None = None,
        *,
        outputs: Any = None,
        feasible: Feasible | None = None,
        noise: bool | Literal["auto"] = "auto",
        initial: int | None = None,
    ) -> None:
        space = Space.of(inputs)
        names = None if outputs is None else output_names(outputs, space)
        if feasible is not None and not callable(feasible):
            raise InputError(f"feasible is {feasible!r}; give a function of one point.")
        if whole_number("seed", seed, 0) >= 2**31:
            raise InputError(f"seed is {seed}; give one below 2^31.")
        initial = whole_number("initial", 2 * space.dim + 4 if initial is None else initial, 1)
        chosen: tuple[strategies.Strategy, Surrogate]
        chosen = jax.device_get((strategies.get(strategy), _with_noise(surrogate, noise)))
        chosen[0].check(chosen[1], space.dim)
        self._proposer = Proposer(space, *chosen, feasible, int(seed), initial)
        self._ledger = Ledger(space, names)
        if path is not None:
            settings: dict[str, Any] = {
                "strategy": specs.to_json(chosen[0]),
                "surrogate": specs.to_json(chosen[1]),
            }
            settings |= {"seed": int(seed), "initial": initial, "feasible": feasible is not None}
            self._ledger = journal.Journal(Path(path), space, names, settings)
        self._unsaved: list[Run] = []
        self._emulator: tuple[list[Run], Emulator] | None = None
        self._suspected: set[outliers.Result] = set()  # the results that have been warned of
        self._missing: list[str] = []  # code that the stored study had, and `load` was not given

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        strategy: StrategyLike | None = None,
        surrogate: str | Surrogate | None = None,
        feasible: Feasible | None = None,
    ) -> Self:
        """Reopen a study with the settings it was created with.

        Code is never stored: pass your own strategy, surrogate or feasibility function again.
        Without them the runs can still be read and told.
        """
        header, missing = journal.read_header(Path(path)), []
        given: dict[str, Any] = {"strategy": strategy, "surrogate": surrogate}
        for role in [role for role, value in given.items() if value is None]:
            if header.get(role) == specs.CUSTOM:
                missing.append(role)
                del given[role]
            else:
                given[role] = specs.from_json(header.get(role), role)
        if missing:  # it cannot ask, so the default in its place need not suit the other
            given.pop("strategy", None)
        given |= {"seed": header.get("seed"), "initial": header.get("initial")}
        study = cls(header.get("inputs"), path=path, feasible=feasible, **given)
        if header.get("feasible") and feasible is None:
            missing.append("feasible")
        study._missing = missing
        return study

    @classmethod
    def _on(cls, ledger: Ledger, **settings: Any) -> Self:
        """A study on a record that is already open, such as the command line's table."""
        study = cls(ledger.space, **settings)
        study._ledger = ledger
        return study

    def _require(self, *roles: str) -> None:
        for role in set(roles) & set(self._missing):
            raise InputError(
                f"This study's {role} was your own code; pass {role}=... to Study.load."
            )

    @property
    def inputs(self) -> tuple[str, ...]:
        """The inputs' names, in the order of a point's coordinates."""
        return self._ledger.space.names

    @property
    def outputs(self) -> tuple[str, ...]:
        """The outputs' names; none until they are named or a result is told."""
        self._ledger.runs()
        return self._ledger.outputs or ()

    def _with_status(self, status: str) -> list[Run]:
        return [run for run in self._ledger.runs() if run.status == status]

    @property
    def x(self) -> Points:
        """The points that have a result."""
        return points_of(self._with_status("ok"), self._ledger.space)

    @property
    def y(self) -> np.ndarray:
        """Their results: (n,) for one output, else (n, outputs)."""
        y = np.array([run.y for run in self._with_status("ok")], float)
        return y.reshape(-1, len(self.outputs)) if len(self.outputs) > 1 else y.ravel()

    @property
    def pending(self) -> Points:
        """The points that were asked for and not yet told."""
        return points_of(self._with_status("pending"), self._ledger.space)

    @property
    def runs(self) -> "pd.DataFrame":
        """A row per run: inputs, outputs, `status` (ok, failed or pending) and `reason`.

        If any run was made in a folder of its own, there is also `folder`.
        """
        import pandas as pd

        runs, width = self._ledger.runs(), len(self.outputs)
        blank = (math.nan,) * width
        rows = [(*r.x, *((r.y or ()) + blank)[:width], r.status, r.reason) for r in runs]
        names = [*self.inputs, *self.outputs]
        frame = pd.DataFrame(rows, columns=[*names, "status", "reason"])
        if any(run.folder for run in runs):
            frame[folder_heading(names)] = [run.folder for run in runs]
        return frame

    def ask(self, n: int = 1) -> Points:
        """`n` new points, as an (n, inputs) array. They are pending until told or cancelled."""
        if whole_number("n", n, 1) > MAX_BATCH:
            raise InputError(f"n is {n}; ask for at most {MAX_BATCH} points at a time.")
        driver.flush(self._ledger, self._unsaved)
        self._warn_of_outliers()
        while (points := self._try_to_ask(self._ledger.runs(), int(n))) is None:
            pass
        return points

    def _try_to_ask(
        self, runs: list[Run], n: int, budget: int | None = None, referee: Referee | None = None
    ) -> Points | None:
        """None if another writer has added points meanwhile. No lock is held during the fit."""
        self._require("strategy", "surrogate", "feasible")
        if referee is None or (points := referee.next_check(runs)) is None:
            points = self._proposer.propose(runs, self._ledger.outputs or (), n, budget)
        added = self._ledger.add_pending([Run(tuple(x)) for x in points.tolist()], known=runs)
        return points if added else None

    def tell(self, x: Any, y: Any, std: Any = None) -> None:
        """Record results, asked for or not. NaN marks a run that failed.

        `x` is one point or many. `std` is the standard deviation of the noise, if it is known.
        If this raises, nothing has been recorded.
        """
        points, rows = as_valid_points(x, self._ledger.space), labels.rows_of(x, self.inputs)
        y, std = labels.in_order_of(rows, y, "y"), labels.in_order_of(rows, std, "std")
        driver.flush(self._ledger, self._unsaved)
        with self._ledger.locked():
            self._ledger.settle(as_results(points, y, std, self._ledger.outputs))
        self._warn_of_outliers()

    def _warn_of_outliers(self, again: bool = False) -> None:
        found = outliers.find(self._ledger.space, self.outputs, self._ledger.runs())
        new = [text for result, text in found.items() if again or result not in self._suspected]
        self._suspected |= found.keys()
        if new:
            more = f" So do {len(new) - _SUSPECTS_SHOWN} more." * (len(new) > _SUSPECTS_SHOWN)
            warnings.warn(
                f"{' '.join(new[:_SUSPECTS_SHOWN])}{more} One wrong value ruins the fit: if it is "
                "wrong, correct its row in your table, or call study.discard(x).",
                stacklevel=3,
            )

    def tell_table(self, path: str | os.PathLike[str], decimal: str | None = None) -> None:
        """Record the runs of a CSV, TSV or xlsx table.

        When a table is read again, only its new rows are added, and corrected ones replace theirs.
        """
        from jaxsample.study.records.importing import import_table

        import_table(self._ledger, Path(path), decimal)
        self._warn_of_outliers()

    def fail(self, x: Any, reason: str = "") -> None:
        """Record that runs failed. Later proposals keep away from where many do.

        If a point is not pending and has a result, that result is discarded.
        """
        points = as_valid_points(x, self._ledger.space)
        self._ledger.fail([failed(point, str(reason)) for point in points])

    def discard(self, x: Any, y: Any = None) -> None:
        """Take the runs at some points out of the study: wrong results, or failures to try again.

        Of several runs at one point, `y` picks those with that result. The study's file keeps them
        in its history, and `tell_table` does not bring them back.
        """
        points = as_valid_points(x, self._ledger.space)
        unwanted = [Run(tuple(point)) for point in points.tolist()]
        if y is not None:
            y = labels.in_order_of(labels.rows_of(x, self.inputs), y, "y")
            unwanted = as_results(points, y, None, self.outputs)
        driver.flush(self._ledger, self._unsaved)
        self._ledger.discard(unwanted)

    def cancel(self, x: Any) -> None:
        """Withdraw pending points that will not be run."""
        points = as_valid_points(x, self._ledger.space)
        self._ledger.settle([Run(tuple(point), "cancelled") for point in points.tolist()])

    def run(
        self,
        simulator: Simulator,
        budget: int | None = None,
        *,
        executor: Executor | None = None,
        client: Any = None,
        workers: int | None = None,
        time_limit: float | None = None,
        target_r2: float | None = None,
        target_wrmse: float | None = None,
        timeout: float | None = None,
        progress: bool = True,
    ) -> driver.Stop:
        """Call `simulator(x)` on pending points and then on new ones, and say why it stopped.

        Args:
            simulator: takes one point as a NumPy array, and returns the outputs; or a `Solver`.
            budget: the most runs that the study may hold, earlier and failed ones included.
            executor: any `concurrent.futures` executor; by default, threads.
            client: a `dask.distributed.Client` or a cluster, in place of an executor.
            workers: runs at a time; by default the executor's or the cluster's size, or 1.
            time_limit: seconds after which no run is started. Running ones finish.
            target_r2: stop when every output's R² has reached this, both in cross-validation and
                on some new runs in the largest gaps, which were predicted before they were made.
            target_wrmse: likewise, when the error, weighted by the size of the output and in its
                units, is below this (Westermann, Zea and Hanebeck, Eq. 13).
            timeout: seconds after which a run counts as failed.
            progress: whether to show a progress bar.
        """
        if not callable(simulator):
            raise InputError(f"simulator is {simulator!r}; give a function of one point.")
        targets = Targets(target_r2, target_wrmse)
        most = int(min(self._proposer.surrogate.max_samples, self._proposer.strategy.max_samples))
        if budget is None and time_limit is None and not targets:
            raise InputError("The run would never end; give a budget, a time_limit or a target_r2.")
        if budget is not None and whole_number("budget", budget, 1) > most:
            raise InputError(f"budget is {budget}; give at most {most}.")
        check_setting("time_limit", time_limit)
        check_setting("timeout", timeout, positive=True)
        workers = workers if workers is None else whole_number("workers", workers, 1)
        place = executors.choose(executor, client, workers, timeout)
        referee = Referee(self._proposer, targets, self._fit) if targets else None
        if referee:
            self._require("surrogate", "feasible")

        driver.flush(self._ledger, self._unsaved)
        self._warn_of_outliers()
        ended = sum(run.has_ended for run in self._ledger.runs())
        with progress_bar(None if budget is None else budget - ended, progress) as advance:
            stop = driver.Driver(
                self._ledger,
                ask=lambda runs: self._try_to_ask(runs, 1, budget, referee),
                target_reached=referee.reached if referee else lambda runs: None,
                simulator=simulator,
                executor=place,
                workers=workers,
                budget=budget or most,
                time_limit=math.inf if time_limit is None else time_limit,
                timeout=timeout or math.inf,
                patience=int(np.clip(2 * len(self.inputs) + 4, *_PATIENCE)),
                on_result=driver.narrator(advance, ended),
                unsaved=self._unsaved,
            ).drive()
        self._warn_of_outliers()
        return stop

    def emulator(self) -> Emulator:
        """The surrogate fitted on all results so far: to predict with, embed or save."""
        before, emulator = self._emulator, self._fit()
        if self._emulator is not before:
            self._warn_of_outliers(again=True)
        return emulator

    def _fit(self) -> Emulator:
        self._require("surrogate")
        if not (results := self._with_status("ok")):
            raise InputError("The study has no results yet; tell it at least one.")
        if self._emulator is None or self._emulator[0] != results:
            space, surrogate = self._ledger.space, self._proposer.surrogate
            fits = training.train(space, surrogate, results, self._proposer.seed, precise=True)
            self._emulator = results, Emulator(space, self.outputs, surrogate, results, fits)
        return self._emulator[1]

    def predict(self, points: Any) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation: (n,) each for one output, else (n, outputs)."""
        return self.emulator().predict(points)

    def gradient(self, points: Any) -> np.ndarray:
        """The mean's gradient: (n, inputs) for one output, else (n, outputs, inputs)."""
        return self.emulator().gradient(points)

    def report(self, folder: str | os.PathLike[str] | None = None) -> "Report":
        """Cross-validated accuracy and Sobol indices; with a folder, also a page with figures."""
        from jaxsample.study.report import Report

        report = Report.of(self.emulator(), self._ledger.space, self._ledger.runs())
        if folder is not None:
            report.write(folder)
        return report


def _with_noise(surrogate: str | Surrogate, noise: Any) -> Surrogate:
    """The surrogate, set to treat noise as asked. An object keeps its own setting by default."""
    noise = bool(noise) if isinstance(noise, np.bool_) else noise
    if not isinstance(noise, bool) and not (isinstance(noise, str) and noise == "auto"):
        raise InputError(
            f"noise is {noise!r}; give True, False or 'auto'. Known noise goes to tell."
        )
    model = surrogates.get(surrogate)
    if isinstance(model, GP | Auto) and (isinstance(surrogate, str) or noise != "auto"):
        return model.replace(learn_noise=noise)
    return model
