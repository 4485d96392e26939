"""A table of runs. Its rows are the only candidates, and those held out are the test set."""

import dataclasses
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxsample import phases
from jaxsample.engine import Engine, Phase
from jaxsample.errors import InputError, whole_number
from jaxsample.numerics.arrays import squared_distance
from jaxsample.numerics.data import Data
from jaxsample.numerics.shapes import Index, Point
from jaxsample.numerics.streams import Use, stream
from jaxsample.phases import Draws, Health, Response
from jaxsample.problems.rows import Rows
from jaxsample.protocols import Plan, Protocol, default_budget
from jaxsample.sources.source import InitialData, Samples, Source
from jaxsample.strategies import Context, Strategy
from jaxsample.strategies.base import best_candidate
from jaxsample.strategies.context import SAME_POINT, Nearest

_DESIGNS_OF_ANY_SIZE = ("lhs", "sobol", "random")


def plan_for(
    table: Rows,
    protocol: Protocol,
    budget: int | None,
    initial: int | None,
    batch: int,
    design: str,
    test_points: int | None,
) -> Plan:
    """By default a run takes at most half of the rows: with all, every strategy ends alike."""
    held = int(table.split(test_points, protocol.test_points).sum())
    free = len(table.y) - held
    if budget is None:
        least = 2 if initial is None else whole_number("initial", initial, 2)
        budget = min(default_budget(table.dim), max(2, (free + least) // 2))
        if initial is None and design in _DESIGNS_OF_ANY_SIZE:
            initial = max(2, min(10 * table.dim, budget // 2))
    plan = Plan.of(table.dim, protocol, budget, initial, batch, design)
    if plan.budget > free:
        raise InputError(
            f"The budget is {plan.budget}, and the table {table.name!r} has {free} rows to sample "
            f"once {held} are held out for testing; lower the budget, or test_points."
        )
    longest = max(stage.longest for stage in plan.stages())  # each sample uses up a candidate
    candidates = min(free, max(plan.candidates, longest))
    return dataclasses.replace(plan, candidates=candidates, test_points=held)


class Tabled(Source):
    """The rows are leaves, so the programs hold none of them, and need no host."""

    columns: Float[Array, "dim rows"]  # of the rows that may be sampled, on the unit cube
    x: Float[Array, "rows dim"]
    y: Float[Array, "rows"]
    test_x: Float[Array, "held dim"]
    test_y: Float[Array, "held"]

    @classmethod
    def of(cls, table: Rows, plan: Plan) -> Self:
        held = table.split(plan.test_points)
        parts = table.unit[~held].T, table.x[~held], table.y[~held], table.unit[held], table.y[held]
        arrays = [np.ascontiguousarray(part, jnp.result_type(float)) for part in parts]
        return cls(table.outline, *jax.device_put(arrays))

    def row_of(self, x: Point) -> Int[Array, ""]:
        return jnp.argmin(squared_distance(self.columns, x))

    def initial_data(self, engine: Engine, key: PRNGKeyArray, plan: Plan) -> InitialData:
        design, _ = self.drawn(engine, key, plan)
        return engine(_nearest_rows)(self, design)

    def draws(
        self, engine: Engine, key: PRNGKeyArray, observed: Data, count: Index, plan: Plan
    ) -> Draws:
        return engine(_draw_rows)(self, key, observed, count, plan=plan)

    def proposer(self, engine: Engine) -> Phase:
        return engine(_propose_row)

    def respond(
        self,
        engine: Engine,
        key: PRNGKeyArray,
        x: Point,
        responses: Array,
        index: Index,
        health: Health,
    ) -> Response:
        return engine(_look_up)(self, x, responses, index, health)

    def sampled(self, engine: Engine, observed: Data, mapped: Samples) -> Samples:
        return engine(_as_tabled)(self, observed, budget=mapped.shape[-2])


def _nearest_rows(table: Tabled, design: Float[Array, "n dim"]) -> InitialData:
    """Each point of the design in turn takes the nearest row that is still free."""

    def claim(taken: Array, x: Point) -> tuple[Array, Array]:
        row = jnp.argmin(jnp.where(taken, jnp.inf, squared_distance(table.columns, x)))
        return taken.at[row].set(True), row

    _, rows = jax.lax.scan(claim, jnp.zeros(len(table.y), bool), design)
    return table.columns.T[rows], table.y[rows], table.test_x, table.test_y


def _draw_rows(table: Tabled, key: PRNGKeyArray, observed: Data, count: Index, plan: Plan) -> Draws:
    """The candidates are rows in a random order, with those already sampled last."""
    points = table.columns.T
    is_free = Nearest.of(points, observed).distance2 > SAME_POINT**2
    luck = jax.random.uniform(stream(key, Use.ROWS, count), is_free.shape, jnp.float32)
    _, rows = jax.lax.top_k(jnp.where(is_free, luck, -1), plan.candidates)
    return phases.draw_for_refit(key, count, observed.dim, plan).replace(candidates=points[rows])


class _AmongCandidates(Strategy):
    """A strategy's best candidate or, if it scores none, the one nearest to its proposal."""

    strategy: Strategy

    def scores(self, memory: Any, context: Context) -> Array:
        return self.strategy.scores(memory, context)

    def propose(self, key: PRNGKeyArray, memory: Any, context: Context) -> Point:
        try:
            return best_candidate(self.scores(memory, context), context)
        except NotImplementedError:
            wanted = self.strategy.propose(key, memory, context)
            return best_candidate(-squared_distance(context.points.T, wanted), context)


def _propose_row(
    draws: Draws, count: Index, strategy: Strategy, *rest: Any
) -> tuple[Point, Health]:
    return phases.propose(draws, count, _AmongCandidates(strategy), *rest)


def _look_up(table: Tabled, x: Point, responses: Array, index: Index, health: Health) -> Response:
    return phases.receive(table.y[table.row_of(x)], responses, index, health)


def _as_tabled(table: Tabled, observed: Data, budget: int) -> Samples:
    return table.x[jax.lax.map(table.row_of, observed.x[:budget])]
