"""Cutting the missing runs of a sweep into blocks, each of which is stored as one chunk."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from jaxsample.errors import InputError
from jaxsample.numerics.hardware import Hardware
from jaxsample.problems import Problem
from jaxsample.protocols import Plan

RUNS_PER_LANE = 10  # a small chunk loses little when it is interrupted

_FIT_MATRICES = 8
_FEWEST_LANES = 16  # idle ones cost an accelerator little, and a new number is compiled anew


@dataclass(frozen=True)
class Costs:
    """What lockstep costs and saves on a CPU, as `experiments/speed/lanes.py` measures it."""

    lanes: int = 16  # more gain nothing
    compiling: float = 5.0  # seconds, more than for runs in turn
    saved_per_sample: float = 1.5e-3  # seconds of calls from Python, and of padding
    most_saved: float = 0.05  # for a run; a longer one has more to copy between its phases
    most_covariances: int = 144 * 2048  # of samples and candidates; with more, nothing is saved

    def pays(self, plan: Plan, runs: int) -> bool:
        saved = min((plan.budget - plan.initial) * self.saved_per_sample, self.most_saved)
        is_small = plan.budget * plan.candidates <= self.most_covariances
        return is_small and runs * saved > self.compiling


@dataclass(frozen=True)
class Block:
    strategies: tuple[str, ...]
    seeds: tuple[int, ...]

    @property
    def size(self) -> int:
        return len(self.strategies) * len(self.seeds)


def lanes_per_device(plan: Plan, dim: int, hardware: Hardware) -> int:
    """How many runs a device can hold at once, judged by an exact GP's arrays."""
    cached = plan.budget if plan.conditions else 0
    floats = plan.budget**2 + plan.candidates * (cached + 4 * dim) + plan.test_points * dim
    # Every lane has its temporaries at once: those of a fit, and a tile of kernel values.
    floats += _FIT_MATRICES * plan.budget**2 + 4 * hardware.tile * plan.budget
    return max(1, hardware.memory // 4 // (8 * floats))


def width(plan: Plan, problem: Problem, runs: int, asked: int | None, hardware: Hardware) -> int:
    """How many of some runs that could share a program advance at once."""
    most = lanes_per_device(plan, problem.dim, hardware)
    each = math.ceil(min(runs, asked or runs) / hardware.devices)
    if asked is not None:
        if each > most:
            raise InputError(
                f"lanes is {asked}, and the memory holds {most * hardware.devices} runs of "
                f'{problem.name!r}; give fewer, or "auto".'
            )
        return 1 if asked == 1 else each * hardware.devices
    if hardware.on_cpu:
        wanted = Costs().lanes if problem.traceable and Costs().pays(plan, each) else 1
    else:
        wanted = max(_FEWEST_LANES, 1 << (each - 1).bit_length())
    return hardware.devices * min(wanted, most)


def fitting(lanes: int, plan: Plan, dim: int, hardware: Hardware) -> int:
    """About so many lanes, on devices that may not be those that they were chosen for."""
    each = math.ceil(lanes / hardware.devices)
    each = each if hardware.on_cpu else min(each, lanes_per_device(plan, dim, hardware))
    return 1 if lanes == 1 else each * hardware.devices


def blocks(
    runs: Iterable[tuple[str, int]], runs_per_lane: int, width: int, fewest_parts: int = 1
) -> Iterator[Block]:
    """Blocks that cover exactly these (strategy, seed) pairs, with the strategies in parts."""
    strategies_of: dict[int, list[str]] = {}
    for strategy, seed in runs:
        strategies_of.setdefault(seed, []).append(strategy)
    seeds_missing: dict[tuple[str, ...], list[int]] = {}
    for seed, strategies in strategies_of.items():
        seeds_missing.setdefault(tuple(strategies), []).append(seed)

    for missing, seeds in seeds_missing.items():
        most = runs_per_lane * width
        parts = max(fewest_parts, math.ceil(len(missing) / (most // min(width, len(seeds)))))
        for names in _batches(missing, math.ceil(len(missing) / parts)):
            for batch in _batches(seeds, max(1, runs_per_lane // len(names)) * width):
                yield Block(names, batch)


def _batches(items: Sequence, size: int) -> list[tuple]:
    return [tuple(items[start : start + size]) for start in range(0, len(items), size)]
