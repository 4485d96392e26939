"""Splitting a sweep among the tasks of a job array."""

import re
from collections.abc import Mapping, Sequence
from typing import TypeVar

from jaxsample.errors import InputError

Shard = tuple[int, int]
K = TypeVar("K")


def parse(shard: str | Shard) -> Shard:
    """The index from 0, and n. As 0/n is n/n, 0 to n − 1 and 1 to n each cover the whole sweep."""
    text = "/".join(map(str, shard)) if isinstance(shard, tuple | list) else str(shard)
    found = re.fullmatch(r"([0-9]{1,9})/([1-9][0-9]{0,8})", text.strip())
    if not found or int(found[1]) > int(found[2]):
        raise InputError(f"shard is {shard!r}; give i/n with i from 1 to n, as in 3/8.")
    return (int(found[1]) - 1) % int(found[2]), int(found[2])


def share(shard: Shard, costs: Mapping[K, int], seeds: Sequence[int]) -> dict[K, Sequence[int]]:
    """Each case's seeds in a shard. Shards cost about the same, and span few problems."""
    (index, count), whole, done = shard, len(seeds) * sum(costs.values()), 0
    mine = {}
    for case, cost in costs.items():
        # A run belongs to the shard in which the middle of its cost falls.
        ends = (2 * whole * part - count * (2 * done + cost) for part in (index, index + 1))
        first, last = (max(0, -(-end // (2 * count * cost))) for end in ends)
        mine[case] = seeds[first:last]
        done += cost * len(seeds)
    return mine
