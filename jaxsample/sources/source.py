"""The phases of a run that depend on the kind of problem, as they are for a JAX function."""

from dataclasses import field

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsample import phases
from jaxsample.engine import Engine, Phase
from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Index, Point
from jaxsample.phases import Draws, Health, Response
from jaxsample.problems import Problem
from jaxsample.protocols import Plan

InitialData = tuple[Array, Array, Array, Array]  # the design and its values; the test set's
Samples = Float[Array, "budget dim"]


class Source(Pytree):
    """Any point of the box may be sampled, and its value is computed in the compiled phases."""

    problem: Problem = static()  # as the phases get it
    design: Float[Array, "n dim"] | None = field(default=None, kw_only=True)  # if it is not drawn

    def drawn(self, engine: Engine, key: PRNGKeyArray, plan: Plan) -> tuple[Array, Array]:
        """The initial design and the test points, on the unit cube."""
        x, test_x = engine(phases.draw)(key, dim=self.problem.dim, plan=plan)
        return x if self.design is None else engine(_given)(
            Source(self.problem, design=self.design), x
        ), test_x

    def initial_data(self, engine: Engine, key: PRNGKeyArray, plan: Plan) -> InitialData:
        x, test_x = self.drawn(engine, key, plan)
        y, test_y = engine(phases.evaluate_initial)(self.problem, key, x, test_x)
        return x, y, test_x, test_y

    def draws(
        self, engine: Engine, key: PRNGKeyArray, observed: Data, count: Index, plan: Plan
    ) -> Draws:
        return engine(phases.draw_for_refit)(key, count, dim=self.problem.dim, plan=plan)

    def fused(self, engine: Engine, steps: Phase) -> Phase:
        return engine.fused(steps)

    def proposer(self, engine: Engine) -> Phase:
        return engine(phases.propose)

    def respond(
        self,
        engine: Engine,
        key: PRNGKeyArray,
        x: Point,
        responses: Array,
        index: Index,
        health: Health,
    ) -> Response:
        return engine(phases.respond)(self.problem, key, x, responses, index, health)

    def sampled(self, engine: Engine, observed: Data, mapped: Samples) -> Samples:
        """The samples in physical units, to the last bit. `mapped` may be a rounding away."""
        return mapped


def _given(source: Source, drawn: Array) -> Array:
    return jnp.asarray(source.design, drawn.dtype)
