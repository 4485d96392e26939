"""One step of GUESS on a wave, from a Latin hypercube of six: fit, scores and update."""

import jax
import jax.numpy as jnp
import pandas as pd

import jaxsample as js
from experiments.common import Experiment
from experiments.papers.illustration import context_of

INITIAL, CANDIDATES = 6, 200


def simulate(unit: jax.Array) -> jax.Array:
    return (0.5 + unit[:, 0]) * jnp.sin(9 * unit[:, 0])


@jax.jit
def view(data: js.Data, unit: jax.Array) -> dict[str, jax.Array]:
    context = context_of(js.surrogates.GP(), data, unit)
    return {
        "mean": context.scaling.restore(context.candidates.mean),
        "std": context.scaling.scale * context.candidates.std,
        "score": js.strategies.GUESS().scores(None, context),
    }


def main() -> None:
    experiment = Experiment(__doc__)
    with jax.enable_x64(True):
        unit = js.designs.grid(CANDIDATES, 1)
        x = js.designs.latin_hypercube(jax.random.key(0), INITIAL, 1)
        before = view(js.Data.of(x, simulate(x), capacity=INITIAL + 1), unit)
        x = jnp.vstack([x, unit[before["score"].argmax()]])
        after = view(js.Data.of(x, simulate(x), capacity=INITIAL + 1), unit)
        curves = {"x": unit[:, 0], "truth": simulate(unit), **before}
        curves |= {"next_mean": after["mean"], "next_std": after["std"]}
        samples = {"x": x[:, 0], "y": simulate(x)}
    experiment.save("one_step_curves", pd.DataFrame(jax.device_get(curves)))
    experiment.save("one_step_samples", pd.DataFrame(jax.device_get(samples)))


if __name__ == "__main__":
    main()
