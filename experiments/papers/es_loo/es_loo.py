"""Mohammadi et al., Figures 7 to 9: ES-LOO's designs, and its errors on six problems.

From 3 to 30 samples per input, with ordinary kriging on a Matérn 3/2 kernel, over ten seeds.
"""

import jax
import jax.numpy as jnp
import pandas as pd

import jaxsample as js
from experiments.common import Experiment, curves, designs

PROBLEMS = [["franke"], ["hartmann3"], ["friedman"], ["gramacy_lee6", "otl_circuit"], ["piston"]]
RIVALS = "es_loo,mmse,eigf,mice,lhs"


class ESLOOAtCandidates(js.strategies.ESLOO):
    refine = False


class MMSEAtCandidates(js.strategies.MMSE):
    refine = False


# A climb ends on a face of the box, where no candidate lies. These tell what that costs.
UNCLIMBED = {"es_loo, no climb": ESLOOAtCandidates(), "mmse, no climb": MMSEAtCandidates()}


def spikes(x: jax.Array) -> jax.Array:
    """The paper gives their places, but not their width."""
    return sum(jnp.exp(-jnp.sum((x - centre) ** 2) / (2 * 0.07**2)) for centre in (1 / 3, 2 / 3))


def main() -> None:
    experiment = Experiment(__doc__)
    kriging = js.surrogates.Kriging(js.kernels.Matern32(per_input=True), restarts=4)
    errors, finals = [], []
    for problems in experiment.some(PROBLEMS):
        dim = js.problems.get(problems[0]).dim
        sizes = {"initial": 3 * dim, "budget": 30 * dim}
        for result in (
            experiment.sweep("es_loo", problems, RIVALS, kriging, 10, **sizes),
            experiment.sweep(
                "es_loo_batch", problems, {"es_loo, q = 4": "es_loo"}, kriging, 10, batch=4, **sizes
            ),
        ):
            errors.append(curves(result, "rmse"))
            finals.append(result.summary("rmse_final"))
        result = experiment.sweep("es_loo", problems, UNCLIMBED, kriging, 10, **sizes)
        finals.append(result.summary("rmse_final"))
    experiment.save("es_loo_curves", *errors)
    medians = pd.concat(finals).pivot_table("median", "problem", "strategy", sort=False)
    experiment.save("es_loo_table", medians.reset_index(), show=True)

    problem = js.Problem("spikes", spikes, [(0, 1)] * 2)
    result = experiment.sweep("es_loo", problem, RIVALS, kriging, 2, initial=6, budget=60)
    experiment.save("es_loo_designs", designs(result))


if __name__ == "__main__":
    main()
