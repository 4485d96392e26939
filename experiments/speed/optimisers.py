"""The hand-written optimisers against `optax.lbfgs()`, on the losses that they serve.

Both descend from one start until they stop. The target is the worse of their two losses, and each
is then timed to reach it. Times are CPU seconds, and the ratios are optax's over ours.
"""

import functools
import itertools
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from scipy import stats

import jaxsample as js
from experiments.common import Experiment
from jaxsample.numerics.optimize.bfgs import dense_bfgs
from jaxsample.surrogates.core.objective import Objective

PROBLEMS = ["branin", "himmelblau", "drop_wave", "becker_lago", "michalewicz2", "eggholder"]
SEEDS, SAMPLES, REPEATS = 4, 64, 3
CLOSE_ENOUGH = 0.05  # in log likelihood
# Each with its surrogate, and the most evaluations that a fit gives it. optax gets as many steps.
OPTIMISERS = {
    "newton": (js.surrogates.GP(), 150),
    "lbfgs": (js.surrogates.Structured(), 90),
    "bfgs": (js.surrogates.Fronts().member(), 150),
}


def descend(name: str, optimizer: Any, key: jax.Array, data: js.Data, target: float) -> jax.Array:
    gp, steps = OPTIMISERS[name]
    hyper = gp.start(key, data)
    objective = Objective(gp.replace(optimizer=optimizer), hyper, data)
    usual = dense_bfgs(objective.tolerance, objective.count) if name == "bfgs" else None
    minimiser = objective.minimiser(usual)

    def goes_on(descent: Any) -> jax.Array:
        return minimiser.goes_on(descent, steps) & (descent.best.loss * SAMPLES > target)

    start = minimiser.init(objective.packing.pack(hyper))
    return jax.lax.while_loop(goes_on, minimiser.step, start).best.loss * SAMPLES


def seconds(call: Callable[[], jax.Array], repeats: int) -> float:
    def once() -> float:
        start = time.process_time()
        call().block_until_ready()
        return time.process_time() - start

    return min(once() for _ in range(repeats))


def data_of(name: str, seed: int) -> js.Data:
    problem, x = js.problems.get(name), stats.qmc.LatinHypercube(2, rng=seed).random(SAMPLES)
    return js.Data.of(x, stats.zscore(jax.vmap(lambda x: problem(problem.from_unit(x)))(x)))


def main() -> None:
    experiment, rows = Experiment(__doc__), []
    cases = experiment.some(itertools.product(PROBLEMS, range(SEEDS)))
    for name in experiment.some(OPTIMISERS):
        both = [jax.jit(functools.partial(descend, name, o)) for o in (None, optax.lbfgs())]
        compiling, times, gaps = [], [], []
        for problem, seed in cases:
            calls = [
                functools.partial(f, jax.random.key(seed), data_of(problem, seed)) for f in both
            ]
            compiling = compiling or [seconds(functools.partial(f, jnp.inf), 1) for f in calls]
            losses = [float(call(-jnp.inf)) for call in calls]
            target = max(losses) + CLOSE_ENOUGH
            times.append([seconds(functools.partial(f, target), REPEATS) for f in calls])
            gaps.append(losses[1] - losses[0])
        ours, theirs = np.transpose(times)
        ratios = {"warm": stats.gmean(theirs / ours), "compiling": compiling[1] / compiling[0]}
        rows.append({"optimiser": name, **ratios, "median_loss_of_optax_above": np.median(gaps)})
    experiment.save("optimisers", pd.DataFrame(rows), show=True)


if __name__ == "__main__":
    with jax.enable_x64():
        main()
