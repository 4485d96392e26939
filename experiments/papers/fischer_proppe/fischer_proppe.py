"""Fischer and Proppe (2021), Figures 1 to 5: five batches of two on the modified Ishigami.

The paper gives no domain for that function. Its theory is set on the unit square, and so is this.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxsample as js
from experiments.common import Experiment
from experiments.papers.illustration import context_of
from jaxsample.strategies import IMSE, Strategy, Swarm
from jaxsample.surrogates import PCE, Kriging, Surrogate

PROBLEM = js.problems.get("modified_ishigami_unit")
SEEDS, SIDE = 30, 25
GPR = Kriging(js.kernels.SquaredExponential(per_input=True))  # Eqs. 2 to 4
BY_VARIANCE = {"mmse": Swarm("mmse"), "imse": Swarm(IMSE(points_per_input=20)), "random": "random"}
METHODS = {
    "gpr": (GPR, BY_VARIANCE),
    # Their Eq. 3 takes the estimated mean as known. Eq. 4 of Mohammadi et al. has the missing term.
    "gpr_uncertain_mean": (GPR.replace(uncertain_mean=True), BY_VARIANCE),
    "pce": (
        PCE(),
        {"farthest": Swarm("farthest"), "s_optimal": Swarm("s_optimal"), "random": "random"},
    ),
}


@jax.jit
def first_batch(surrogate: Surrogate, strategy: Strategy, data: js.Data) -> tuple[jax.Array, ...]:
    """The scores on a grid before each of two picks, and the picks."""
    key, context = jax.random.key(0), context_of(surrogate, data, js.designs.grid(SIDE, 2))

    def pick(state: tuple, row: jax.Array) -> tuple[tuple, tuple]:
        context, memory = state
        scores, x = strategy.scores(memory, context), strategy.propose(key, memory, context)
        believed = context.observed.with_sample(
            row, x, context.scaling.restore(context.model.mean(x))
        )
        context = context.replace(observed=believed).condition(row)
        return (context, strategy.anticipate(memory, context, row)), (scores, x)

    return jax.lax.scan(pick, (context, strategy.refit(key, None, context)), jnp.array([10, 11]))[1]


def main() -> None:
    experiment, errors, maps, points = Experiment(__doc__), [], {}, []
    for model, (surrogate, strategies) in experiment.some(METHODS.items()):
        result = experiment.sweep(
            f"fischer_{model}",
            PROBLEM,
            strategies,
            surrogate,
            SEEDS,
            initial=10,
            budget=20,
            batch=2,
        )
        for run in result.runs.itertuples():
            trace = result.trace(run.problem, run.strategy, run.seed)
            by_batch = dict(enumerate(trace.relative_mse[::2]))
            errors.append({"model": model, "strategy": run.strategy, "seed": run.seed} | by_batch)

        if model == "gpr_uncertain_mean":
            continue
        with jax.enable_x64(True):
            x = js.designs.latin_hypercube(PROBLEM.key(0), 10, 2)
            data = js.Data.of(x, jax.vmap(PROBLEM)(PROBLEM.from_unit(x)), capacity=12)
            for name in experiment.some(list(strategies)[:2]):
                scores, picks = map(np.asarray, first_batch(surrogate, strategies[name], data))
                maps |= {f"{name} {step}": values for step, values in enumerate(scores)}
                points.append(
                    pd.DataFrame(np.vstack([x, picks]), columns=["x0", "x1"]).assign(strategy=name)
                )
    experiment.save("fischer_errors", table := pd.DataFrame(errors))
    experiment.save("fischer_maps", pd.DataFrame(maps))
    experiment.save("fischer_points", *points)
    print(table.groupby(["model", "strategy"])[table.columns[-1]].agg(["mean", "median", "std"]))


if __name__ == "__main__":
    main()
