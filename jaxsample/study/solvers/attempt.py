"""One call of a user's simulator, in whichever thread or process runs it."""

import contextlib
import functools
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from jaxsample.errors import InputError
from jaxsample.spaces import gradients, labels
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.results import as_outputs
from jaxsample.spaces.runs import Run, failed, finished
from jaxsample.spaces.space import Format, Space

Simulator = Callable[[Any], Any]
Work = Callable[[], Run]

_LONGEST_REASON = 500


class RunFailed(RuntimeError):
    """A failure whose message is the whole reason. `found` has the outputs that it spared."""

    def __init__(self, reason: str, found: Mapping[str, Any] | None = None) -> None:
        super().__init__(reason)
        self.found = found or {}


class Abandoned(BaseException):
    """The run was stopped from outside, so it neither finished nor failed."""


class Simulation:
    """A simulator, as a driver sees it."""

    is_external = False  # if so it can be stopped, and it ends a run that takes too long by itself
    formats: Mapping[str, Format] = {}  # for the inputs that it is given rounded

    def work(self, x: tuple[float, ...]) -> Work:
        """What a worker is to do for this point."""
        raise NotImplementedError

    def reread(self, run: Run) -> Run:
        """The outcome of an earlier run, from the files that it left."""
        return failed(run.x, "a function leaves no files to read")

    def recorded(self, x: tuple[float, ...]) -> None:
        """The outcome at this point is safe."""

    def stop(self, x: tuple[float, ...]) -> None:
        """End the run at this point, if that is possible."""


@dataclass(frozen=True)
class Expected:
    """What a simulator should return. A gradient is taken, too, wherever it is unmistakable."""

    outputs: tuple[str, ...] | None  # None until their number is known
    space: Space | None = None
    has_gradient: bool = False

    @classmethod
    def of(cls, space: Space, outputs: Outputs | None, has_gradient: bool) -> Self:
        return cls(outputs, Space(space.inputs), has_gradient)  # a worker needs no pool

    def run_of(self, x: Sequence[float], returned: Any) -> Run:
        value, gradient = returned, None
        if self.space:
            value, gradient = gradients.split(returned, self.has_gradient, self.outputs)
        try:
            y = as_outputs("The simulator's result", value, self.outputs).ravel()
        except InputError as error:
            return self.failure(
                x, str(error), value if isinstance(value, Mapping) else {}, gradient
            )
        if not y.size:
            return failed(x, "the simulator returned no values")
        return self._with_gradient(finished(x, y), value, gradient)

    def failure(
        self, x: Sequence[float], reason: str, found: Mapping[str, Any], gradient: Any = None
    ) -> Run:
        """A failed run, which keeps those of the outputs that are `found` and sound."""
        names, parts = self.outputs or (), []
        outputs = Outputs(names, sizes=getattr(names, "sizes", {}))
        for name in outputs:
            own, values = outputs.only([name]), np.empty(0)
            if labels.among(found, [name]):
                with contextlib.suppress(InputError):
                    values = as_outputs(name, found, own).ravel()
            parts.append(values if len(values) == own.width else np.full(own.width, math.nan))
        run = finished(x, np.hstack(parts)) if parts else None
        run = replace(failed(x, reason), y=run.y if run and run.status == "failed" else None)
        return self._with_gradient(run, found, gradient)

    def _with_gradient(self, run: Run, value: Any, gradient: Any) -> Run:
        """A gradient that is amiss does not cost the run its result."""
        may_have_one = self.has_gradient or gradient is not None or hasattr(value, "keys")
        if not (self.space and run.y and may_have_one):
            return run
        try:
            given = self.outputs or len(run.y)
            outputs = given if isinstance(given, Outputs) else Outputs.of(given, self.space)
            if outputs.width != len(run.y):  # the driver fails such a run
                return run
            slopes = gradients.in_columns(value, self.space, outputs, 1)
            if gradient is not None:
                slopes = gradients.as_slopes(gradient, self.space, outputs, 1)
        except InputError as error:
            say_once(f"The simulator's result is kept without its gradient: {error}")
            return run
        if slopes is None and self.has_gradient and run.status == "ok":
            say_once(
                "A run gave no gradient, and is kept without one. A function should return "
                "(outputs, gradient), or if it is JAX be run with gradient='autodiff'; a solver "
                "should have results such as dy/dx."
            )
        return run if slopes is None else gradients.attached([run], slopes, self.space)[0]


@functools.lru_cache(maxsize=64)
def say_once(message: str) -> None:
    logging.getLogger("jaxsample").warning("%s", message)


def attempt(
    call: Callable[[], Any],
    x: Sequence[float],
    expected: Expected,
    context: Callable[[], contextlib.AbstractContextManager] = contextlib.nullcontext,
) -> Run:
    """The outcome of a simulator's call at `x`. Whatever it does wrong becomes a failed run."""
    try:
        with context():
            value = call()
    except (Exception, SystemExit) as error:
        reason = str(error) if isinstance(error, RunFailed) else f"{type(error).__name__}: {error}"
        found = error.found if isinstance(error, RunFailed) else {}
        return expected.failure(x, reason[:_LONGEST_REASON], found)
    return expected.run_of(x, value)
