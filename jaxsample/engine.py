"""What becomes of the phases of a run. A sweep's engines compile them one by one."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from jaxsample.numerics import hardware
from jaxsample.numerics.callback import call_back
from jaxsample.protocols import Stage

Phase = Callable[..., Any]


@dataclass(frozen=True)
class Engine:
    """How phases are run. By default they are called as they are, for an outer `jit` to compile.

    A phase's keywords are static, and it may write over its argument number `donate`.
    """

    compiler: Callable[[Phase, int | None], Phase] | None = None
    smallest_bucket: ClassVar[int] = (
        64  # a lesser one saves a few runs less than it takes to compile
    )

    def __call__(self, phase: Phase, donate: int | None = None) -> Phase:
        return phase if self.compiler is None else self.compiler(phase, donate)

    def fused(self, steps: Phase) -> Phase:
        """A loop of phases, whose first argument is an engine. It may become one program."""
        return functools.partial(steps, self)

    def buckets(self, stage: Stage) -> tuple[int, ...]:
        """The lesser capacities that are worth their compiling, for `Data.cuts`."""
        on_cpu = hardware.current().on_cpu
        return tuple(size for size in stage.cuts if on_cpu and size >= self.smallest_bucket)

    def on_host(self, function: Phase, shape: tuple[int, ...]) -> Phase:
        """A NumPy function of one run's arrays, as a phase with the dtype of the first of them."""
        return functools.partial(call_back, function, shape)
