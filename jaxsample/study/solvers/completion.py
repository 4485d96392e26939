"""Giving earlier runs the outputs that they lack, without running them again if that can be."""

import collections
import itertools
import logging
from dataclasses import replace

import numpy as np

from jaxsample.errors import InputError
from jaxsample.pages.summary import counted
from jaxsample.spaces.runs import Run, points_of
from jaxsample.study.records.ledger import Ledger
from jaxsample.study.solvers.attempt import Simulation


def complete(ledger: Ledger, simulation: Simulation, rerun: bool | None) -> list[Run]:
    """Read the missing outputs from the runs' folders. Gives the runs that are to be made again."""
    if not (outputs := ledger.outputs):
        return []
    gains, causes = [], collections.Counter[str]()
    for run in ledger.lacking():
        read = simulation.reread(run)
        if (outputs.present(read) > outputs.present(run)).any():
            # What is still missing has failed only if it fails as it did before.
            outcome = replace(read, status=run.status, reason=run.reason)
            gains.append((run, merged(run, read if read.reason == run.reason else outcome)))
        if run.status == "incomplete" and read.reason:
            causes[read.reason] += 1
    if gains:
        ledger.complete(gains)
        logging.getLogger("jaxsample").warning(
            "Read the missing outputs of %d runs from their folders.", len(gains)
        )
    left = [run for run in ledger.runs() if run.status == "incomplete"]
    allowed = ledger.space.within_bounds(points_of(left, ledger.space))
    left = [run for run, is_allowed in zip(left, allowed, strict=True) if is_allowed]
    if left and rerun is None:
        is_lacking = ~np.all([outputs.present(run) for run in left], axis=0)
        names, count = list(itertools.compress(outputs, is_lacking)), counted(len(left), "run")
        cause = "".join(f" ({cause})" for cause, _ in causes.most_common(1))
        raise InputError(
            f"To get {names} would take {count}, since it cannot be read from what was kept"
            f"{cause}. Give --rerun to make them again, or --no-rerun to go on without (in Python, "
            "rerun=True or False). The other outputs can be predicted meanwhile."
        )
    return left if rerun else []


def merged(earlier: Run, outcome: Run) -> Run:
    """The earlier run with the outcome's status, and its values where it had none."""
    kept = replace(earlier, status=outcome.status, reason=outcome.reason)
    return replace(kept, folder=outcome.folder or earlier.folder).filled_from(outcome)
