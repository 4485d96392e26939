"""One call of a user's simulator, in whichever thread or process runs it."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

from jaxsample.errors import InputError
from jaxsample.spaces.arguments import as_outputs
from jaxsample.spaces.runs import Run, failed, finished

Simulator = Callable[[Any], Any]
Work = Callable[[], Run]

_LONGEST_REASON = 500


class RunFailed(RuntimeError):
    """A failure whose message is the whole reason."""


class Abandoned(BaseException):
    """The run was stopped from outside, so it neither finished nor failed."""


class Simulation:
    """A simulator, as a driver sees it."""

    is_external = False  # if so it can be stopped, and it ends a run that takes too long by itself

    def work(self, x: tuple[float, ...]) -> Work:
        """What a worker is to do for this point."""
        raise NotImplementedError

    def recorded(self, x: tuple[float, ...]) -> None:
        """The outcome at this point is safe."""

    def stop(self, x: tuple[float, ...]) -> None:
        """End the run at this point, if that is possible."""


def attempt(
    call: Callable[[], Any],
    x: Sequence[float],
    outputs: tuple[str, ...] | None,
    context: Callable[[], contextlib.AbstractContextManager] = contextlib.nullcontext,
) -> Run:
    """The outcome of a simulator's call at `x`. Whatever it does wrong becomes a failed run."""
    try:
        with context():
            value = call()
    except (Exception, SystemExit) as error:
        reason = str(error) if isinstance(error, RunFailed) else f"{type(error).__name__}: {error}"
        return failed(x, reason[:_LONGEST_REASON])
    try:
        y = as_outputs("The simulator's result", value, outputs).ravel()
    except InputError as error:
        return failed(x, str(error))
    return finished(x, y.tolist()) if y.size else failed(x, "the simulator returned no values")
