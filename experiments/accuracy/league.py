"""Every strategy on `gp`, on the 40 problems of all five papers, with three seeds.

Runs start from five samples per input and end at 100, or at 40 in 1-D. `wmvas_voronoi` takes part
up to its limit of five inputs. Ranks are scaled to run from 0, the best, to 1.
"""

import itertools

import jax
import pandas as pd

import jaxsample as js
from experiments.common import Experiment, paired
from jaxsample import catalog
from jaxsample.strategies import Context, Strategy

PROBLEMS = list(dict.fromkeys([*catalog.PROBLEM_GROUPS["guess26"], *catalog.FIXED_PROBLEMS]))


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
        tables.append(experiment.sweep("league", problems, strategies, "gp", 3, **sizes).runs)
    runs = pd.concat(tables, ignore_index=True)
    contests = runs.groupby(["problem", "seed"])["r2_area"]
    runs["rank"] = (contests.rank(ascending=False, na_option="bottom") - 1) / (
        contests.transform("size") - 1
    )
    table = runs.groupby("strategy").agg(
        rank=("rank", "mean"),
        r2_best=("r2_best", "mean"),
        r2_area=("r2_area", "mean"),
        runs=("status", "size"),
        failed=("status", lambda status: sum(status != "ok")),
    )
    experiment.save(
        "league", table.reset_index().merge(paired(runs, "guess")).sort_values("rank"), show=True
    )
    areas = runs.pivot_table("r2_area", "problem", "strategy", sort=False)
    experiment.save("league_areas", areas.round(3).reset_index())


if __name__ == "__main__":
    main()
