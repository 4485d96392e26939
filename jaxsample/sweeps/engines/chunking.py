"""Cutting the missing runs of a sweep into blocks that fit in memory."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from jaxsample.numerics.hardware import Hardware
from jaxsample.protocols import Plan

_FIT_MATRICES = 8
_BYTES_PER_CPU_DEVICE = 256 * 2**20  # of the runs' state; temporaries need about as much again
# A CPU gains nothing from more lanes, and a small chunk loses little when it is interrupted.
_LANES_PER_CPU_DEVICE = 10


@dataclass(frozen=True)
class Block:
    """Runs that advance together. `width` pads the seeds, so that blocks share programs."""

    strategies: tuple[str, ...]
    seeds: tuple[int, ...]
    width: int

    @property
    def size(self) -> int:
        return len(self.strategies) * len(self.seeds)

    @property
    def padded_seeds(self) -> tuple[int, ...]:
        return self.seeds + self.seeds[-1:] * (self.width - len(self.seeds))


def lanes_per_device(plan: Plan, dim: int, hardware: Hardware) -> int:
    """How many runs a device holds at once, judged by an exact GP's arrays."""
    cached = plan.budget if plan.conditions else 0
    floats = plan.budget**2 + plan.candidates * (cached + 4 * dim) + plan.test_points * dim
    if hardware.on_cpu:
        return max(1, min(_BYTES_PER_CPU_DEVICE // (8 * floats), _LANES_PER_CPU_DEVICE))
    # Every lane has its temporaries at once: those of a fit, and a tile of kernel values.
    floats += _FIT_MATRICES * plan.budget**2 + 4 * hardware.tile * plan.budget
    return max(1, hardware.memory // 4 // (8 * floats))


def blocks(runs: Iterable[tuple[str, int]], lanes: int, devices: int) -> Iterator[Block]:
    """Blocks that cover exactly these (strategy, seed) pairs."""
    strategies_of: dict[int, list[str]] = {}
    for strategy, seed in runs:
        strategies_of.setdefault(seed, []).append(strategy)
    seeds_missing: dict[tuple[str, ...], list[int]] = {}
    for seed, strategies in strategies_of.items():
        seeds_missing.setdefault(tuple(strategies), []).append(seed)

    for missing, their_seeds in seeds_missing.items():
        for names in _batches(missing, math.ceil(len(missing) / math.ceil(len(missing) / lanes))):
            rounds = math.ceil(len(their_seeds) / devices)
            # The fewest seeds in all, padding included; of equals, the widest blocks.
            depths = range(min(lanes // len(names), rounds), 0, -1)
            depth = min(depths[: len(depths) // 2 + 1], key=lambda d: d * math.ceil(rounds / d))
            for batch in _batches(their_seeds, depth * devices):
                yield Block(names, batch, depth * devices)


def _batches(items: Sequence, size: int) -> list[tuple]:
    return [tuple(items[start : start + size]) for start in range(0, len(items), size)]
