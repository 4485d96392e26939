"""Where a run's points and values come from: a JAX function, a function on the host, or a table.

`loop` asks a `Source` for them, and so is the same for all three. It may import `phases`.
"""

import dataclasses

from jaxsample import protocols
from jaxsample.problems import Problem
from jaxsample.problems.rows import Rows
from jaxsample.protocols import Plan, Protocol
from jaxsample.sources import tabled
from jaxsample.sources.hosted import Hosted
from jaxsample.sources.source import Source

__all__ = ["Source", "of", "plan_for"]

_TEST_POINTS_ON_THE_HOST = 512


def of(problem: Problem, plan: Plan) -> Source:
    if isinstance(problem, Rows):
        return tabled.Tabled.of(problem, plan)
    return Source(problem) if problem.traceable else Hosted.of(problem)


def plan_for(
    problem: Problem,
    protocol: str | Protocol,
    budget: int | None,
    initial: int | None,
    batch: int,
    design: str,
    test_points: int | None = None,
) -> Plan:
    """`Plan.of`, with as many points as the problem can give, or afford."""
    protocol, test_points = protocols.get(protocol), test_points or problem.test_points
    if isinstance(problem, Rows):
        return tabled.plan_for(problem, protocol, budget, initial, batch, design, test_points)
    is_chosen = all(protocol.test_points != p.test_points for p in protocols.BUILT_IN.values())
    if test_points is None:
        takes_all = problem.traceable or is_chosen
        test_points = protocol.test_points if takes_all else _TEST_POINTS_ON_THE_HOST
    plan = Plan.of(problem.dim, protocol, budget, initial, batch, design)
    return dataclasses.replace(plan, test_points=test_points)
