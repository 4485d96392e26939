"""The part of a study that fits its runs, and answers from that fit."""

import itertools
import os
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsample.emulator import choice
from jaxsample.emulator.emulator import Emulator
from jaxsample.emulator.fitted import Fitted
from jaxsample.errors import InputError
from jaxsample.spaces.runs import Run
from jaxsample.study import advice, contradictions
from jaxsample.study.logbook import Logbook
from jaxsample.study.proposer import Proposer
from jaxsample.study.records.ledger import Ledger

if TYPE_CHECKING:
    from jaxsample.study.report import Report


class Modeller(Logbook):
    def __init__(self, ledger: Ledger, proposer: Proposer) -> None:
        super().__init__(ledger)
        self._proposer = proposer
        self._emulator: tuple[list[Run], Emulator] | None = None
        self._advised: set[str] = set()  # the outputs that advice has been given on
        self._missing: list[str] = []  # code that the stored study had, and `load` was not given

    def _require(self, *roles: str) -> None:
        for role in set(roles) & set(self._missing):
            raise InputError(
                f"This study's {role} was your own code; pass {role}=... to Study.load."
            )

    def _require_gradients(self) -> None:
        if why := choice.why_no_gradients(self._proposer.surrogate, self._ledger.space):
            raise InputError(why)

    def _modelled(self, runs: list[Run]) -> list[Run]:
        return self._outputs.modelled(self._trusted(runs))

    def _advise(self) -> None:
        if self.outputs:
            for name, text in advice.on_logarithms(self._outputs, self._ledger.runs()).items():
                if name not in self._advised:
                    self._advised.add(name)
                    warnings.warn(text, stacklevel=3)

    def emulator(self) -> Emulator:
        """The surrogate fitted on all results so far: to predict with, embed or save.

        It leaves out an output that no run has yet.
        """
        before, emulator = self._emulator, self._fit()
        if self._emulator is not before:
            self._warn_of_outliers(again=True)
            self._advise()
            if lacking := [name for name in self.outputs if name not in emulator.outputs]:
                warnings.warn(
                    f"No run has the outputs {lacking} yet, so only the others are predicted.",
                    stacklevel=3,
                )
        return emulator

    def _results(self) -> list[Run]:
        """The runs that have some output or all."""
        runs = self._ledger.runs()
        return [run for run in map(self._outputs.usable, runs) if run.y]

    def _fit(self) -> Emulator:
        self._require("surrogate")
        if not (results := self._results()):
            raise InputError("The study has no results yet; tell it at least one.")
        if self._emulator is None or self._emulator[0] != results:
            space, every = self._ledger.space, self._outputs
            is_known = np.any([every.present(run) for run in results], axis=0)
            outputs = every.only(itertools.compress(every, is_known))
            runs = [outputs.recast(run, every) for run in self._trusted(results)]
            surrogate = choice.suited(self._proposer.surrogate, space, runs)
            modelled, seed = outputs.modelled(runs), self._proposer.seed
            found = Fitted.trained(space, outputs, surrogate, modelled, seed, precise=True)
            for text in contradictions.unused(found, outputs):
                warnings.warn(text, stacklevel=4)
            emulator = Emulator(space, outputs, surrogate, runs, found.fits, found.basis)
            self._emulator = results, emulator
        return self._emulator[1]

    def _padded(self, emulator: Emulator, shaped: Any, *tail: int) -> Any:
        """What the emulator gave, with NaN for the outputs that it lacks. `tail` is more axes."""
        if emulator.outputs == self._outputs:
            return shaped
        parts = list(shaped.values()) if isinstance(shaped, dict) else [shaped]
        known = np.hstack([part if part.ndim > 1 + len(tail) else part[:, None] for part in parts])
        padded = np.full((len(known), self._outputs.width, *tail), np.nan)
        padded[:, self._outputs.columns(emulator.outputs)] = known
        return self._outputs.shaped(padded, axis=1)

    def predict(self, points: Any) -> tuple[Any, Any]:
        """The mean and the standard deviation: (n,) each for one output, else (n, outputs).

        They are (n, size) for one output with a size, and dicts by name if it has company.
        An output that no run has yet is NaN.
        """
        mean, std = (emulator := self.emulator()).predict(points)
        return self._padded(emulator, mean), self._padded(emulator, std)

    def interval(self, points: Any, level: float = 0.95) -> tuple[Any, Any]:
        """The ends between which the output lies with this probability, shaped as in `predict`."""
        low, high = (emulator := self.emulator()).interval(points, level)
        return self._padded(emulator, low), self._padded(emulator, high)

    def gradient(self, points: Any) -> Any:
        """The mean's gradient, shaped as in `predict` and with a last axis over the inputs."""
        emulator = self.emulator()
        return self._padded(emulator, emulator.gradient(points), len(self.inputs))

    def report(self, folder: str | os.PathLike[str] | None = None) -> "Report":
        """Cross-validated accuracy and Sobol indices; with a folder, also report.html and more."""
        from jaxsample.study.report import Report

        emulator = self.emulator()
        runs = [emulator._outputs.recast(run, self._outputs) for run in self._ledger.runs()]
        report = Report.of(emulator, runs)
        if folder is not None:
            report.write(folder)
        return report
