"""What a sweep was asked for, with names resolved and values checked."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsample import phases, problems, protocols, sources
from jaxsample.errors import InputError, whole_number
from jaxsample.io.programs import program
from jaxsample.io.programs.program import Program
from jaxsample.io.user_code import methods
from jaxsample.io.user_code.references import UserCode
from jaxsample.numerics import hardware
from jaxsample.problems import Problem
from jaxsample.problems.rows import Rows
from jaxsample.protocols import Plan, Protocol
from jaxsample.strategies import Strategy
from jaxsample.surrogates import Surrogate
from jaxsample.sweeps import naming, settings, sharding
from jaxsample.sweeps.results import revisions
from jaxsample.sweeps.results.store import RunId
from jaxsample.sweeps.settings import Settings

_MAX_SEEDS = 1_000_000
_PROBES = 4

_traced_as: dict[Any, list[str]] = {}  # the fingerprints that the user's code last had here


@dataclass(frozen=True)
class Request:
    problems: dict[str, Problem]
    strategies: dict[str, Strategy]
    surrogate: Surrogate
    seeds: dict[str, list[int]]  # of each problem
    plans: dict[str, Plan]
    code: UserCode
    # Taken once, since a function may change its variables as it runs. The keys are "" and the
    # prefixes, such as "strategy.guess".
    described: dict[str, Settings]

    @classmethod
    def of(
        cls,
        code: UserCode,
        problem_list: Any,
        strategy_list: Any,
        surrogate: str | Surrogate,
        seeds: int | Iterable[int],
        shard: str | sharding.Shard | None,
        protocol: str | Protocol,
        *sizes: Any,
    ) -> Self:
        """`sizes` are the arguments of `sources.plan_for` that follow the protocol."""
        named = naming.problems_of(problem_list, code)
        chosen, model = (
            naming.strategies_of(strategy_list, code),
            methods.surrogate_of(surrogate, code),
        )
        plans = {name: sources.plan_for(each, protocol, *sizes) for name, each in named.items()}
        shares = dict.fromkeys(named, listed := _seeds(seeds))
        if shard is not None:
            costs = {name: sum(plan.counts) for name, plan in plans.items()}
            shares = sharding.share(sharding.parse(shard), costs, listed)

        plan = next(iter(plans.values()))
        common: Settings = {"precision": jnp.result_type(float).name}
        common |= {"batch": plan.batch, "design": plan.design}
        common |= settings.describe(protocols.get(protocol), "protocol")
        described = {"": common, "surrogate": settings.describe(model, "surrogate")}
        for label, strategy in chosen.items():
            described[f"strategy.{label}"] = settings.describe(strategy, f"strategy.{label}")
        for name, problem in named.items():
            described[f"problem.{name}"] = _of_problem(problem, plans[name], f"problem.{name}")
        request = cls(named, chosen, model, shares, plans, code, described)
        request.drop_stale_programs()
        for name, problem in named.items():
            described[f"problem.{name}"][f"problem.{name}.values"] = _values(problem, plans[name])
        return request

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

    def settings(self, problem_names: Iterable[str], labels: Iterable[str]) -> Settings:
        """What decides the results of some problems and strategies."""
        parts = ["", "surrogate", *(f"problem.{name}" for name in problem_names)]
        parts += [f"strategy.{label}" for label in labels]
        return {name: value for part in parts for name, value in self.described[part].items()}

    def drop_stale_programs(self) -> None:
        """A program holds a function as it was traced, whatever a notebook has changed since."""
        parts: dict[str, Any] = {"surrogate": self.surrogate}
        parts |= {f"strategy.{label}": each for label, each in self.strategies.items()}
        parts |= {f"problem.{name}": each for name, each in self.problems.items() if each.traceable}
        for part, thing in parts.items():
            described = self.described[part]
            if now := [v for name, v in described.items() if name.endswith(".fingerprint")]:
                key = thing if isinstance(thing, Problem) else jax.tree.structure(thing)
                if _traced_as.setdefault(key, now) != now:
                    _traced_as[key] = now
                    program.forget()


def _seeds(seeds: int | Iterable[int]) -> list[int]:
    if isinstance(seeds, str) or not isinstance(seeds, Iterable):
        if whole_number("seeds", seeds, 1) > _MAX_SEEDS:
            raise InputError(f"seeds is {seeds}; give at most {_MAX_SEEDS:,}.")
        seeds = range(int(seeds))
    listed = list(dict.fromkeys(whole_number("A seed", seed, 0) for seed in seeds))
    if not listed or max(listed) >= 2**31:
        raise InputError(f"seeds is {listed}; give at least one, each below 2^31.")
    return listed


def _of_problem(problem: Problem, plan: Plan, prefix: str) -> Settings:
    facts: Settings = {"initial": plan.initial, "budget": plan.budget}
    facts |= {"test_points": plan.test_points, "bounds": problem.bounds.tolist()}
    described = {f"{prefix}.{fact}": value for fact, value in facts.items()}
    if isinstance(problem, Rows) or problems.is_built_in(problem):
        return described
    if problem.version is not None:
        return described | {f"{prefix}.fingerprint": f"version {problem.version}"}
    return described | settings.of_code(problem, prefix)


def _values(problem: Problem, plan: Plan) -> Any:
    """A few of a problem's values, which tell of changes that its code does not show."""
    if isinstance(problem, Rows):
        content = np.c_[problem.x, problem.y, problem.split(plan.test_points)] + 0.0
        return f"a table, {hashlib.sha256(content.astype('<f8').tobytes()).hexdigest()[:16]}"
    if not problem.traceable:
        return "on the host"
    steps = np.sqrt(np.arange(problem.dim) + 2.5)
    points = np.outer(np.arange(1, _PROBES + 1), steps) % 1
    with hardware.on_the_host():  # this process may be only the parent of those that compute
        values = Program(_probe)(problem, points.astype(jnp.result_type(float)))
    return np.nan_to_num(np.asarray(values, float), posinf=0, neginf=0).tolist()


def _probe(problem: Problem, points: Array) -> Array:
    return jax.vmap(lambda x: phases.evaluate(problem, problem.key(0), x))(points)
