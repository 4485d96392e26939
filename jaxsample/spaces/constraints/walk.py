"""Drawing points from a polytope, however small a part of its box it is, or however flat.

Many chains take Metropolis–Hastings steps together. In a step one input leads: it is drawn from its
own distribution, within the room that the constraints leave. A few others follow it, so as to keep
the equalities, and the move is accepted by their probability. So the chains follow the inputs'
distributions, given the constraints, and stay on their grids.
"""

import numpy as np
from jaxtyping import Bool, Float

from jaxsample.spaces.constraints.polytope import Polytope
from jaxsample.spaces.transform import Points

_CHAINS = 2048
_SWEEPS = 6  # steps per input, between the settled chains and a draw
_FLAT, _THIN = 1e-9, 0.05  # a constraint's room, as a share of its range over the box
_ZERO = 1e-11


class Walk:
    def __init__(self, polytope: Polytope) -> None:
        self._polytope, self._inputs = polytope, polytope.inputs
        self._columns, self._widths = np.flatnonzero(polytope.coupled), np.ptp(polytope.box, axis=0)
        faces = np.eye(len(self._inputs))[self._columns]
        rows = np.vstack([polytope.weights, faces])
        ranges = np.abs(rows) @ self._widths
        self._rows = rows * self._widths / np.where(ranges > 0, ranges, 1)[:, None]
        corners = [polytope.lowest(sign * row) for row in rows for sign in (1, -1)]
        found = np.array([corner for corner in corners if corner is not None])

        # A step holds some rows at their values: all that have no room, and often the thin ones.
        room = np.ptp(found / self._widths @ self._rows.T, axis=0)
        stated = np.arange(len(rows)) < len(polytope.weights)
        self._flat = room < _FLAT
        self._flat[stated] |= polytope.having("==")
        rng, count = np.random.default_rng(0), len(self._columns)
        thin = stated & (room < _THIN) & ~self._flat
        often = min(0.9, count / 2 / max(1, thin.sum()))  # holding too many leaves no way to move
        self._held = np.where(thin, often, stated * min(0.4, 1.5 / stated.sum()))
        self._settled = self._advance(self._inside(found, rng), rng, count * max(40, count))

    def draw(self, rng: np.random.Generator, count: int) -> Points:
        """Points of which only the coupled inputs mean anything."""
        starts = self._settled[np.resize(rng.permutation(_CHAINS), count)]
        return self._advance(starts, rng, _SWEEPS * len(self._columns))

    def _inside(self, corners: Points, rng: np.random.Generator) -> Points:
        """Starting points: blends of those corners that agree in their discrete inputs."""
        discrete = self._polytope.coupled & ~self._polytope.continuous
        groups = np.unique(corners * discrete, axis=0, return_inverse=True)[1].ravel()
        own = rng.integers(len(corners), size=_CHAINS)
        shares = rng.exponential(size=(_CHAINS, len(corners))) * (groups[own, None] == groups)
        blends = shares @ corners / shares.sum(axis=1, keepdims=True)
        return self._polytope.project(np.where(discrete, corners[own], blends))

    def _advance(self, x: Points, rng: np.random.Generator, steps: int) -> Points:
        x = np.array(x, order="F")
        for leader in rng.permutation(np.resize(self._columns, steps)):
            held = self._flat | (rng.random(len(self._held)) < self._held * (rng.random() < 0.75))
            if (direction := self._direction(leader, held, rng)) is not None:
                self._step(x, leader, direction, rng)
        return x

    def _direction(
        self, leader: int, held: Bool[np.ndarray, "rows"], rng: np.random.Generator
    ) -> Float[np.ndarray, "dim"] | None:
        """How far each input moves when the leader moves by 1, if the held rows let it move."""
        continuous = self._polytope.continuous
        others = rng.permutation(self._columns[self._columns != leader])
        if continuous[leader]:  # a discrete follower would leave its grid
            others = others[continuous[others]]
        elif rng.random() < 0.5:
            others = others[np.argsort(~continuous[others], kind="stable")]
        rows, pivots = self._rows[held], {}
        for row in range(len(rows)):  # Gauss–Jordan elimination, with the pivots in that order
            if len(able := others[np.abs(rows[row, others]) > _ZERO]):
                pivots[able[0]], reduced = row, rows[row] / rows[row, able[0]]
                rows -= np.outer(rows[:, able[0]], reduced)
                rows[row] = reduced
            elif abs(rows[row, leader]) > _ZERO:
                return None
        direction = np.zeros(len(self._inputs))
        direction[[leader, *pivots]] = [1, *(-rows[row, leader] for row in pivots.values())]
        return direction * (np.abs(direction) > _ZERO) * self._widths / self._widths[leader]

    def _step(
        self, x: Points, leader: int, direction: np.ndarray, rng: np.random.Generator
    ) -> None:
        polytope, each = self._polytope, self._inputs[leader]
        followers = [column for column in np.flatnonzero(direction).tolist() if column != leader]
        rates = polytope.weights @ direction
        changing = np.abs(rates) > _ZERO * (np.abs(polytope.weights) @ np.abs(direction))
        changing &= ~polytope.having("==")
        slack = polytope.bounds[changing, None] - polytope.weights[changing] @ x.T
        # Each limit is how far the leader may go: forwards if its rate is positive, else back.
        limits = list(zip(slack / rates[changing, None], rates[changing], strict=True))
        for column in followers:
            for end, side in zip(self._inputs[column].support, (-1, 1), strict=True):
                limits.append(((end - x[:, column]) / direction[column], side * direction[column]))
        back, forth = np.full(len(x), -np.inf), np.full(len(x), np.inf)
        for limit, rate in limits:
            back, forth = (
                (back, np.fmin(forth, limit)) if rate > 0 else (np.fmax(back, limit), forth)
            )
        reach = 0 if polytope.continuous[leader] else 1e-7 * self._widths[leader] / each.size
        with np.errstate(invalid="ignore"):  # the limits may be infinite
            below = each.cdf(x[:, leader] + back - reach)
            until = each.cdf(x[:, leader] + forth + reach)

        moved, odds = x.copy(order="F"), np.ones(len(x))
        moved[:, leader] = each.spread(below + (until - below) * rng.random(len(x)))
        for column in followers:
            follower = self._inputs[column]
            exact = x[:, column] + direction[column] * (moved[:, leader] - x[:, leader])
            moved[:, column] = follower.snap(exact)
            odds *= polytope.continuous[column] or follower.allows(exact)
            with np.errstate(all="ignore"):
                odds *= follower.density(moved[:, column]) / follower.density(x[:, column])
        accepted = (rng.random(len(x)) < odds) & polytope.holds(moved)
        for column in (leader, *followers):
            x[:, column] = np.where(accepted, moved[:, column], x[:, column])
