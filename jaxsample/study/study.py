"""`Study`: ask for points, tell their results, and get a surrogate."""

import dataclasses
import math
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, Literal, Self

import jax
import numpy as np

from jaxsample import strategies, surrogates
from jaxsample.emulator import choice, specs
from jaxsample.errors import InputError, check_setting, true_or_false, whole_number
from jaxsample.io.progress import progress_bar
from jaxsample.spaces.arguments import with_pool
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import Run, points_of
from jaxsample.spaces.space import Points, Space
from jaxsample.strategies import StrategyLike
from jaxsample.study import fidelities
from jaxsample.study.candidates import Feasible
from jaxsample.study.modeller import Modeller
from jaxsample.study.proposer import Proposer
from jaxsample.study.records import journal, setup
from jaxsample.study.records.ledger import Ledger
from jaxsample.study.solvers import completion, differentiation, driver, executors
from jaxsample.study.solvers.attempt import Simulator
from jaxsample.study.solvers.differentiation import Gradient
from jaxsample.study.stopping import Referee
from jaxsample.study.targets import Targets
from jaxsample.surrogates import Surrogate
from jaxsample.surrogates.base import MayLearnNoise

MAX_BATCH = 1000
_PATIENCE = (8, 12)  # failures with no success: as many as fill the space, within these limits


