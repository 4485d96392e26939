"""Mohammadi et al., Figures 3, 7 and 10: where criteria sample, with and without repulsion."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import jaxsample as js
from experiments.common import Experiment, designs
from experiments.papers.es_loo.es_loo import sweep
from jaxsample.numerics.arrays import tiled
from jaxsample.strategies import EIGF, ESLOO, MMSE, Context, Continuous, Criterion
from jaxsample.strategies.base import Landscape, from_logarithms
from jaxsample.strategies.improvement import log_expected_improvement
from jaxsample.strategies.repulsion import log_repulsion

NEAR_A_FACE = 0.02


class Unrepelled(ESLOO):
    """The expected improvement alone."""

    def landscape(self, memory: object, context: Context) -> Landscape:
        def log_score(x: jax.Array) -> jax.Array:
            mean, variance = memory.model.predict(x)
            return log_expected_improvement(mean - memory.highest, variance)

        return log_score

    def scores(self, memory: object, context: Context) -> jax.Array:
        return from_logarithms(tiled(self.landscape(memory, context), context.points), context)


class Repelled(Continuous):
    """Unlike `+repulsion`, it takes the GP's own correlation, and climbs as the criterion does."""

    criterion: Criterion
    refine = True

    def landscape(self, memory: None, context: Context) -> Landscape:
        score, data = self.criterion.landscape(memory, context), context.data
        kernel = context.model.params.hyper.kernel
        return lambda x: jnp.log(score(x)) + log_repulsion(kernel, x, data.x.T, data.mask)

    scores = Unrepelled.scores


def spikes(x: jax.Array) -> jax.Array:
    """The paper gives their places, but not their width."""
    return sum(jnp.exp(-jnp.sum((x - centre) ** 2) / (2 * 0.07**2)) for centre in (1 / 3, 2 / 3))


def habits(result: js.SweepResult) -> pd.DataFrame:
    """Medians over the seeds: the error, the share of chosen points at a face, and their gaps."""
    rows = []
    for run in result.runs.itertuples():
        trace = result.trace(run.problem, run.strategy, run.seed)
        chosen = trace.x[trace.counts[0] :]
        rows.append(
            {
                "problem": run.problem,
                "strategy": run.strategy,
                "rmse": run.rmse_final,
                "at_a_face": np.mean(abs(chosen - 0.5).max(axis=1) > 0.5 - NEAR_A_FACE),
                "gap": np.quantile(KDTree(trace.x).query(chosen, 2)[0][:, 1], 0.25),
            }
        )
    return pd.DataFrame(rows).groupby(["problem", "strategy"], sort=False).median().reset_index()


def main() -> None:
    experiment = Experiment(__doc__)
    plain = {name: name for name in ("es_loo", "mmse", "eigf", "mice")}
    repelled = {"mmse, repelled": Repelled(MMSE()), "eigf, repelled": Repelled(EIGF())}
    cases = [
        ("franke", {"es_loo": "es_loo", "es_loo, unrepelled": Unrepelled()}),
        (js.Problem("spikes", spikes, [(0, 1)] * 2), plain | repelled),
    ]
    results = [sweep(experiment, *case) for case in experiment.some(cases)]
    experiment.save("es_loo_designs", *map(designs, results))
    experiment.save("es_loo_habits", *map(habits, results), show=True)


if __name__ == "__main__":
    main()
