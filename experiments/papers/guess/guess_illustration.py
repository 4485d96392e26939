"""Lämmle et al. (2023), Figure 1: the parts of GUESS, after 10 + 10 samples of Gramacy-Lee."""

import jax
import jax.numpy as jnp
import pandas as pd

import jaxsample as js
from experiments.common import Experiment
from experiments.papers.illustration import context_of


@jax.jit
def parts(data: js.Data, unit: jax.Array) -> dict[str, jax.Array]:
    context = context_of(js.surrogates.GP(), data, unit)
    candidates = context.candidates
    return {
        "mean": context.scaling.restore(candidates.mean),
        "scale": jnp.full(len(unit), context.scaling.scale),
        "std": candidates.std,
        "remainder": jax.vmap(lambda candidate: candidate.remainder)(candidates),
        "score": js.strategies.GUESS().scores(None, context),
    }


def main() -> None:
    experiment, problem = Experiment(__doc__), js.problems.get("gram_lee")
    trace = js.sweep(problem, "guess", seeds=1, budget=20, progress=False).trace(
        "gram_lee", "guess", 0
    )
    ((low, high),) = problem.bounds
    with jax.enable_x64(True):
        unit = js.designs.grid(400, 1)
        x = problem.from_unit(unit)
        columns = {"x": x[:, 0], "truth": jax.vmap(problem)(x)}
        columns |= parts(js.Data.of((trace.x - low) / (high - low), trace.y), unit)
    experiment.save("guess_parts", pd.DataFrame(jax.device_get(columns)))
    experiment.save("guess_samples", pd.DataFrame({"x": trace.x[:, 0], "y": trace.y}))


if __name__ == "__main__":
    main()
