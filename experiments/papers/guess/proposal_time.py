"""Lämmle et al. (2023), Figure A.10: the time to propose one point from 5,000 candidates per input.

It covers predicting at the candidates and whatever a strategy fits itself, but not the run's GP.
"""

import timeit

import jax
import pandas as pd

import jaxsample as js
from experiments.common import Experiment
from jaxsample import catalog
from jaxsample.numerics import hardware
from jaxsample.strategies import Context, Strategy

SIZES = [(2, 140), (1, 40), (3, 180), (4, 250), (6, 250), (8, 250), (4, 60), (4, 125)]
GP, KEY = js.surrogates.GP(), 0


def propose(
    strategy: Strategy, memory: object, params: object, data: js.Data, points: jax.Array
) -> tuple:
    key, context = (
        jax.random.key(KEY),
        Context.of(GP, params, data, GP.scaling(data), points, False),
    )
    memory = strategy.refit(key, memory, context)
    return strategy.propose(key, memory, context), strategy.retain(memory)


def main() -> None:
    experiment, rows = Experiment(__doc__), []
    program = jax.jit(propose, compiler_options=hardware.current().compiler_options)
    with jax.enable_x64(True):
        for dim, count in experiment.some(SIZES):
            key, problem = jax.random.key(KEY), js.problems.get(f"ackley{dim}")
            x, points = (
                jax.random.uniform(jax.random.key(n), (n, dim)) for n in (count, 5000 * dim)
            )
            data = js.Data.of(x, jax.vmap(problem)(problem.from_unit(x)))
            params = jax.jit(GP.fit)(key, GP.init(key, data), GP.scaling(data).apply(data))
            for name in experiment.some(catalog.STRATEGY_GROUPS["guess10"]):
                strategy = js.strategies.get(name)
                memory = strategy.init(
                    key, js.Data.of(x[: 10 * dim], data.y[: 10 * dim]), count + 1
                )
                memory = program(strategy, memory, params, data, points)[
                    1
                ]  # compiles, and warms its fits
                arguments = strategy, memory, params, data, points
                times = timeit.repeat(
                    lambda a=arguments: jax.block_until_ready(program(*a)), number=1, repeat=3
                )
                rows.append(
                    {"dim": dim, "samples": count, "strategy": name, "seconds": sorted(times)[1]}
                )
    experiment.save("proposal_time", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
