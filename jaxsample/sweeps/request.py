"""What a sweep was asked for, with names resolved and values checked."""

import functools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsample import catalog, phases, problems, protocols, strategies, surrogates
from jaxsample.errors import InputError, whole_number
from jaxsample.io.programs.program import Program
from jaxsample.numerics import hardware
from jaxsample.problems import Problem
from jaxsample.protocols import Plan, Protocol
from jaxsample.strategies import Strategy
from jaxsample.surrogates import Surrogate
from jaxsample.sweeps import settings, sharding
from jaxsample.sweeps.results import revisions
from jaxsample.sweeps.results.store import RunId

_MAX_SEEDS = 1_000_000
_PROBES = 4


@dataclass(frozen=True)
class Request:
    problems: dict[str, Problem]
    strategies: dict[str, Strategy]
    surrogate: Surrogate
    seeds: dict[str, list[int]]  # of each problem
    protocol: Protocol
    plans: dict[str, Plan]

    @classmethod
    def of(
        cls,
        problem_list: Any,
        strategy_list: Any,
        surrogate: str | Surrogate,
        seeds: int | Iterable[int],
        protocol: str | Protocol,
        budget: int | None,
        initial: int | None,
        batch: int,
        design: str,
        shard: str | sharding.Shard | None,
    ) -> Self:
        found = map(problems.get, catalog.expand(problem_list, catalog.PROBLEM_GROUPS))
        named = _by_name("problems", ((problem.name, problem) for problem in found))
        chosen = _by_name("strategies", _labelled(strategy_list)), surrogates.get(surrogate)
        plans = {
            name: Plan.of(problem.dim, protocol, budget, initial, batch, design)
            for name, problem in named.items()
        }
        shares = dict.fromkeys(named, listed := _seeds(seeds))
        if shard is not None:
            costs = {name: sum(plan.counts) for name, plan in plans.items()}
            shares = sharding.share(sharding.parse(shard), costs, listed)
        return cls(named, *chosen, shares, protocols.get(protocol), plans)

    def runs(self, problem: str | None = None) -> Iterator[RunId]:
        for name in self.problems if problem is None else [problem]:
            yield from (
                (name, label, seed) for label in self.strategies for seed in self.seeds[name]
            )

    def revisions(self, labels: Iterable[str] | None = None) -> dict[str, revisions.Revisions]:
        """The revisions that make each strategy's runs, the surrogate's included."""
        return {
            label: revisions.of(self.strategies[label], self.surrogate)
            for label in labels or self.strategies
        }

    def settings(
        self, problem_names: Iterable[str] | None = None, labels: Iterable[str] | None = None
    ) -> settings.Settings:
        """What decides the results: of everything, or of some problems and strategies."""
        precision = jnp.result_type(float).name
        described: settings.Settings = {"precision": precision}
        plan = next(iter(self.plans.values()))
        described |= {"batch": plan.batch, "design": plan.design}
        described |= settings.describe(self.protocol, "protocol")
        described |= settings.describe(self.surrogate, "surrogate")
        for name in problem_names or self.problems:
            facts = {"initial": self.plans[name].initial, "budget": self.plans[name].budget}
            facts |= _fingerprint(self.problems[name], precision)
            described |= {f"problem.{name}.{fact}": value for fact, value in facts.items()}
        for label in labels or self.strategies:
            described |= settings.describe(self.strategies[label], f"strategy.{label}")
        return described


def _labelled(items: Any) -> Iterator[tuple[str, Strategy]]:
    if isinstance(items, Mapping):
        for label, item in items.items():
            if not isinstance(label, str) or not label.strip():
                raise InputError(f"A strategy's name is {label!r}; give a non-empty string.")
            yield label, strategies.get(item)
    else:
        for strategy in map(strategies.get, catalog.expand(items, catalog.STRATEGY_GROUPS)):
            yield settings.label(strategy), strategy


def _by_name(kind: str, pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """A dict without repeats. Two different things may not share a name."""
    named: dict[str, Any] = {}
    for name, item in pairs:
        first = named.setdefault(name, item)
        if first is not item and (
            isinstance(item, Problem) or settings.describe(first, "") != settings.describe(item, "")
        ):
            hint = "rename one" if isinstance(item, Problem) else "name them by the keys of a dict"
            raise InputError(f"Two different {kind} are called {name!r}; {hint}.")
    if not named:
        raise InputError(f"No {kind} were given; name at least one (`jaxsample list` has them).")
    return named


def _seeds(seeds: int | Iterable[int]) -> list[int]:
    if isinstance(seeds, str) or not isinstance(seeds, Iterable):
        if whole_number("seeds", seeds, 1) > _MAX_SEEDS:
            raise InputError(f"seeds is {seeds}; give at most {_MAX_SEEDS:,}.")
        seeds = range(int(seeds))
    listed = list(dict.fromkeys(whole_number("A seed", seed, 0) for seed in seeds))
    if not listed or max(listed) >= 2**31:
        raise InputError(f"seeds is {listed}; give at least one, each below 2^31.")
    return listed


@functools.lru_cache(maxsize=256)
def _fingerprint(problem: Problem, precision: str) -> settings.Settings:
    """A problem's box and a few of its values, which tell when its function has been edited."""
    steps = np.sqrt(np.arange(problem.dim) + 2.5)
    points = np.outer(np.arange(1, _PROBES + 1), steps) % 1
    with hardware.on_the_host():  # this process may be only the parent of those that compute
        values = Program(_probe)(problem, points.astype(precision))
    finite = np.nan_to_num(np.asarray(values, float), posinf=0, neginf=0)
    return {"bounds": problem.bounds.tolist(), "values": finite.tolist()}


def _probe(problem: Problem, points: Array) -> Array:
    return jax.vmap(lambda x: phases.evaluate(problem, problem.key(0), x))(points)
