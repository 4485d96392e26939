"""Choose DGCN's topology and prior, on problems other than those it is reported on.

    python -m experiments.papers.guess.dgcn_topology

Each variant is fitted to Latin hypercubes of 40 and of 120 points in 3-D. The 2-D problems get an
idle third input. The table has test RMSE relative to `gp`, as a geometric mean.
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np

import jaxsample as js
from jaxsample.surrogates import DGCN, GP, Surrogate

PROBLEMS = ("hartmann3", "shekel3", "ishigami", "franke", "peaks", "drop_wave")
SIZES = (40, 120)
VARIANTS = {
    "constant length scales": DGCN(stiffness=1e6),
    "16, stiffness 1024": DGCN(16, 1024.0),
    "16, stiffness 256": DGCN(16, 256.0),
    "16, stiffness 64": DGCN(16, 64.0),
    "16, no prior": DGCN(16, 0.0),
    "4, stiffness 64": DGCN(4, 64.0),
    "4, stiffness 16": DGCN(4, 16.0),
    "32, stiffness 256": DGCN(32, 256.0),
    "16 and 16, stiffness 256": DGCN((16, 16), 256.0),
}


@jax.jit
def error(surrogate: Surrogate, data: js.Data, points: jax.Array, truth: jax.Array) -> jax.Array:
    key, scaling = jax.random.key(0), surrogate.scaling(data)
    data = scaling.apply(data)
    posterior = surrogate.posterior(surrogate.fit(key, surrogate.init(key, data), data), data)
    mean = jax.vmap(surrogate.mean, (None, 0))(posterior, points)
    return js.metrics.rmse(truth, scaling.restore(mean))


def case(name: str, size: int, seed: int) -> tuple[js.Data, jax.Array, jax.Array]:
    problem = js.problems.get(name)
    x, points = js.designs.latin_hypercube(problem.key(seed), size, 3), js.designs.grid(13, 3)
    y, truth = jnp.split(
        jax.vmap(problem)(problem.from_unit(jnp.vstack([x, points])[:, : problem.dim])), [size]
    )
    return js.Data.of(x, y, capacity=max(SIZES)), points, truth


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=2)
    seeds = range(parser.parse_args().seeds)
    jax.config.update("jax_enable_x64", True)
    cases = [[case(name, size, seed) for name in PROBLEMS for seed in seeds] for size in SIZES]

    def errors(surrogate: Surrogate) -> np.ndarray:
        return np.array([[error(surrogate, *each) for each in own] for own in cases])

    baseline = errors(GP())
    print("| hidden units and prior | 40 samples | 120 samples |\n| --- | ---: | ---: |")
    for label, surrogate in VARIANTS.items():
        few, many = np.exp(np.log(errors(surrogate) / baseline).mean(axis=1))
        print(f"| {label} | {few:.3f} | {many:.3f} |", flush=True)


if __name__ == "__main__":
    main()
