"""Where a run's points and values come from: a JAX function, a function on the host, or a table.

`loop` asks a `Source` for them, and so is the same for all three. It may import `phases`.
"""

import dataclasses
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxsample import protocols
from jaxsample.errors import InputError
from jaxsample.problems import Problem
from jaxsample.problems.problem import TEST_POINTS_ON_THE_HOST
from jaxsample.problems.rows import Rows
from jaxsample.protocols import Plan, Protocol
from jaxsample.sources import tabled
from jaxsample.sources.hosted import Hosted
from jaxsample.sources.source import Source

__all__ = ["Source", "given_design", "of", "plan_for"]


def of(problem: Problem, plan: Plan, design: Any = None) -> Source:
    """`design` is that of `given_design`."""
    if isinstance(problem, Rows):
        return tabled.Tabled.of(problem, plan).replace(design=design)
    return (Source(problem) if problem.traceable else Hosted.of(problem)).replace(design=design)


def given_design(problem: Problem, design: Any) -> Float[Array, "n dim"] | None:
    """An initial design in the problem's units, on the unit cube. None for the name of one."""
    if isinstance(design, str):
        return None
    remedy = f"give the name of one, or points of {problem.name!r} as an array (n, {problem.dim})"
    is_traced = isinstance(design, jax.core.Tracer)
    try:
        x = design if is_traced else np.array(design, float)
    except (TypeError, ValueError):
        raise InputError(f"design is {design!r:.60}; {remedy}.") from None
    if x.ndim != 2 or x.shape[1] != problem.dim or len(x) < 2:
        raise InputError(f"design has shape {x.shape}; {remedy}, with n at least 2.")
    unit = problem.to_unit(x)
    if not is_traced and not (is_inside := np.all(np.abs(unit - 0.5) <= 0.5 + 1e-6, axis=1)).all():
        raise InputError(
            f"The design has the point {x[is_inside.argmin()].tolist()}, outside the bounds "
            f"{problem.bounds.tolist()}; give points in the problem's units."
        )
    return unit.clip(0, 1)


def plan_for(
    problem: Problem,
    protocol: str | Protocol,
    budget: int | None,
    initial: int | None,
    batch: int,
    design: Any,
    test_points: int | None = None,
) -> Plan:
    """`Plan.of`, with as many points as the problem can give, or afford."""
    if (points := given_design(problem, design)) is not None:
        if initial not in (None, len(points)):
            raise InputError(
                f"initial is {initial}, and the design has {len(points)}; leave it out."
            )
        initial, design = len(points), "random"  # the cheapest to draw, in vain
    protocol, test_points = protocols.get(protocol), test_points or problem.test_points
    if isinstance(problem, Rows):
        return tabled.plan_for(problem, protocol, budget, initial, batch, design, test_points)
    is_chosen = all(protocol.test_points != p.test_points for p in protocols.BUILT_IN.values())
    if test_points is None:
        takes_all = problem.traceable or is_chosen
        test_points = protocol.test_points if takes_all else TEST_POINTS_ON_THE_HOST
    plan = Plan.of(problem.dim, protocol, budget, initial, batch, design)
    return dataclasses.replace(plan, test_points=test_points)
