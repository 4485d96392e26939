"""Why each run of a block failed, in words."""

from typing import Any

import numpy as np

from jaxsample.loop import Trace
from jaxsample.numerics.status import Status
from jaxsample.sources.hosted import TestSet, physical
from jaxsample.sweeps.results.answers import Answers


def reasons(
    trace: Trace, surrogate: str, answers: Answers | None, tests: TestSet | None
) -> list[list[str]] | None:
    """None if no run failed. `answers` and `tests` are those of a function on the host."""
    assert trace.health is not None
    if np.all(trace.status == Status.OK):
        return None
    untested: Any = (
        physical(answers.problem, tests[0])[np.isnan(tests[1])] if answers and tests else []
    )

    def reason(x: np.ndarray, y: np.ndarray, status: int, sound: int) -> str:
        when = f"with {trace.counts[0] + sound} samples"
        failed = np.flatnonzero(~np.isfinite(y))
        match status:
            case Status.NONFINITE_RESPONSE if answers and (points := [*untested[:1], *x[failed]]):
                return answers.reason_at(points[0])
            case Status.NONFINITE_RESPONSE if len(failed):
                return f"the problem returned {y[failed[0]]} at {x[failed[0]].tolist()}"
            case Status.NONFINITE_RESPONSE:
                return "the problem is not finite at some test points; its test_set has them"
            case Status.CONSTANT_RESPONSE:
                return "the problem has one value at all the test points"
            case Status.FIT_FAILED:
                return f"the surrogate {surrogate} predicted NaN or infinity {when}{_hint(x, y)}"
            case Status.FIT_DIVERGED:
                return f"the training of the surrogate {surrogate} ran away {when}"
            case Status.NONFINITE_SCORE:
                return f"the strategy had no finite score or proposal {when}"
        return ""

    lanes = zip(*map(np.asarray, (trace.x, trace.y, trace.status, trace.health.sound)), strict=True)
    return [list(map(reason, *seed)) for seed in lanes]


def _hint(x: np.ndarray, y: np.ndarray) -> str:
    if len(np.unique(x, axis=0)) < len(x):
        return "; some samples are repeated"
    return "; the results may overflow" if np.abs(y).max() > np.finfo(y.dtype).max ** 0.5 else ""
