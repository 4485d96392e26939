"""Splitting a sweep among the tasks of a job array."""

import re
from collections.abc import Mapping, Sequence

from jaxsample.errors import InputError

Shard = tuple[int, int]


def parse(shard: str | Shard) -> Shard:
    """The index from 0, and n. As 0/n is n/n, 0 to n − 1 and 1 to n each cover the whole sweep."""
    text = "/".join(map(str, shard)) if isinstance(shard, tuple | list) else str(shard)
    found = re.fullmatch(r"([0-9]{1,9})/([1-9][0-9]{0,8})", text.strip())
    if not found or int(found[1]) > int(found[2]):
        raise InputError(f"shard is {shard!r}; give i/n with i from 1 to n, as in 3/8.")
    return (int(found[1]) - 1) % int(found[2]), int(found[2])


def share(shard: Shard, costs: Mapping[str, int], seeds: Sequence[int]) -> dict[str, list[int]]:
    """Each problem's seeds in a shard. Shards cost about the same, and span few problems."""
    (index, count), whole, done = shard, len(seeds) * sum(costs.values()), 0
    mine: dict[str, list[int]] = {name: [] for name in costs}
    for name, cost in costs.items():
        for seed in seeds:
            if (2 * done + cost) * count // (2 * whole) == index:
                mine[name].append(seed)
            done += cost
    return mine
