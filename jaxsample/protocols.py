"""How much a run computes, and when: plain Python, fixed before anything is traced."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from jaxsample import catalog
from jaxsample.designs import largest_grid
from jaxsample.errors import InputError, check_setting, unknown_name, whole_number
from jaxsample.problems.problem import TEST_POINTS

# Table 2 of Lämmle et al. (2023), and their 16-D and 32-D runs.
_BUDGETS = {1: 40, 2: 140, 3: 180, 4: 250, 8: 250, 16: 1000, 32: 1200}
_INITIAL_PER_INPUT = 10
MAX_BUDGET = 5000
_FIRST_CAPACITY = 256  # at most; each capacity compiles every phase again


@dataclass(frozen=True)
class Protocol:
    """The effort that a run spends between samples. The defaults are the `fast` protocol.

    Args:
        refit_growth: refit once the data has grown by this fraction; 0 refits at every step.
        candidates: how many candidates are drawn at each refit,
        candidates_per_input: plus this many for each input, up to 80,000 in all.
        test_points: how many points measure the error.
    """

    refit_growth: float = 0.1
    candidates: int = 2048
    candidates_per_input: int = 0
    test_points: int = TEST_POINTS

    def __post_init__(self) -> None:
        check_setting("refit_growth", self.refit_growth)
        whole_number("candidates_per_input", self.candidates_per_input, 0)
        whole_number("candidates", self.candidates, 0 if self.candidates_per_input else 1)
        whole_number("test_points", self.test_points, 2)


BUILT_IN = {
    "fast": Protocol(),
    "paper": Protocol(refit_growth=0, candidates=0, candidates_per_input=5000, test_points=100_000),
}


def default_budget(dim: int) -> int:
    return round(float(np.interp(dim, list(_BUDGETS), list(_BUDGETS.values()))))


def get(protocol: str | Protocol) -> Protocol:
    if isinstance(protocol, Protocol):
        return protocol
    if not isinstance(protocol, str) or protocol not in BUILT_IN:
        raise unknown_name("protocol", protocol, BUILT_IN)
    return BUILT_IN[protocol]


def _initial_size(design: str, asked: int | None, dim: int) -> int:
    """The size of the initial design, if it can have the one asked for."""
    if not isinstance(design, str) or design not in catalog.DESIGNS:
        raise unknown_name("design", design, catalog.DESIGNS)
    size = whole_number("initial", _INITIAL_PER_INPUT * dim if asked is None else asked, 2)
    if design in ("grid", "lhs_corners") and 2**dim >= MAX_BUDGET:
        raise InputError(f"The design {design!r} has 2^{dim} corners; use 'lhs' or 'sobol'.")
    if design == "lhs_corners":
        size += 2**dim if asked is None else 0
        if size <= 2**dim:
            raise InputError(f"initial is {size}; give more than the {2**dim} corners.")
    if design == "grid":
        side = max(2, largest_grid(size, dim))
        if asked not in (None, side**dim):
            sizes = f"{side**dim} or {(side + 1) ** dim}"
            raise InputError(f"initial is {asked}; a grid of {dim} inputs may have {sizes} points.")
        size = side**dim
    return size


@dataclass(frozen=True)
class Stage:
    """The part of a run that shares one capacity, and so one set of compiled programs.

    In a segment (start, stop) the surrogate is refitted on `start` samples, and rows `start` to
    `stop − 1` are then sampled. With batches, each segment is one batch.
    """

    capacity: int
    segments: tuple[tuple[int, int], ...]
    cuts: tuple[int, ...]  # for `Data.cuts`

    @property
    def lengths(self) -> list[int]:
        """How many sample counts each segment is scored at."""
        return [max(1, stop - start) for start, stop in self.segments]

    @property
    def longest(self) -> int:
        return max(self.lengths)


@dataclass(frozen=True)
class Plan:
    """A protocol applied to a dimension and a budget."""

    initial: int
    budget: int
    candidates: int
    test_points: int
    refit_growth: float
    batch: int = 1
    design: str = "lhs"

    @classmethod
    def of(
        cls,
        dim: int,
        protocol: str | Protocol,
        budget: int | None,
        initial: int | None,
        batch: int = 1,
        design: str = "lhs",
    ) -> Self:
        protocol, initial = get(protocol), _initial_size(design, initial, dim)
        if budget is None:
            budget = default_budget(dim)
        if whole_number("budget", budget, 1) < initial:
            raise InputError(
                f"The budget of {budget} is below the initial design of {initial} samples; "
                "raise the budget or lower `initial`."
            )
        if budget > MAX_BUDGET:
            raise InputError(f"The budget is {budget}; give at most {MAX_BUDGET}.")
        candidates = protocol.candidates + protocol.candidates_per_input * dim
        candidates = min(candidates, max(80_000, protocol.candidates))
        if whole_number("batch", batch, 1) > candidates:
            raise InputError(f"batch is {batch}; give at most the {candidates} candidates.")
        effort = candidates, protocol.test_points, protocol.refit_growth
        return cls(initial, int(budget), *effort, int(batch), design)

    @property
    def counts(self) -> range:
        """The sample counts at which the error is measured."""
        return range(self.initial, self.budget + 1)

    @property
    def conditions(self) -> bool:
        """Whether any sample is taken in without a refit."""
        return self.refit_growth > 0 or self.batch > 1

    def stages(self) -> list[Stage]:
        """The run's stages. The last segment is the final fit, and samples nothing."""
        capacities = [_whole_vectors(self.budget)]
        while capacities[0] > _FIRST_CAPACITY:
            capacities.insert(0, _whole_vectors(capacities[0] / 2))

        segments: dict[int, list[tuple[int, int]]] = {}
        start = self.initial
        while start < self.budget:
            length = self.batch if self.batch > 1 else max(1, round(start * self.refit_growth))
            stop = min(start + length, self.budget)
            capacity = next(size for size in capacities if size >= stop)
            segments.setdefault(capacity, []).append((start, stop))
            start = stop
        segments.setdefault(capacities[-1], []).append((self.budget, self.budget))
        return [
            Stage(capacity, tuple(spans), self._cuts(capacity, spans[0][1]))
            for capacity, spans in segments.items()
        ]

    def _cuts(self, capacity: int, fewest: int) -> tuple[int, ...]:
        """Each adds to the compiling. Runs that refit at every step last long enough for more."""
        parts = 4 if self.conditions else 8
        sizes = {_whole_vectors(capacity * part / parts) for part in range(1, parts)}
        return tuple(sorted(size for size in sizes if fewest <= size < capacity))


def _whole_vectors(rows: float) -> int:
    return 8 * math.ceil(rows / 8)
