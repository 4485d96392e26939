"""Every strategy on `gp`, on the 40 problems of all five papers, with ten seeds.

Runs start from five samples per input and end at 100, or at 40 in 1-D. `wmvas_voronoi` takes part
up to its limit of five inputs, and so has no rank.
"""

import itertools

import jax
import pandas as pd
from scipy import stats

import jaxsample as js
from experiments.common import Experiment, paired
from jaxsample import catalog
from jaxsample.strategies import Context, Strategy

_VARIANTS = ("shekel_five", "modified_ishigami_unit")  # of problems that take part already
PROBLEMS = [
    name
    for name in dict.fromkeys([*catalog.PROBLEM_GROUPS["guess26"], *catalog.FIXED_PROBLEMS])
    if not name.startswith(_VARIANTS)
]
SEEDS = 10


class OnPolynomials(Strategy):
    """A strategy that chooses with a polynomial chaos of its own, whatever surrogate is scored."""

    strategy: Strategy

    def refit(self, key: jax.Array, memory: None, context: Context) -> Context:
        pce, data = js.surrogates.PCE(), context.data
        params = pce.fit(key, pce.init(key, data), data)
        return Context.of(pce, params, context.observed, context.scaling, context.points)

    def condition(self, memory: Context, context: Context, index: jax.Array) -> Context:
        return memory.replace(observed=context.observed).condition(index)

    def retain(self, memory: Context) -> None:
        return None

    def propose(self, key: jax.Array, memory: Context, context: Context) -> jax.Array:
        return self.strategy.propose(key, None, memory)


def dim_of(name: str) -> int:
    return js.problems.get(name).dim


def standings(runs: pd.DataFrame) -> pd.DataFrame:
    """Mean scores and ranks, and each strategy's lead over GUESS with two 95% intervals.

    The one over seeds is about these problems, and the one over problems about others like them.
    Ranks are by a problem's mean over the seeds, since only problems are independent.
    """
    table = runs.groupby("strategy").agg(
        r2_best=("r2_best", "mean"),
        r2_area=("r2_area", "mean"),
        runs=("status", "size"),
        failed=("status", lambda status: sum(status != "ok")),
    )
    areas = runs.pivot_table("r2_area", "problem", "strategy")
    complete, leads = areas.dropna(axis=1), areas.sub(areas["guess"], axis=0)
    table["rank"] = complete.rank(axis=1, ascending=False).mean()
    table["critical_difference"] = critical_difference(*complete.shape)
    table["lead_95_problems"] = stats.t.ppf(0.975, leads.count() - 1) * leads.sem()
    return table.reset_index().merge(paired(runs, "guess")).sort_values("rank")


def critical_difference(problems: int, strategies: int) -> float:
    """Nemenyi's: with no true differences, any two mean ranks are this far apart 5% of the time."""
    spread = stats.studentized_range.ppf(0.95, strategies, float("inf"))
    return spread * (strategies * (strategies + 1) / (12 * problems)) ** 0.5


def main() -> None:
    experiment, tables = Experiment(__doc__), []
    for dim, problems in experiment.some(
        (d, list(p)) for d, p in itertools.groupby(sorted(PROBLEMS, key=dim_of), dim_of)
    ):
        strategies = {name: js.strategies.get(name) for name in catalog.STRATEGIES}
        strategies = {
            name: OnPolynomials(strategy) if "basis" in strategy.needs else strategy
            for name, strategy in strategies.items()
            if dim <= strategy.max_dim
        }
        sizes = {"initial": 5 * dim, "budget": 40 if dim == 1 else 100}
        tables.append(experiment.sweep("league", problems, strategies, "gp", SEEDS, **sizes).runs)
    runs = pd.concat(tables, ignore_index=True)
    experiment.save("league", standings(runs), show=True)
    areas = runs.pivot_table("r2_area", "problem", "strategy", sort=False)
    experiment.save("league_areas", areas.round(3).reset_index())


if __name__ == "__main__":
    main()
