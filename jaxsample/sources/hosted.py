"""A function that JAX cannot trace. It is called between the compiled phases, and never idly."""

import functools
import logging
from collections.abc import Callable
from typing import Self

import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsample import phases
from jaxsample.engine import Engine, Phase
from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import static
from jaxsample.numerics.shapes import Index, Point
from jaxsample.numerics.status import Status
from jaxsample.phases import Health, Response
from jaxsample.problems import Problem
from jaxsample.protocols import Plan
from jaxsample.sources.source import InitialData, Samples, Source

Ask = Callable[[Float[np.ndarray, "dim"]], float]  # in physical units; NaN if it fails
TestSet = tuple[Float[np.ndarray, "n dim"], Float[np.ndarray, "n"]]  # on the unit cube


def physical(problem: Problem, unit: Float[np.ndarray, "... dim"]) -> Float[np.ndarray, "... dim"]:
    """`from_unit` in NumPy's float64, which rounds alike on every machine."""
    low, high = problem.bounds.T
    return np.clip(low + np.asarray(unit, float) * (high - low), low, high)


class Hosted(Source):
    """All seeds share the test points of seed 0, since each of them costs a call."""

    ask: Ask = static()
    test: TestSet | Ask = static()  # or how to get the values, if they are not at hand

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """For a run on its own, which has nowhere to store the reason for a failure."""

        def ask(x: np.ndarray) -> float:
            y, reason = problem.answer(x)
            if reason:
                log = logging.getLogger("jaxsample")
                log.warning("Problem %r failed at %s: %s", problem.name, x.tolist(), reason)
            return y

        def ask_once(x: np.ndarray) -> float:
            if x.tobytes() not in problem.tested:
                problem.tested[x.tobytes()] = ask(x)
            return problem.tested[x.tobytes()]

        return cls(problem.outline, ask, ask_once)

    def initial_data(self, engine: Engine, key: PRNGKeyArray, plan: Plan) -> InitialData:
        def values(ask: Ask, points: Array, count: int) -> Array:
            def each(unit: np.ndarray) -> list[float]:
                return [ask(x) for x in physical(self.problem, unit)]

            return engine.on_host(each, (count,))(points)

        x, _ = self.drawn(engine, key, plan)
        if callable(self.test):
            _, test_x = self.drawn(engine, self.problem.key(0), plan)
            test_y = values(self.test, test_x, plan.test_points)
        else:
            test_x, test_y = (engine.on_host(lambda _, a=a: a, a.shape)(x) for a in self.test)
        return x, values(self.ask, x, plan.initial), test_x, test_y

    def fused(self, engine: Engine, steps: Phase) -> Phase:
        return functools.partial(steps, engine)  # a program that calls back could not be kept

    def respond(
        self,
        engine: Engine,
        key: PRNGKeyArray,
        x: Point,
        responses: Array,
        index: Index,
        health: Health,
    ) -> Response:
        def unless_failed(unit: np.ndarray, status: np.ndarray) -> float:
            return self.ask(physical(self.problem, unit)) if status == Status.OK else np.nan

        y = engine.on_host(unless_failed, ())(x, health.status)
        return engine(phases.receive)(y, responses, index, health)

    def sampled(self, engine: Engine, observed: Data, mapped: Samples) -> Samples:
        budget, _ = shape = mapped.shape[-2:]
        return engine.on_host(lambda unit: physical(self.problem, unit[:budget]), shape)(observed.x)
