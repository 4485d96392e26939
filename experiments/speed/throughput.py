"""The hot kernels against this machine's own matrix product and `exp`, in float64.

taskset -c 0 python -m experiments.speed.throughput
"""

import timeit
from collections.abc import Callable

import jax
import jax.numpy as jnp
import pandas as pd

import jaxsample as js
from experiments.common import Experiment
from jaxsample.numerics import hardware

SAMPLES, DIM, POINTS, STEPS = 256, 4, 8192, 23


def seconds(function: Callable, *arguments: object) -> float:
    program = jax.jit(function, compiler_options=hardware.current().compiler_options)
    return min(
        timeit.repeat(lambda: jax.block_until_ready(program(*arguments)), number=1, repeat=20)
    )


def main() -> None:
    experiment, gp, key = Experiment(__doc__), js.surrogates.GP(), jax.random.key(0)
    with jax.enable_x64(True):
        square, points = (jax.random.uniform(key, shape) for shape in ((1024, 1024), (POINTS, DIM)))
        flops = 2 * len(square) ** 3 / seconds(jnp.matmul, square, square)
        # In place, on an array that stays in the cache.
        repeated = lambda v: jax.lax.fori_loop(0, 256, lambda _, v: jnp.exp(-v), v)  # noqa: E731
        exps = 256 * square[:16].size / seconds(repeated, square[:16])

        data = js.Data.of(points[:SAMPLES], points[:SAMPLES, 0]).replace(cuts=(128,))
        params = gp.init(key, data)
        posterior, pairs = jax.jit(gp.posterior)(params, data), POINTS * SAMPLES

        def testing(steps: int) -> Callable:
            counts = SAMPLES - jnp.arange(steps)
            return lambda posterior, points: gp.past_means(params, posterior, data, counts, points)

        def likelihood(hyper: object, data: js.Data) -> jax.Array:
            return gp.log_likelihood(params.replace(hyper=hyper), data)

        # Each with the floating-point operations of its matrix products, and its exponentials.
        kernels = {
            "test pass, fast": (
                seconds(testing(STEPS), posterior, points),
                2 * pairs * STEPS,
                pairs,
            ),
            "test pass, paper": (seconds(testing(1), posterior, points), 2 * pairs, pairs),
            "candidates' variance": (
                seconds(lambda *a: gp.forecast(*a, cache=False), posterior, points),
                pairs * SAMPLES,  # the factor is triangular
                pairs,
            ),
            "likelihood": (seconds(likelihood, params.hyper, data), SAMPLES**3 / 3, SAMPLES**2),
            "likelihood gradient": (
                seconds(jax.grad(likelihood), params.hyper, data),
                SAMPLES**3,
                SAMPLES**2,
            ),
        }
    print(f"Matrix product: {flops / 1e9:.0f} GFLOP/s. exp: {exps / 1e9:.2f} billion a second.")
    rows = [
        {"kernel": name, "ms": 1e3 * took, "floor_ms": 1e3 * (work / flops + count / exps)}
        for name, (took, work, count) in kernels.items()
    ]
    table = (
        pd.DataFrame(rows)
        .eval("share = floor_ms / ms")
        .assign(gflops=flops / 1e9, gexps=exps / 1e9)
    )
    experiment.save("throughput", table, show=True)


if __name__ == "__main__":
    main()
