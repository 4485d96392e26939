"""The points that satisfy some linear constraints."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from jaxsample.errors import InputError
from jaxsample.spaces.constraints.parsing import Constraint
from jaxsample.spaces.inputs.base import Input
from jaxsample.spaces.inputs.levels import Sizes
from jaxsample.spaces.inputs.ranges import Steps
from jaxsample.spaces.transform import Points

# Relative to the size of a constraint's terms.
_ROUNDING, _EQUAL = 1e-13, 1e-12
_STRICT = 1e-5  # of a constraint's range: more than the solver's own tolerance
_SECONDS = 10  # for the solver, which only a contrived sum of integers keeps busy
_PROJECTIONS = 50


@dataclass(frozen=True)
class Polytope:
    inputs: tuple[Input, ...]
    constraints: tuple[Constraint, ...]

    @functools.cached_property
    def weights(self) -> Float[np.ndarray, "constraints dim"]:
        return np.reshape([each.weights for each in self.constraints], (-1, len(self.inputs)))

    @functools.cached_property
    def bounds(self) -> Float[np.ndarray, "constraints"]:
        return np.array([each.bound for each in self.constraints])

    def having(self, relation: str) -> Bool[np.ndarray, "constraints"]:
        return np.array([each.relation == relation for each in self.constraints], bool)

    @functools.cached_property
    def box(self) -> Float[np.ndarray, "2 dim"]:
        return np.transpose([(each.axis.low, each.axis.high) for each in self.inputs])

    @functools.cached_property
    def coupled(self) -> Bool[np.ndarray, "dim"]:
        """The inputs that are in some constraint."""
        return np.any(self.weights != 0, axis=0)

    @functools.cached_property
    def continuous(self) -> Bool[np.ndarray, "dim"]:
        return np.array([math.isinf(each.size) for each in self.inputs])

    def holds(self, x: Points, tolerance: float = 0) -> Bool[np.ndarray, "n"]:
        """Whether each point meets the constraints. `tolerance` is for equalities, and relative."""
        excess = x @ self.weights.T - self.bounds
        size = np.abs(x) @ np.abs(self.weights.T) + np.abs(self.bounds)
        met = np.select(
            [self.having("=="), self.having("<")],
            [np.abs(excess) <= (_EQUAL + tolerance) * size, excess < -_ROUNDING * size],
            excess <= _ROUNDING * size,
        )
        return met.all(axis=1)

    def project(self, x: Points, held: int | None = None) -> Points:
        """Nearby points that meet the equalities, if moving the continuous inputs can do that.

        The input in the column `held` is not moved.
        """
        equal, x = self.having("=="), x.copy()
        if not equal.any():
            return x
        weights, bounds = self.weights[equal], self.bounds[equal]
        low, high = np.transpose([each.support for each in self.inputs])
        freedom = np.tile(np.ptp(self.box, axis=0) * self.continuous, (len(x), 1))
        freedom *= np.arange(len(self.inputs)) != held
        for _ in range(_PROJECTIONS):
            inverse = np.linalg.pinv(weights * freedom[:, None])
            x -= freedom * np.einsum("nde,ne->nd", inverse, x @ weights.T - bounds)
            if not (stopped := ((x < low) | (x > high)) & (freedom > 0)).any():
                break
            x, freedom = np.where(stopped, np.clip(x, low, high), x), freedom * ~stopped
        return x

    def may_hold(self, leading: Points) -> Bool[np.ndarray, "n"]:
        """Whether the bounds of the other inputs leave room for these values of the first ones."""
        known = leading.shape[1]
        ends = np.transpose([each.support for each in self.inputs])[:, None] * self.weights
        rest, excess = ends[:, :, known:], leading @ self.weights[:, :known].T - self.bounds
        slack = _EQUAL * np.abs(ends).sum(axis=(0, 2))
        too_high = excess + rest.min(axis=0).sum(axis=1) > slack
        too_low = excess + rest.max(axis=0).sum(axis=1) < -slack
        return ~np.any(too_high | (too_low & self.having("==")), axis=1)

    def lowest(self, costs: Float[np.ndarray, "dim"]) -> Float[np.ndarray, "dim"] | None:
        """The point with the least costs · x, on the inputs' grids. None if there is no point."""
        from scipy.linalg import block_diag
        from scipy.optimize import Bounds, LinearConstraint, milp

        # x = origin + basis · z. A continuous input is one z in [0, 1], one with steps a whole z,
        # and one with levels a z of 0 or 1 for each level.
        origin, blocks = self.box[0], list(map(_encoded, self.inputs, self.coupled))
        basis = block_diag(*(rises for rises, _, _ in blocks))
        most, whole = (
            np.concatenate([np.full(len(block[0]), block[part]) for block in blocks])
            for part in (1, 2)
        )
        scales = np.abs(self.weights) @ np.ptp(self.box, axis=0)
        scales = np.where(scales > 0, scales, 1)
        upper = (self.bounds - self.weights @ origin) / scales - _STRICT * self.having("<")
        lower = np.where(self.having("=="), upper, -np.inf)
        rows = [LinearConstraint(self.weights @ basis / scales[:, None], lower, upper)]
        if choices := [row != 0 for row in basis if np.count_nonzero(row) > 1]:
            rows.append(LinearConstraint(np.array(choices, float), 0, 1))
        objective = costs @ basis / (np.abs(costs) @ np.ptp(self.box, axis=0) or 1)
        found = milp(
            objective,
            constraints=rows,
            integrality=whole,
            bounds=Bounds(0, most),
            options={"time_limit": _SECONDS, "mip_rel_gap": 0.05},
        )
        if found.x is None:
            return None
        x = origin + basis @ np.where(whole, np.round(found.x), found.x)
        return np.array([each.snap(v)[0] for each, v in zip(self.inputs, x[:, None], strict=True)])

    def check(self) -> None:
        """Refuse constraints that leave no point, naming as few as contradict each other."""

        def leave_nothing(texts: Sequence[str]) -> bool:
            kept = tuple(each for each in self.constraints if each.text in texts)
            return Polytope(self.inputs, kept).lowest(np.zeros(len(self.inputs))) is None

        texts = list(dict.fromkeys(each.text for each in self.constraints))
        if not (texts and leave_nothing(texts)):
            return
        for text in list(texts):
            if (others := [each for each in texts if each != text]) and leave_nothing(others):
                texts = others
        if len(texts) == 1:
            raise InputError(
                f"The constraint {texts[0]!r} contradicts the inputs' bounds or steps: no point "
                "satisfies it. Loosen one or the other."
            )
        raise InputError(
            f"The constraints {' and '.join(map(repr, texts))} contradict each other: no point "
            "within the bounds satisfies them all. Drop or loosen one."
        )


def _encoded(each: Input, is_coupled: bool) -> tuple[np.ndarray, float, bool]:
    """What each of an input's variables adds to its least value, their limit, and if whole."""
    if is_coupled and isinstance(each, Steps):
        return np.array([each.step]), each.size - 1, True
    if is_coupled and isinstance(each, Sizes):
        return each.values()[1:] - each.axis.low, 1, True
    return np.array([each.axis.high - each.axis.low]), 1, False