class Study(Modeller):
    """Adaptive sampling of your own simulator, in physical units.

    Args:
        inputs: `(low, high)` for each input, in a list or in a dict by name. In place of a pair,
            a number, which fixes the input; `{"low": ..., "high": ...}` with `"log": True`,
            `"integer": True` or a `"step"`; `{"levels": [...]}`, which are names or numbers; or
            `{"distribution": scipy.stats.norm(2, 1.5)}`. Levels with a `"cost"` for each are a
            fidelity, such as a coarse and a fine mesh, of which the last is the one to predict.
        strategy: a name, an object or a criterion function.
        surrogate: a name or an object.
        seed: with the runs, it decides every proposal.
        path: a file that records every ask and tell. If it exists, the study goes on from it,
            within the same bounds or narrower ones, and with the same outputs or more.
        outputs: their names, or a dict such as `{"rate": {"log": True}, "mass": {}}`. One with a
            `"size"` is an array. By default their number is that of the first result.
        constraints: linear ones as text, such as `["a + b == 1", "a - 2*b <= 0"]`.
        candidates: a DataFrame, an array or a table's path. Only its rows are proposed; a row
            without a level of the fidelity, at any level.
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
        constraints: Sequence[str] | None = None,
        candidates: Any = None,
        feasible: Feasible | None = None,
        noise: bool | Literal["auto"] = "auto",
        initial: int | None = None,
    ) -> None:
        stored = None if path is None or setup.is_new(Path(path)) else setup.Setup.read(Path(path))
        space = Space.of(inputs) if stored is None else stored.narrowed_to(Space.of(inputs))
        if stored is None or space.inputs != stored.space.inputs:
            space.checked()
        if constraints is not None or stored:
            space = space.constrained(space.constraints if constraints is None else constraints)
        if candidates is not None:
            space = with_pool(space, candidates)
        names = None if outputs is None else Outputs.of(outputs, space)
        if stored and names and not isinstance(outputs, Mapping):
            names = stored.settings_for(names)
        if feasible is not None and not callable(feasible):
            raise InputError(f"feasible is {feasible!r}; give a function of one point.")
        if whole_number("seed", seed, 0) >= 2**31:
            raise InputError(f"seed is {seed}; give one below 2^31.")
        initial = whole_number("initial", _usual_initial(space) if initial is None else initial, 1)
        chosen: tuple[strategies.Strategy, Surrogate]
        chosen = jax.device_get((strategies.get(strategy), _with_noise(surrogate, noise)))
        chooser = fidelities.strategy_for(space, chosen[0])
        chooser.check(
            choice.suited(chosen[1], space), space.transform_for(np.empty((0, space.dim))).width
        )
        proposer = Proposer(space, chooser, chosen[1], feasible, int(seed), initial)
        super().__init__(Ledger(space, names), proposer)
        if path is not None:
            settings: dict[str, Any] = {
                "strategy": specs.to_json(chosen[0]),
                "surrogate": specs.to_json(chosen[1]),
            }
            settings |= {"seed": int(seed), "initial": initial, "feasible": feasible is not None}
            self._ledger = journal.Journal(Path(path), space, names, settings)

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
        stored = setup.Setup.read(Path(path))
        header, missing = stored.header, []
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
        study = cls(stored.space, path=path, feasible=feasible, **given)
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

    def __repr__(self) -> str:
        from jaxsample.study.summary import headline

        runs = self._ledger.runs()
        return f"<Study: {headline(self._ledger.space, self._outputs, runs)}>"

    def _repr_html_(self) -> str:
        from jaxsample.study.summary import summary

        runs, fitted = self._ledger.runs(), None
        if self._emulator is not None and self._emulator[0] == self._results():
            emulator = self._emulator[1]
            fitted = emulator._fitted if emulator.outputs == self._outputs else None
        return summary(self._ledger.space, self._outputs, runs, fitted).html()

    def ask(self, n: int = 1, *, frame: bool = False) -> Any:
        """`n` new points, which are pending until told or cancelled.

        They are an (n, inputs) array: of floats or, if some levels have names, of objects. With
        `frame` they are a DataFrame, whose rows are labelled as in the pool if there is one.
        """
        frame = true_or_false("frame", frame)
        if whole_number("n", n, 1) > MAX_BATCH:
            raise InputError(f"n is {n}; ask for at most {MAX_BATCH} points at a time.")
        driver.flush(self._ledger, self._unsaved)
        self._warn_of_outliers()
        while (points := self._try_to_ask(self._proposer, self._ledger.runs(), int(n))) is None:
            pass
        space = self._ledger.space
        if not frame:
            return space.shown(points)
        import pandas as pd

        labels = None if space.pool is None else space.pool.labels[space.pool.find(points)]
        return pd.DataFrame(list(map(space.plain, points)), labels, list(space.names))

    def _try_to_ask(
        self,
        proposer: Proposer,
        runs: list[Run],
        n: int,
        budget: int | None = None,
        referee: Referee | None = None,
        cost: float = math.inf,
    ) -> Points | None:
        """None if another writer has added points meanwhile. No lock is held during the fit."""
        self._require("strategy", "surrogate", "feasible")
        modelled, space = self._modelled(runs), self._ledger.space
        points = None if referee is None else referee.next_check(modelled)
        if points is None or not space.affords(cost, np.vstack([points_of(runs, space), points])):
            points = proposer.propose(modelled, self._outputs, n, budget, cost)
        added = self._ledger.add_pending([Run(tuple(x)) for x in points.tolist()], known=runs)
        return points if added else None

    def run(
        self,
        simulator: Simulator,
        budget: int | None = None,
        *,
        cost: float | None = None,
        gradient: Gradient = False,
        executor: Executor | None = None,
        client: Any = None,
        workers: int | None = None,
        time_limit: float | None = None,
        target_r2: float | None = None,
        target_wrmse: float | None = None,
        timeout: float | None = None,
        progress: bool = True,
        rerun: bool | None = None,
    ) -> driver.Stop:
        """Call `simulator(x)` on pending points and then on new ones, and say why it stopped.

        Args:
            simulator: takes one point as a NumPy array, and returns the outputs; or a `Solver`.
            budget: the most runs that the study may hold, earlier and failed ones included.
            cost: with a fidelity, the most that all those runs may cost.
            gradient: True if the simulator returns `(outputs, gradient)`, or a `Solver` has results
                such as `dy/dx`; "autodiff" if it is a JAX function; or a function of the point.
            executor: any `concurrent.futures` executor; by default, threads.
            client: a `dask.distributed.Client` or a cluster, in place of an executor.
            workers: runs at a time; by default the executor's or the cluster's size, or 1.
            time_limit: seconds after which no run is started. Running ones finish.
            target_r2: stop when every output's R² has reached this, both in cross-validation and
                on some new runs in the largest gaps, which were predicted before they were made.
            target_wrmse: likewise, when the error, weighted by the size of the output and in its
                units, is below this (Westermann, Zea and Hanebeck, Eq. 13). Both targets apply to
                the logarithm of a logarithmic output.
            timeout: seconds after which a run counts as failed.
            progress: whether to show a progress bar.
            rerun: whether to make those runs again that lack an added output, if a solver cannot
                read it from their folders. By default such runs raise an error that counts them.
        """
        if not callable(simulator):
            raise InputError(f"simulator is {simulator!r}; give a function of one point.")
        targets = Targets(target_r2, target_wrmse)
        most = int(min(self._proposer.surrogate.max_samples, self._proposer.strategy.max_samples))
        if budget is None and cost is None and time_limit is None and not targets:
            raise InputError("The run would never end; give a budget, a time_limit or a target_r2.")
        if budget is not None and whole_number("budget", budget, 1) > most:
            raise InputError(f"budget is {budget}; give at most {most}.")
        space = self._ledger.space
        fidelities.check_cost(space, cost)
        if gradient is not False:
            self._require_gradients()
        simulator = differentiation.with_gradient(simulator, gradient, space, self._outputs)
        check_setting("time_limit", time_limit)
        check_setting("timeout", timeout, positive=True)
        workers = workers if workers is None else whole_number("workers", workers, 1)
        place = executors.choose(executor, client, workers, timeout)
        rerun = rerun if rerun is None else true_or_false("rerun", rerun)
        driver.flush(self._ledger, self._unsaved)
        simulation = driver.simulation_of(
            simulator, self._ledger, place, workers, timeout, gradient is not False
        )
        reruns, proposer = completion.complete(self._ledger, simulation, rerun), self._proposer
        if simulation.formats:  # so that the solver runs at the very points that are proposed
            rounding = dataclasses.replace(space, formats=simulation.formats)
            proposer = dataclasses.replace(proposer, space=rounding)
        referee = self._referee(proposer, targets) if targets else None

        def target_reached(runs: list[Run]) -> driver.Stop | None:
            return referee.reached(self._modelled(runs)) if referee else None

        self._warn_of_outliers()
        ended = sum(run.has_ended for run in self._ledger.runs()) - len(reruns)
        spent = self.cost - space.costs(points_of(reruns, space)).sum()
        left = cost - spent if cost else None if budget is None else budget - ended
        with progress_bar(left, progress) as advance:
            stop = driver.Driver(
                self._ledger,
                ask=lambda runs: self._try_to_ask(
                    proposer, runs, 1, budget, referee, cost or math.inf
                ),
                target_reached=target_reached,
                simulation=simulation,
                reruns=reruns,
                executor=place,
                workers=workers,
                budget=budget or most,
                cost=cost or math.inf,
                time_limit=math.inf if time_limit is None else time_limit,
                timeout=timeout or math.inf,
                patience=int(np.clip(2 * len(self.inputs) + 4, *_PATIENCE)),
                on_result=driver.narrator(advance, ended, space if cost else None),
                unsaved=self._unsaved,
            ).drive()
        self._warn_of_outliers()
        self._advise()
        return stop

    def _referee(self, proposer: Proposer, targets: Targets) -> Referee:
        self._require("surrogate", "feasible")
        return Referee(proposer, targets, lambda: self._fit()._fitted, lambda: self._outputs)


def _usual_initial(space: Space) -> int:
    """Enough to see each input vary, and each named level twice."""
    varied = int(space.free.sum()) - bool(space.fidelity)
    return max([2 * varied + 4, *(2 * int(e.size) for e in space.named.values())])


def _with_noise(surrogate: str | Surrogate, noise: Any) -> Surrogate:
    """The surrogate, set to treat noise as asked. An object keeps its own setting by default."""
    noise = bool(noise) if isinstance(noise, np.bool_) else noise
    if not isinstance(noise, bool) and not (isinstance(noise, str) and noise == "auto"):
        raise InputError(
            f"noise is {noise!r}; give True, False or 'auto'. Known noise goes to tell."
        )
    model = surrogates.get(surrogate)
    if isinstance(model, MayLearnNoise) and (isinstance(surrogate, str) or noise != "auto"):
        return model.replace(learn_noise=noise)
    return model
