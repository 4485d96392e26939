"""The hand-written optimisers against `optax.lbfgs()`, on the losses that they serve.

Both descend from one start until they stop. The target is the worse of their two losses, and each
is then timed to reach it: in a first fit, and in a refit, which starts from the best fit to a tenth
fewer samples. Times are CPU seconds, and the ratios are optax's over ours.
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
from jaxsample.numerics.optimize.descent import Outcome
from jaxsample.surrogates.core.objective import Objective

PROBLEMS = ["branin", "himmelblau", "drop_wave", "becker_lago", "michalewicz2", "eggholder"]
SEEDS, SAMPLES, REPEATS = 2, 64, 3
CLOSE_ENOUGH = 0.05  # in log likelihood
# Each with its surrogate, and the most evaluations that a fit gives it. optax gets as many steps.
OPTIMISERS = {
    "newton": (js.surrogates.GP(), 150),
    "lbfgs": (js.surrogates.Structured(), 90),
    "bfgs": (js.surrogates.Fronts().member(), 150),
}


def descend(name: str, optimizer: Any, data: js.Data, start: Any, target: float) -> Outcome:
    gp, steps = OPTIMISERS[name]
    objective = Objective(gp.replace(optimizer=optimizer), start, data)
    usual = dense_bfgs(objective.tolerance, objective.count) if name == "bfgs" else None
    minimiser = objective.minimiser(usual)

    def goes_on(descent: Any) -> jax.Array:
        return minimiser.goes_on(descent, steps) & (descent.best.loss * SAMPLES > target)

    first = minimiser.init(objective.packing.pack(start))
    best = jax.lax.while_loop(goes_on, minimiser.step, first).best
    return Outcome(objective.hyper(best.found), best.loss * SAMPLES)


def seconds(call: Callable[[], Any], repeats: int) -> float:
    def once() -> float:
        start = time.process_time()
        jax.block_until_ready(call())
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
        compiling, times, gaps = [], {"first_fit": [], "refit": []}, []
        for problem, seed in cases:
            data = data_of(problem, seed)
            fresh = jax.jit(OPTIMISERS[name][0].start)(jax.random.key(seed), data)
            calls = [functools.partial(f, data, fresh, jnp.inf) for f in both]
            compiling = compiling or [seconds(call, 1) for call in calls]
            earlier = both[0](data.first(round(SAMPLES / 1.1)), fresh, -jnp.inf).found
            for kind, start in (("first_fit", fresh), ("refit", earlier)):
                losses = [float(f(data, start, -jnp.inf).loss) for f in both]
                calls = [
                    functools.partial(f, data, start, max(losses) + CLOSE_ENOUGH) for f in both
                ]
                ours, theirs = (seconds(call, REPEATS) for call in calls)
                times[kind].append(theirs / ours)
                gaps.append(losses[1] - losses[0])
        ratios = {kind: stats.gmean(own) for kind, own in times.items()}
        ratios["compiling"] = compiling[1] / compiling[0]
        rows.append({"optimiser": name, **ratios, "median_loss_of_optax_above": np.median(gaps)})
    experiment.save("optimisers", pd.DataFrame(rows), show=True)


if __name__ == "__main__":
    with jax.enable_x64():
        main()
