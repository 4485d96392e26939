"""The part of a study that fits its runs, and answers from that fit."""

import os
import warnings
from typing import TYPE_CHECKING, Any

from jaxsample.emulator import choice
from jaxsample.emulator.emulator import Emulator
from jaxsample.emulator.fitted import Fitted
from jaxsample.errors import InputError
from jaxsample.spaces.outputs import Outputs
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

    def _require_gradients(self, outputs: Outputs | None) -> None:
        if why := choice.why_no_gradients(self._proposer.surrogate, self._ledger.space, outputs):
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
        """The surrogate fitted on all results so far: to predict with, embed or save."""
        before, emulator = self._emulator, self._fit()
        if self._emulator is not before:
            self._warn_of_outliers(again=True)
            self._advise()
        return emulator

    def _fit(self) -> Emulator:
        self._require("surrogate")
        if not (results := self._with_status("ok")):
            raise InputError("The study has no results yet; tell it at least one.")
        if self._emulator is None or self._emulator[0] != results:
            space, outputs, runs = self._ledger.space, self._outputs, self._trusted(results)
            surrogate = choice.suited(self._proposer.surrogate, space, outputs, runs)
            modelled, seed = outputs.modelled(runs), self._proposer.seed
            found = Fitted.trained(space, outputs, surrogate, modelled, seed, precise=True)
            for text in contradictions.unused(found, outputs):
                warnings.warn(text, stacklevel=4)
            emulator = Emulator(space, outputs, surrogate, runs, found.fits, found.basis)
            self._emulator = results, emulator
        return self._emulator[1]

    def predict(self, points: Any) -> tuple[Any, Any]:
        """The mean and the standard deviation: (n,) each for one output, else (n, outputs).

        They are (n, size) for one output with a size, and dicts by name if it has company.
        """
        return self.emulator().predict(points)

    def interval(self, points: Any, level: float = 0.95) -> tuple[Any, Any]:
        """The ends between which the output lies with this probability, shaped as in `predict`."""
        return self.emulator().interval(points, level)

    def gradient(self, points: Any) -> Any:
        """The mean's gradient: (n, inputs) for one output, else (n, outputs, inputs)."""
        return self.emulator().gradient(points)

    def report(self, folder: str | os.PathLike[str] | None = None) -> "Report":
        """Cross-validated accuracy and Sobol indices; with a folder, also report.html and more."""
        from jaxsample.study.report import Report

        report = Report.of(self.emulator(), self._ledger.runs())
        if folder is not None:
            report.write(folder)
        return report
