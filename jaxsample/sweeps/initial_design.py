"""The initial designs and test points of functions on the host, which are evaluated first, once."""

import contextlib
import tempfile
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxsample import phases
from jaxsample.io.programs.program import Program
from jaxsample.numerics import hardware
from jaxsample.problems import Problem
from jaxsample.protocols import Plan
from jaxsample.sources.hosted import TestSet, physical
from jaxsample.sweeps import settings
from jaxsample.sweeps.engines import hosts, lockstep
from jaxsample.sweeps.results.answers import Answers, Where, folder_for, where
from jaxsample.sweeps.settings import Settings

Points = dict[str, list[Where]]  # of each problem


@contextlib.contextmanager
def answers_of(
    problems: Mapping[str, Problem], described: Mapping[str, Settings], folder: Path | None
) -> Iterator[dict[str, Answers]]:
    """Of those on the host. Without a folder, a temporary one lets workers share them."""
    on_host = {name: problem for name, problem in problems.items() if not problem.traceable}
    with contextlib.ExitStack() as stack:
        if on_host and folder is None and hosts.is_first():
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="jaxsample-")))
        answers = {}
        for name, problem in on_host.items():
            known_by = settings.fingerprints_in(described[f"problem.{name}"], f"problem.{name}")
            answers[name] = Answers(problem, folder and folder_for(folder, name, known_by))
        _refresh(answers.values())
        yield answers


def evaluate(
    answers: Mapping[str, Answers],
    starts: Mapping[str, Sequence[tuple[Plan, int]]],
    given: Mapping[str, Any],
    scored: Collection[str],
    call_at: Callable[[Points], None],
) -> dict[str, TestSet]:
    """Have `call_at` add to `answers` the designs and test points that they lack; give the latter.

    `starts` has the plan and the seed of each run that is to come, and `given` any design that is
    not drawn.
    A point that failed in an earlier sweep gets another try if it is needed: the solver may have
    been mended, or only been killed with that sweep. But a problem with `scored` runs keeps the
    test points that those had.
    """
    units, tests, designs = {}, Points(), Points()
    for name, own in answers.items():
        units[name] = _drawn(own.problem, starts[name][0][0], 0)[1]
        tests[name], designs[name] = _located(own.problem, units[name]), []
        for plan, seed in dict.fromkeys(starts[name]):
            design = _drawn(own.problem, plan, seed)[0]
            design = design if given[name] is None else given[name].astype(design.dtype)
            designs[name] += _located(own.problem, design)
        own.retried = {point for point, answer in own.known.items() if answer.reason}
        own.retried -= set(tests[name]) if name in scored else set()

    def lacking(*wanted: Points) -> Points:
        return {
            name: list(filter(own.lacks, dict.fromkeys(p for w in wanted for p in w[name])))
            for name, own in answers.items()
        }

    # Shards that start together in one folder wait for the first, and do not each pay.
    with contextlib.ExitStack() as locks:
        for name in sorted(name for name, points in lacking(tests).items() if points):
            locks.enter_context(answers[name].alone())
        _refresh(answers.values())
        if not any(lacking(tests).values()):
            locks.close()
        call_at(lacking(tests, designs))
    return {name: _test_set(own, units[name], tests[name]) for name, own in answers.items()}


def _refresh(answers: Iterable[Answers]) -> None:
    for own in answers:
        own.known = hosts.from_first(own.refresh)


def _drawn(problem: Problem, plan: Plan, seed: int) -> list[np.ndarray]:
    """A seed's initial design and test points, on the unit cube."""
    with hardware.on_the_host():
        key = Program(lockstep.key_of)(problem.outline, np.int32(seed))
        return list(map(np.asarray, Program(phases.draw)(key, dim=problem.dim, plan=plan)))


def _located(problem: Problem, unit: np.ndarray) -> list[Where]:
    return list(map(where, physical(problem, unit)))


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
