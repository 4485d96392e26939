"""Why MASA lands below Table 3 of Lämmle et al. (2023): other committees, on the 2-D problems."""

import jax.numpy as jnp

import jaxsample as js
from experiments.common import Experiment, paired
from jaxsample import kernels
from jaxsample.strategies import MASA, Context
from jaxsample.surrogates import GP

PROBLEMS = [
    "becker_lago",
    "eggholder",
    "himmelblau",
    "branin",
    "drop_wave",
    "schwefel2",
    "michalewicz2",
]


class Jackknifed(MASA):
    """Disagreement as the authors' code has it: about n μ − (n − 1) × the committee's mean."""

    def scores(self, memory: list, context: Context) -> jnp.ndarray:
        means, n = jnp.stack([model.forecast.mean for model in memory]), len(memory)
        centre = n * context.model.forecast.mean - (n - 1) * means.mean(axis=0)
        disagreement = jnp.sum((means - centre) ** 2, axis=0)
        return context.relative(disagreement) + context.relative(context.distances)


def main() -> None:
    experiment = Experiment(__doc__)
    smooth, _, _, plane, rational = (printed := MASA().committee)
    # That code also keeps the two Matérn members' length scales above 0.4.
    long = [GP(k(), length_scale_bounds=(0.4, 10)) for k in (kernels.Matern32, kernels.Matern52)]
    variants = {
        "guess": "guess",
        "masa": "masa",
        "without the plane": MASA(tuple(member for member in printed if member is not plane)),
        "jackknifed": Jackknifed(),
        "jackknifed, long scales": Jackknifed((smooth, *long, plane, rational)),
    }
    result: js.SweepResult = experiment.sweep("gp", PROBLEMS, variants, "gp", 3)
    table = result.league[["strategy", "r2_best", "r2_area", "failed"]]
    experiment.save("guess_masa", table.merge(paired(result.runs, "guess")), show=True)


if __name__ == "__main__":
    main()
