"""What runs on the host share: test values and initial designs. They are paid for first, once."""

import contextlib
import hashlib
import tempfile
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from jaxsample import phases
from jaxsample.io.programs.program import Program
from jaxsample.numerics import hardware
from jaxsample.sources.hosted import TestSet, physical
from jaxsample.sweeps.engines import hosts, lockstep
from jaxsample.sweeps.engines.dispatch import Crew, Missing
from jaxsample.sweeps.request import Request
from jaxsample.sweeps.results import store
from jaxsample.sweeps.results.answers import Answers, Where, where

Points = dict[str, list[Where]]  # of each problem


@contextlib.contextmanager
def answers_opened(request: Request, missing: Missing, folder: Path | None) -> Iterator[None]:
    """Fill in `request.answers`. Without a folder, a temporary one lets workers share them."""
    names = [
        name for name, runs in missing.items() if runs and not request.problems[name].traceable
    ]
    with contextlib.ExitStack() as stack:
        if names and folder is None and hosts.is_first():
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="jaxsample-")))
        for name in names:
            identity = ascii(
                (name, request.described[f"problem.{name}"][f"problem.{name}.fingerprint"])
            )
            own = Path(store.ANSWERS, hashlib.sha256(identity.encode()).hexdigest()[:16])
            request.answers[name] = Answers(
                request.problems[name], folder and folder.absolute() / own
            )
        _refresh(request)
        yield


def prepare(request: Request, missing: Missing, crew: Crew, scored: Collection[str]) -> None:
    """Fill in `request.tests`.

    A point that failed in an earlier sweep gets another try if it is needed: the solver may have
    been mended, or only been killed with that sweep. But a problem with `scored` runs keeps the
    test points that those had.
    """
    units = {name: _drawn(request, name, 0)[1] for name in request.answers}
    tests = {name: _located(request, name, unit) for name, unit in units.items()}
    designs: Points = {name: [] for name in request.answers}
    for name, answers in request.answers.items():
        for seed in dict.fromkeys(seed for _, seed in missing[name]):
            designs[name] += _located(request, name, _drawn(request, name, seed)[0])
        answers.retried = {point for point, answer in answers.known.items() if answer.reason}
        answers.retried -= set(tests[name]) if name in scored else set()

    def lacking(*wanted: Points) -> Points:
        return {
            name: list(filter(answers.lacks, dict.fromkeys(p for w in wanted for p in w[name])))
            for name, answers in request.answers.items()
        }

    # Shards that start together in one folder wait for the first, and do not each pay.
    with contextlib.ExitStack() as locks:
        for name in sorted(name for name, points in lacking(tests).items() if points):
            locks.enter_context(request.answers[name].alone())
        _refresh(request)
        if not any(lacking(tests).values()):
            locks.close()
        crew.evaluate(request, lacking(tests, designs))
    for name, answers in request.answers.items():
        request.tests[name] = _test_set(answers, units[name], tests[name])


def _refresh(request: Request) -> None:
    for answers in request.answers.values():
        answers.known = hosts.from_first(answers.refresh)


def _drawn(request: Request, name: str, seed: int) -> list[np.ndarray]:
    """A seed's initial design and test points, on the unit cube."""
    problem, plan = request.problems[name].outline, request.plans[name]
    with hardware.on_the_host():
        key = Program(lockstep.key_of)(problem, np.int32(seed))
        return list(map(np.asarray, Program(phases.draw)(key, dim=problem.dim, plan=plan)))


def _located(request: Request, name: str, unit: np.ndarray) -> list[Where]:
    return list(map(where, physical(request.problems[name], unit)))


def _test_set(answers: Answers, unit: np.ndarray, points: list[Where]) -> TestSet:
    """Without the points that failed, so that one crash does not fail every run."""
    y = np.array([answers.known[point].y for point in points])
    if (sound := np.isfinite(y)).all() or sound.sum() < 2:
        return unit, y
    warnings.warn(
        f"Problem {answers.problem.name!r} failed at {np.sum(~sound)} of its {len(y)} test points, "
        f"which are left out; first {answers.reason_at(np.array(points[sound.argmin()]))}.",
        stacklevel=2,
    )
    return unit[sound], y[sound]
