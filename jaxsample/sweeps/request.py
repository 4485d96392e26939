"""What a sweep was asked for, with names resolved and values checked."""

import hashlib
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsample import metrics, phases, problems, protocols, sources
from jaxsample.errors import InputError, whole_number
from jaxsample.io.programs import program
from jaxsample.io.programs.program import Program
from jaxsample.io.user_code.references import UserCode
from jaxsample.numerics import hardware
from jaxsample.problems import Problem
from jaxsample.problems.rows import Rows
from jaxsample.protocols import Plan, Protocol
from jaxsample.strategies import Strategy
from jaxsample.surrogates import Surrogate
from jaxsample.sweeps import factors, memory, naming, settings, sharding
from jaxsample.sweeps.factors import Case, Levels, Run
from jaxsample.sweeps.results import revisions
from jaxsample.sweeps.settings import Settings

_PROBES = 4
_BYTES_PER_RUN = 1500  # besides its arrays: its row of the table, and its place in the indices

_traced_as: dict[Any, list[str]] = {}  # the fingerprints that the user's code last had here


@dataclass(frozen=True)
class Request:
    problems: dict[str, Problem]
    strategies: dict[str, Strategy]
    surrogates: dict[str, Surrogate]
    noises: dict[float | str, float]  # by level
    metrics: dict[str, metrics.Metric]
    designs: dict[str, Any]  # of each problem, on the unit cube; None for one that is drawn
    listed: tuple[str, ...]  # the factors that were given as a list or a dict
    plans: dict[Case, Plan]
    seeds: dict[Case, Sequence[int]]
    code: UserCode
    # Taken once, since a function may change its variables as it runs. The keys are "" and
    # prefixes such as "strategy.guess"; but a surrogate's settings start with "surrogate" alone.
    described: dict[str, Settings]

    @classmethod
    def of(
        cls,
        code: UserCode,
        problem_list: Any,
        strategy_list: Any,
        *,
        surrogate: Any = "gp",
        initial: Any = None,
        batch: Any = 1,
        noise: Any = 0,
        metrics: Any = (),
        seeds: int | Iterable[int] = 1,
        shard: str | sharding.Shard | None = None,
        protocol: str | Protocol = "fast",
        **sizes: Any,
    ) -> Self:
        """`sizes` are the other arguments of `sources.plan_for`."""
        named = naming.problems_of(problem_list, code)
        chosen, models = (
            naming.strategies_of(strategy_list, code),
            naming.surrogates_of(surrogate, code),
        )
        measured = naming.metrics_of(metrics, code)
        noises = {key or share: share for key, share in factors.named("noise", noise)}
        initials, batches = factors.named("initial", initial), factors.named("batch", batch)
        plans = {}
        for name, problem in named.items():
            own = _plans(problem, protocol, initials, batches, sizes)
            for surrogate_name, (size, step), level in itertools.product(models, own, noises):
                plans[Case(name, Levels(surrogate_name, size, step, level))] = own[size, step]

        part = sharding.parse("1/1" if shard is None else shard)
        seeds = seeds if isinstance(seeds, Sized) or not isinstance(seeds, Iterable) else [*seeds]
        _check_size(named, plans, len(chosen), _count(seeds) / part[1], len(measured))
        costs = {case: sum(plan.counts) for case, plan in plans.items()}
        shares = sharding.share(part, costs, _seeds(seeds))

        common: Settings = {"precision": jnp.result_type(float).name}
        design = sizes.get("design", "lhs")
        common |= settings.describe(
            design if isinstance(design, str) else np.array(design), "design"
        )
        described = {"": common | settings.describe(protocols.get(protocol), "protocol")}
        for label, model in models.items():
            described[f"surrogate.{label}"] = settings.describe(model, "surrogate")
        for label, strategy in chosen.items():
            described[f"strategy.{label}"] = settings.describe(strategy, f"strategy.{label}")
        for label, metric in measured.items():
            described[f"metric.{label}"] = _of_metric(metric, f"metric.{label}")
        any_plan = {case.problem: plan for case, plan in plans.items()}
        for name, problem in named.items():
            described[f"problem.{name}"] = _of_problem(problem, any_plan[name], f"problem.{name}")

        given = zip(factors.FACTORS, (surrogate, initial, batch, noise), strict=True)
        listed = tuple(factor for factor, values in given if factors.is_factor(values))
        methods = named, chosen, models, noises, measured
        designs = {name: sources.given_design(each, design) for name, each in named.items()}
        request = cls(*methods, designs, listed, plans, shares, code, described)
        request.drop_stale_programs()
        for name, problem in named.items():
            problems.warn_if_random(problem)
            values = _values(problem, any_plan[name])
            described[f"problem.{name}"][f"problem.{name}.values"] = values
        return request

    def runs(self, case: Case | None = None) -> Iterator[Run]:
        for each in self.plans if case is None else [case]:
            pairs = itertools.product(self.strategies, self.seeds[each])
            yield from (Run(each.problem, label, seed, each.levels) for label, seed in pairs)

    def revisions(self, surrogate: str, labels: Iterable[str]) -> dict[str, revisions.Revisions]:
        """The revisions that make each strategy's runs, the surrogate's included."""
        model = self.surrogates[surrogate]
        return {label: revisions.of(self.strategies[label], model) for label in labels}

    def settings(self, case: Case, labels: Iterable[str]) -> Settings:
        """What decides the results of some strategies."""
        parts = ["", f"surrogate.{case.levels.surrogate}", f"problem.{case.problem}"]
        parts += [f"strategy.{label}" for label in labels]
        parts += [f"metric.{label}" for label in self.metrics]
        plan = self.plans[case]
        own = {"batch": plan.batch, "noise": self.noises[case.levels.noise]}
        own[f"problem.{case.problem}.initial"] = plan.initial
        return own | {name: value for part in parts for name, value in self.described[part].items()}

    def every_setting(self) -> Settings:
        """Those of all its runs, under `qualified` names."""
        found = {
            k: v
            for label in self.strategies
            for k, v in self.described[f"strategy.{label}"].items()
        }
        for case in self.plans:
            found |= factors.qualified(self.settings(case, ()), case)
        return found

    def drop_stale_programs(self) -> None:
        """A program holds a function as it was traced, whatever a notebook has changed since."""
        traced = {name: each for name, each in self.problems.items() if each.traceable}
        kinds: dict[str, Mapping[str, Any]] = {"problem": traced, "metric": self.metrics}
        kinds |= {"surrogate": self.surrogates, "strategy": self.strategies}
        for kind, things in kinds.items():
            for label, thing in things.items():
                described = self.described[f"{kind}.{label}"]
                if now := [v for name, v in described.items() if name.endswith(".fingerprint")]:
                    key = thing if kind in ("problem", "metric") else jax.tree.structure(thing)
                    if _traced_as.setdefault(key, now) != now:
                        _traced_as[key] = now
                        program.forget()


