"""Cutting the missing runs of a sweep into blocks, each of which is stored as one chunk."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from jaxsample.numerics.hardware import Hardware
from jaxsample.protocols import Plan

RUNS_PER_LANE = 10  # a small chunk loses little when it is interrupted

_FIT_MATRICES = 8
_FEWEST_LANES = 16  # idle ones cost an accelerator little, and a new number is compiled anew


@dataclass(frozen=True)
class Block:
    strategies: tuple[str, ...]
    seeds: tuple[int, ...]

    @property
    def size(self) -> int:
        return len(self.strategies) * len(self.seeds)


def lanes_per_device(plan: Plan, dim: int, hardware: Hardware) -> int:
    """How many runs an accelerator can hold at once, judged by an exact GP's arrays."""
    cached = plan.budget if plan.conditions else 0
    floats = plan.budget**2 + plan.candidates * (cached + 4 * dim) + plan.test_points * dim
    # Every lane has its temporaries at once: those of a fit, and a tile of kernel values.
    floats += _FIT_MATRICES * plan.budget**2 + 4 * hardware.tile * plan.budget
    return max(1, hardware.memory // 4 // (8 * floats))


def width(plan: Plan, dim: int, seeds: int, hardware: Hardware) -> int:
    """How many seeds advance at once: one on each CPU device, and on accelerators a power of 2."""
    if hardware.on_cpu:
        return hardware.devices
    wanted = max(_FEWEST_LANES, 1 << (math.ceil(seeds / hardware.devices) - 1).bit_length())
    return hardware.devices * min(wanted, lanes_per_device(plan, dim, hardware))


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
        parts = max(fewest_parts, math.ceil(len(missing) / runs_per_lane))
        for names in _batches(missing, math.ceil(len(missing) / parts)):
            for batch in _batches(seeds, runs_per_lane // len(names) * width):
                yield Block(names, batch)


def _batches(items: Sequence, size: int) -> list[tuple]:
    return [tuple(items[start : start + size]) for start in range(0, len(items), size)]
