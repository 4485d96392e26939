"""Where a study may look: its inputs, the constraints among them, and maybe a pool of rows."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsample.errors import InputError
from jaxsample.spaces import digits
from jaxsample.spaces.constraints import parsing
from jaxsample.spaces.constraints.polytope import Polytope
from jaxsample.spaces.constraints.walk import Walk
from jaxsample.spaces.inputs.base import Input, Objection, Plain
from jaxsample.spaces.inputs.fidelity import Fidelity
from jaxsample.spaces.inputs.levels import Names
from jaxsample.spaces.inputs.ranges import Fixed
from jaxsample.spaces.inputs.reading import input_of
from jaxsample.spaces.inputs.uncertain import Uncertain
from jaxsample.spaces.pool import Pool
from jaxsample.spaces.transform import Coordinates, InputTransform, Values
from jaxsample.spaces.transform import Points as Points

MAX_INPUTS = 50
MAX_CONSTRAINTS = 200
MOST_LISTED = 2**17  # points: a space with more is drawn from, and not gone through

_BLOCK = 2**16
_TRIED, _ENOUGH_MET = 512, 16  # points that are rounded, and still meet the equalities
_AS_TYPED = 1e-3  # relative: the shares of a mixture in a table may add up to 0.999

Complaint = tuple[int, Input, str]  # the row, the input, and what is wrong with its value
Format = Callable[[float], float]  # the value that a solver is given for one that is meant


@dataclass(frozen=True)
class Space:
    """A point has a float for each input, fixed ones too, and a named level as its position.

    It is also a distribution: the inputs' own, given the constraints; or else the pool's rows.
    """

    inputs: tuple[Input, ...]
    constraints: tuple[str, ...] = ()
    pool: Pool | None = None
    formats: Mapping[str, Format] = field(default_factory=dict, compare=False)  # by input

    @classmethod
    def of(cls, given: Any) -> Self:
        """From a mapping of names to inputs, or a sequence of inputs that are then x0, x1, ..."""
        if isinstance(given, cls):
            return given
        if isinstance(given, str) or not hasattr(given, "__len__"):
            raise InputError(f"The inputs are {given!r}; give bounds, as in [(0, 1), (2, 5)].")
        if not 1 <= len(given) <= MAX_INPUTS:
            raise InputError(f"There are {len(given)} inputs; give from 1 to {MAX_INPUTS}.")
        if not isinstance(given, Mapping):
            rows = given if isinstance(given, list | tuple) else np.asarray(given)
            given = {f"x{index}": bounds for index, bounds in enumerate(rows)}
        space = cls(tuple(input_of(name, settings) for name, settings in given.items()))
        if len(costly := [e.name for e in space.inputs if isinstance(e, Fidelity)]) > 1:
            raise InputError(
                f"The inputs {costly} have costs, and only one may; make them one input, with a "
                "named level for each combination."
            )
        if space.free.sum() <= len(costly):
            raise InputError(
                "Every input is fixed; give one of them two numbers, low and high, as in [(0, 1)]."
            )
        return space

    def checked(self) -> Self:
        """Refuse what is likely a slip in a new space, and must still open in a stored one."""
        for each in self.inputs:
            if isinstance(each, Uncertain):
                each.check_bounds()
        return self

    def constrained(self, constraints: Any) -> Self:
        texts = [constraints] if isinstance(constraints, str) else constraints
        if not (isinstance(texts, list | tuple) and all(isinstance(text, str) for text in texts)):
            raise InputError(
                f"constraints is {constraints!r}; give a list of strings, as in ['a + b <= 1']."
            )
        if len(texts) > MAX_CONSTRAINTS:
            raise InputError(f"There are {len(texts)} constraints; give at most {MAX_CONSTRAINTS}.")
        space = dataclasses.replace(self, constraints=tuple(texts))
        if self.fidelity_column is not None and space.polytope.coupled[self.fidelity_column]:
            raise InputError(
                f"A constraint has the fidelity {self.names[self.fidelity_column]!r} in it; leave "
                "that out, or give the rule as a `feasible` function."
            )
        space.polytope.check()
        return space

    def as_json(self) -> dict[str, Any]:
        """What `of` takes."""
        return {each.name: each.as_json() for each in self.inputs}

    @property
    def dim(self) -> int:
        return len(self.inputs)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.inputs)

    @property
    def free(self) -> Bool[np.ndarray, "dim"]:
        """The inputs that have more than one value."""
        return np.array([each.size > 1 for each in self.inputs])

    @property
    def fixed(self) -> dict[str, Plain]:
        """The values of the inputs that a user may leave out of a point."""
        alone = (each for each in self.inputs if isinstance(each, Fixed | Names))
        return {e.name: e.plain(e.values()[0]) for e in alone if e.size == 1 and _never_varied(e)}

    def defaults(self, predicting: bool) -> dict[str, float]:
        """The same as a run has them; and to predict at, the target of a fidelity."""
        found = {each.name: each.values()[0] for each in self.inputs if each.name in self.fixed}
        if predicting and self.fidelity:
            found[self.fidelity.name] = self.fidelity.target
        return found

    @functools.cached_property
    def fidelity(self) -> Fidelity | None:
        """The input whose levels have costs."""
        return next((each for each in self.inputs if isinstance(each, Fidelity)), None)

    @property
    def fidelity_column(self) -> int | None:
        """Its column."""
        return self.names.index(self.fidelity.name) if self.fidelity else None

    @property
    def is_fidelity(self) -> Bool[np.ndarray, "dim"]:
        return np.array([isinstance(each, Fidelity) for each in self.inputs])

    def levels_of(self, x: Points) -> Int[np.ndarray, "n"]:
        """The number of each point's level of fidelity. Without one, all are on the first."""
        return (
            self.fidelity.part.level(x[:, self.fidelity_column])
            if self.fidelity
            else np.zeros(len(x), int)
        )

    def at_target(self, x: Points) -> Bool[np.ndarray, "n"]:
        return self.levels_of(x) == (len(self.fidelity.in_order) - 1 if self.fidelity else 0)

    def at_level(self, x: Points, level: Any) -> Points:
        """The points, moved to a level of fidelity, or to one each."""
        if self.fidelity:
            x = x.copy()
            x[:, self.fidelity_column] = np.array(self.fidelity.in_order)[level]
        return x

    def by_turns(self, x: Points) -> Int[np.ndarray, "n"]:
        """An order in which the levels of fidelity take turns, and each keeps its own."""
        levels = self.levels_of(x)
        turns = np.cumsum(np.eye(levels.max(initial=0) + 1)[levels], axis=0)
        return np.argsort(turns[np.arange(len(x)), levels], kind="stable")

    def costs(self, x: Points) -> Float[np.ndarray, "n"]:
        return np.array(self.fidelity.costs if self.fidelity else [1.0])[self.levels_of(x)]

    def affords(self, cost: float, x: Points) -> bool:
        """Whether runs at all these points cost no more than that, but for rounding."""
        return math.fsum(self.costs(x)) <= cost * (1 + 1e-9)

    @functools.cached_property
    def named(self) -> dict[int, Names]:
        """The inputs with named levels, by column."""
        return {column: each for column, each in enumerate(self.inputs) if isinstance(each, Names)}

    @property
    def is_uncertain(self) -> bool:
        return any(isinstance(each, Uncertain) for each in self.inputs)

    @property
    def is_coupled(self) -> bool:
        """Whether the values of some inputs limit those of others."""
        return bool(self.constraints) or self.pool is not None

    def plain(self, x: Iterable[Any]) -> list[Plain]:
        """A point as a solver would want it written: 3 rather than 3.0, and a level by its name."""
        return [each.plain(value) for each, value in zip(self.inputs, x, strict=True)]

    def shown(self, x: Any) -> np.ndarray:
        """One point or many as a user sees them: floats, or objects if some levels have names."""
        x = np.array(x, float)
        if not self.named:
            return x
        rows = [self.plain(point) for point in x.reshape(-1, self.dim).tolist()]
        return np.array(rows, object).reshape(x.shape)

    @functools.cached_property
    def transform(self) -> InputTransform:
        """The cube on which the distance between runs is measured."""
        return InputTransform(tuple(each.part for each in self.inputs))

    def to_unit(self, x: Points) -> Coordinates:
        return self.transform.to_unit(x)

    def transform_for(self, x: Points) -> InputTransform:
        """The cube of a model, which holds the space and also these runs."""
        return InputTransform(tuple(each.part_for(values) for each, values in self._columns(x)))

    def _columns(self, x: Points) -> Iterator[tuple[Input, Values]]:
        return zip(self.inputs, x.T, strict=True)

    def complaint(self, x: Points, *kinds: str) -> Complaint | None:
        """The first value that is "undefined", "impossible" or "excluded", as `Input` has them."""
        found = []
        for each, values in self._columns(x):
            methods: list[Callable[[Values], Iterator[Objection]]]
            methods = [getattr(each, kind) for kind in kinds]
            for which, why in (objection for method in methods for objection in method(values)):
                if which.any():
                    value = values[row := int(which.argmax())]
                    is_name = isinstance(each, Names) and value in range(len(each.levels))
                    found.append((row, each, f"{each.plain(value) if is_name else value} {why}"))
        return min(found, key=lambda complaint: complaint[0], default=None)

    def within_bounds(self, x: Points) -> Bool[np.ndarray, "n"]:
        return np.all([each.allows(values) for each, values in self._columns(x)], axis=0)

    def allows(self, x: Points) -> Bool[np.ndarray, "n"]:
        """Whether each point meets the bounds and the constraints. A pool is not looked at."""
        return self.within_bounds(x) & self.polytope.holds(x)

    def offers(self, x: Points) -> Bool[np.ndarray, "n"]:
        """Whether each point is allowed and, if there is a pool, one of its rows."""
        return self.allows(x) if self.pool is None else self.pool.has(x) & self._allows_as_typed(x)

    def _allows_as_typed(self, x: Points) -> Bool[np.ndarray, "n"]:
        return self.within_bounds(x) & self.polytope.holds(x, _AS_TYPED)

    def tidy(self, x: Points) -> Points:
        return np.column_stack([each.tidy(values) for each, values in self._columns(x)])

    def snap(self, x: Points) -> Points:
        """Nearby points on the inputs' grids and, if that can be, on the equalities."""
        return self.polytope.project(np.column_stack([e.snap(v) for e, v in self._columns(x)]))

    def written(self, x: Points) -> Points:
        """The points as the `formats` round them."""
        x = x.copy()
        for each, values in self._columns(x):
            if each.name in self.formats:
                distinct, places = np.unique(values, return_inverse=True)
                values[:] = np.array(list(map(self.formats[each.name], distinct.tolist())))[places]
        return x

    def shortened(self, x: Points) -> Points:
        """Nearby points that are short to write. One on a constraint may end up beyond it.

        Inputs keep more digits where an equality needs them, unless a format would drop those.
        """
        short, polytope = self._rounded(x), self.polytope
        tied = polytope.continuous & polytope.weights[polytope.having("==")].any(axis=0)
        if tied.any() and not self._formats_allow_equalities:
            broken = ~polytope.holds(short)
            for column in np.flatnonzero(tied):
                short[broken, column] = digits.nearly_exact(x[broken, column])
        return short

    def _rounded(self, x: Points) -> Points:
        """Steps and levels stay what they are."""
        short = x.copy()
        for column in np.flatnonzero(continuous := self.polytope.continuous):
            short[:, column] = digits.shortened(self.inputs[column], x[:, column])
        return np.where(continuous, self.written(short), short)

    @functools.cached_property
    def _formats_allow_equalities(self) -> bool:
        """Whether there are formats, and enough points meet the constraints as those round them."""
        if not self.formats:
            return False
        rng = np.random.default_rng(0)
        x = self.draw(rng.random((_TRIED, self.dim)), rng)
        return bool(self.polytope.holds(self._rounded(x)).sum() >= _ENOUGH_MET)

    def proposable(self, x: Points) -> Points:
        """Those of the points that are allowed once they are shortened. A pool's rows stay."""
        return x if self.pool is not None else (short := self.shortened(x))[self.allows(short)]

    def spread(self, uniform: Points) -> Points:
        """Points whose inputs follow their own distributions, regardless of each other."""
        return np.column_stack([each.spread(values) for each, values in self._columns(uniform)])

    def draw(self, uniform: Points, rng: np.random.Generator) -> Points:
        """Points that follow the space's distribution, and as far as can be the uniform ones."""
        if (rows := self._pooled) is not None:
            return rows[rng.choice(len(rows), min(len(uniform), len(rows)), replace=False)]
        x = self.spread(uniform)
        if (met := self.polytope.holds(x)).all():
            return x
        walked = np.where(self.polytope.coupled, self._walk.draw(rng, np.sum(~met)), x[~met])
        return np.vstack([x[met], walked[self.polytope.holds(walked)]])

    def population(self, count: int, seed: Any = 0) -> Iterator[Points]:
        """About `count` points of its distribution, a block at a time; or all of a smaller pool."""
        from scipy.stats import qmc

        if (rows := self._pooled) is not None and len(rows) <= count:
            yield rows
            return
        sobol = qmc.Sobol(self.dim, rng=(rng := np.random.default_rng(seed)))
        block = min(_BLOCK, 2 ** (count - 1).bit_length())
        for start in range(0, count, block):
            yield self.draw(sobol.random(block)[: count - start], rng)

    def weight(self, x: Points) -> Float[np.ndarray, "n"]:
        """How closely runs should lie at each point, if they are to follow the distributions."""
        uncertain = [(e, values) for e, values in self._columns(x) if isinstance(e, Uncertain)]
        weights = np.ones(len(x))
        for each, values in uncertain:
            values = np.clip(values, each.axis.low, each.axis.high)
            weights *= (each.density(values) / each.axis.slope(values)) ** (1 / self.free.sum())
        return weights.clip(1e-3, 1e3)

    @functools.cached_property
    def polytope(self) -> Polytope:
        parsed = (each for text in self.constraints for each in parsing.parse(text, self.inputs))
        return Polytope(self.inputs, tuple(parsed))

    @functools.cached_property
    def _walk(self) -> Walk:
        return Walk(self.polytope)

    @functools.cached_property
    def everything(self) -> Points | None:
        """Every point, if there is a pool or they are few."""
        if self.pool is not None:
            return self.pool.rows[self._allows_as_typed(self.pool.rows)]
        if any(math.isinf(each.size) for each in self.inputs):
            return None
        points = np.empty((1, 0))
        for each in self.inputs:
            if len(points) * each.size > MOST_LISTED * (8 if self.constraints else 1):
                return None
            values = np.tile(each.values(), len(points))
            points = np.column_stack([np.repeat(points, int(each.size), axis=0), values])
            points = points[self.polytope.may_hold(points)]
        return points[self.polytope.holds(points)]

    @functools.cached_property
    def _pooled(self) -> Points | None:
        """A pool as a distribution: each of its points once, at the level that is predicted."""
        if self.pool is None or (rows := self.everything) is None:
            return None
        return (
            Pool.of(self.at_level(rows, -1), np.arange(len(rows))).rows if self.fidelity else rows
        )

    def narrowed_to(self, other: "Space") -> tuple[Input, ...] | None:
        """The other's inputs, able to read this one's runs; or None if they reach beyond these."""
        if other.names != self.names or other.named.keys() != self.named.keys():
            return None
        if other.fidelity_column != self.fidelity_column:
            return None
        inputs = [old.narrowed_to(new) for old, new in zip(self.inputs, other.inputs, strict=True)]
        return None if None in inputs else tuple(filter(None, inputs))


def _never_varied(each: Fixed | Names) -> bool:
    return isinstance(each, Fixed) or len(each.levels) == 1