def _plans(
    problem: Problem, protocol: str | Protocol, initials: list, batches: list, sizes: dict[str, Any]
) -> dict[tuple[Any, Any], Plan]:
    """By their levels. They have one budget, though a table's default follows the initial size."""

    def plan(initial: int | None, batch: int, **changes: Any) -> Plan:
        given = {"budget": None, "design": "lhs", **sizes, **changes}
        return sources.plan_for(problem, protocol, initial=initial, batch=batch, **given)

    plans = {}
    for (key, initial), (name, batch) in itertools.product(initials, batches):
        own = plan(initial, batch)
        plans[key or own.initial, name or batch] = own
    budget = max(own.budget for own in plans.values())
    return {
        pair: own if own.budget == budget else plan(own.initial, own.batch, budget=budget)
        for pair, own in plans.items()
    }


def _count(seeds: Any) -> int:
    is_listed = isinstance(seeds, Sized) and not isinstance(seeds, str)
    return len(seeds) if is_listed else whole_number("seeds", seeds, 1)


def _seeds(seeds: Any) -> Sequence[int]:
    if not isinstance(seeds, Iterable):
        seeds = range(min(int(seeds), 2**31 + 1))
    if not (isinstance(seeds, range) and seeds.step > 0 and seeds.start >= 0):
        seeds = list(dict.fromkeys(whole_number("A seed", seed, 0) for seed in seeds))
    if not seeds or (seeds[-1] if isinstance(seeds, range) else max(seeds)) >= 2**31:
        raise InputError(f"seeds is {seeds!r:.60}; give at least one, each below 2^31.")
    return seeds


def _check_size(
    named: Mapping[str, Problem], plans: Mapping[Case, Plan], rivals: int, seeds: float, more: int
) -> None:
    """A result holds every run. `more` is how many metrics there are besides the usual ones."""
    curves, width = len(metrics.ALWAYS) + more, jnp.result_type(float).itemsize
    numbers = sum(
        plan.budget * (named[case.problem].dim + 1) + len(plan.counts) * curves
        for case, plan in plans.items()
    )
    needed = rivals * seeds * (numbers * width + len(plans) * _BYTES_PER_RUN)
    if needed > (usable := memory.usable_memory()):
        raise InputError(
            f"This grid has {round(rivals * seeds * len(plans)):,} runs, whose results would take "
            f"{needed / 2**30:,.1f} GiB, and there are {usable / 2**30:.1f} GiB of memory; give "
            "fewer seeds, problems, strategies or levels, or split it with shard (--shard)."
        )


def _of_metric(metric: metrics.Metric, prefix: str) -> Settings:
    if any(metric is own for own in metrics.BUILT_IN.values()):
        return {prefix: metric.__name__}
    return settings.describe(metric, prefix)


def _of_problem(problem: Problem, plan: Plan, prefix: str) -> Settings:
    facts: Settings = {"budget": plan.budget, "test_points": plan.test_points}
    facts["bounds"] = problem.bounds.tolist()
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
