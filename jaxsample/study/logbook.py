"""The part of a study that needs no model: its runs, and the ways to tell and correct them."""

import math
import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsample.errors import InputError
from jaxsample.spaces import derivatives, gradients, labels
from jaxsample.spaces.arguments import as_valid_points
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.results import as_results
from jaxsample.spaces.runs import Run, failed, folder_heading, points_of
from jaxsample.study import contradictions, outliers
from jaxsample.study.records.ledger import Ledger
from jaxsample.study.solvers import driver

if TYPE_CHECKING:
    import pandas as pd

_SUSPECTS_SHOWN = 5
_RESULTS = ("ok", "incomplete")


class Logbook:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._unsaved: list[Run] = []
        self._suspected: set[outliers.Result] = set()  # the results that have been warned of
        self._doubted: set[contradictions.Place] = set()  # and the derivatives

    @property
    def _outputs(self) -> Outputs:
        return self._ledger.outputs or Outputs(())

    def _with_status(self, *statuses: str) -> list[Run]:
        return [run for run in self._ledger.runs() if run.status in statuses]

    def _points(self, *statuses: str) -> np.ndarray:
        space = self._ledger.space
        return space.shown(points_of(self._with_status(*statuses), space))

    def _rows_of(self, x: Any) -> Any:
        space = self._ledger.space
        return labels.rows_of(x, [name for name in space.names if name not in space.fixed])

    @property
    def inputs(self) -> tuple[str, ...]:
        """The inputs' names, in the order of a point's coordinates."""
        return self._ledger.space.names

    @property
    def outputs(self) -> tuple[str, ...]:
        """The outputs' names; none until they are named or a result is told."""
        self._ledger.runs()
        return tuple(self._outputs)

    @property
    def x(self) -> np.ndarray:
        """The points that have a result. It is NaN for an output that was added since."""
        return self._points(*_RESULTS)

    @property
    def y(self) -> Any:
        """Their results, shaped as predictions are: (n,) for one output, else (n, outputs)."""
        y = np.array([run.y for run in self._with_status(*_RESULTS)], float)
        return self._outputs.shaped(y.reshape(-1, self._outputs.width)) if self.outputs else y

    @property
    def cost(self) -> float:
        """Of the runs that have ended, failed ones too. Without a fidelity, each costs 1."""
        space, ended = self._ledger.space, [run for run in self._ledger.runs() if run.has_ended]
        return math.fsum(space.costs(points_of(ended, space)))

    @property
    def pending(self) -> np.ndarray:
        """The points that were asked for and not yet told."""
        return self._points("pending")

    @property
    def runs(self) -> "pd.DataFrame":
        """A row per run: inputs, outputs, `status` and `reason`.

        The status is ok, failed, pending, or incomplete if an output has been added since the run.
        If any run was made in a folder of its own, there is also `folder`. Derivatives that were
        told have columns such as `dy/dx`, and an output with a size has an array in each cell.
        """
        import pandas as pd

        runs, outputs, space = self._ledger.runs(), self._outputs, self._ledger.space
        values = np.full((len(runs), outputs.width), np.nan)
        for row, run in zip(values, runs, strict=True):
            row[: len(run.y or ())] = np.asarray(run.y or ())[: outputs.width]

        def cells(name: str, rows: np.ndarray) -> Any:
            span = outputs.spans[name]
            return list(rows[:, span]) if name in outputs.sizes else rows[:, span.start]

        columns = [(name, cells(name, values)) for name in outputs]
        if any(run.gradient for run in runs):
            none = np.full((outputs.width, space.dim), np.nan)
            slopes = np.array([run.slopes() if run.gradient else none for run in runs])
            columns += [
                (heading, cells(outputs[row], slopes[..., column]))
                for heading, (row, column) in derivatives.usual_headings(space, outputs).items()
            ]
        columns += [("status", [r.status for r in runs]), ("reason", [r.reason for r in runs])]
        outcomes = pd.concat([pd.Series(part, name=name) for name, part in columns], axis=1)
        points = pd.DataFrame(points_of(runs, space), columns=list(space.names))
        for each in space.named.values():
            points[each.name] = [each.plain(value) for value in points[each.name]]
        frame = pd.concat([points, outcomes], axis=1)
        if any(run.folder for run in runs):
            frame[folder_heading([*self.inputs, *self.outputs])] = [run.folder for run in runs]
        return frame

    def tell(self, x: Any, y: Any, std: Any = None, *, gradient: Any = None) -> None:
        """Record results, asked for or not. NaN marks a failure; the run's other outputs are kept.

        `x` is one point or many. `std` is the standard deviation of the noise, if it is known.
        `gradient` is (n, inputs), or (n, outputs, inputs), in the units of `x` and `y`; an output
        with a size counts as that many. Or it has the names of outputs, of inputs, or such as
        `dy/dx`. NaN is a derivative that is missing, and a fidelity needs no column.
        If this raises, nothing has been recorded.
        """
        points, rows = as_valid_points(x, self._ledger.space, self._ledger.widest), self._rows_of(x)
        y, std = labels.in_order_of(rows, y, "y"), labels.in_order_of(rows, std, "std")
        driver.flush(self._ledger, self._unsaved)
        with self._ledger.locked():
            results = as_results(points, y, std, self._ledger.outputs)
            for row, run in enumerate(results):
                if (screened := self._outputs.screened(run)) is not run:
                    raise InputError(
                        f"At point {row}, {screened.reason}; give NaN for a run that failed, or "
                        "set log to false."
                    )
            if gradient is not None:
                results = self._with_gradients(
                    results, labels.in_order_of(rows, gradient, "gradient")
                )
            self._ledger.settle(results)
        self._warn_of_outliers()

    def _with_gradients(self, results: list[Run], given: Any) -> list[Run]:
        space, widths = self._ledger.space, [len(run.y) for run in results if run.y]
        if not widths:
            return results
        self._require_gradients()
        outputs = self._outputs or Outputs.of(widths[0], space)
        slopes = gradients.as_slopes(given, space, outputs, len(results))
        return gradients.attached(results, slopes, space)

    def _require_gradients(self) -> None:
        """Raise, unless a model can use them."""

    def _trusted(self, runs: list[Run]) -> list[Run]:
        """The runs without the derivatives that contradict their values."""
        found = contradictions.find(self._ledger.space, self._outputs, runs)
        if new := [text for place, text in found.items() if place not in self._doubted]:
            warnings.warn(" ".join(dict.fromkeys(new)), stacklevel=4)
        self._doubted |= found.keys()
        return contradictions.without(self._ledger.space, self._outputs, runs, found)

    def _warn_of_outliers(self, again: bool = False) -> None:
        self._trusted(runs := self._ledger.runs())
        found = outliers.find(self._ledger.space, self._outputs, runs)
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
        points = as_valid_points(x, self._ledger.space, self._ledger.widest)
        self._ledger.fail([failed(point, str(reason)) for point in points])

    def discard(self, x: Any, y: Any = None) -> None:
        """Take the runs at some points out of the study: wrong results, or failures to try again.

        Of several runs at one point, `y` picks those with that result. The study's file keeps them
        in its history, and `tell_table` does not bring them back.
        """
        points = as_valid_points(x, self._ledger.space)
        unwanted = [Run(tuple(point)) for point in points.tolist()]
        if y is not None:
            y = labels.in_order_of(self._rows_of(x), y, "y")
            unwanted = as_results(points, y, None, self._outputs)
        driver.flush(self._ledger, self._unsaved)
        self._ledger.discard(unwanted)

    def cancel(self, x: Any) -> None:
        """Withdraw pending points that will not be run."""
        points = as_valid_points(x, self._ledger.space)
        self._ledger.settle([Run(tuple(point), "cancelled") for point in points.tolist()])
