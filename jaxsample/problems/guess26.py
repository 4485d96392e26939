"""The test functions of Lämmle et al. (2023), as their code runs them.

Where that differs from their Table C.5, the code is what produced the published scores.
"""

from collections.abc import Callable
from math import e, pi

import jax.numpy as jnp

from jaxsample.numerics.shapes import Point, Scalar
from jaxsample.problems.problem import Definitions, Interval


def hump_single(point: Point) -> Scalar:
    (x,) = point
    return 3 * x - 0.05 / ((x - 4.75) ** 2 + 0.004) - 0.09 / ((x - 4.45) ** 2 + 0.005) - 6


def hump_two(point: Point) -> Scalar:
    (x,) = point
    return 5 * x + 0.05 / ((x - 4.5) ** 2 + 0.002) - 0.5 / ((x - 3.5) ** 2 + 0.03) - 6


def gram_lee(point: Point) -> Scalar:
    (x,) = point
    return 60 * jnp.sin(6 * pi * x) / (2 * jnp.cos(x)) + (x - 1) ** 4


def becker_lago(x: Point) -> Scalar:
    return jnp.sum((jnp.abs(x) - 5) ** 2)


def eggholder(point: Point) -> Scalar:
    a, b = point[0], point[1] + 47
    return -b * jnp.sin(jnp.sqrt(jnp.abs(b + a / 2))) - a * jnp.sin(jnp.sqrt(jnp.abs(a - b)))


def himmelblau(point: Point) -> Scalar:
    a, b = point
    return (a**2 + b - 11) ** 2 + (a + b**2 - 7) ** 2


def branin(point: Point) -> Scalar:
    a, b = point
    valley = b - 5.1 / (4 * pi**2) * a**2 + 5 / pi * a - 6
    return valley**2 + 10 * (1 - 1 / (8 * pi)) * jnp.cos(a) + 10


def drop_wave(x: Point) -> Scalar:
    r2 = jnp.sum(x**2)
    return -(1 + jnp.cos(12 * jnp.sqrt(r2))) / (r2 / 2 + 2)


def ishigami(point: Point) -> Scalar:
    a, b, c = point
    return jnp.sin(a) * (1 + 0.1 * c**4) + 7 * jnp.sin(b) ** 2


def hartmann6(x: Point) -> Scalar:
    depths = jnp.array([1, 1.2, 3, 3.2], x.dtype)
    steepness = jnp.array(
        [
            [10, 3, 17, 3.5, 1.7, 8],
            [0.05, 10, 17, 0.1, 8, 14],
            [3, 3.5, 1.7, 10, 17, 8],
            [17, 8, 0.05, 10, 0.1, 14],
        ],
        x.dtype,
    )
    centres = 1e-4 * jnp.array(
        [
            [1312, 1696, 5569, 124, 8283, 5886],
            [2329, 4135, 8307, 3736, 1004, 9991],
            [2348, 1451, 3522, 2883, 3047, 6650],
            [4047, 8828, 8732, 5743, 1091, 381],
        ],
        x.dtype,
    )
    return -jnp.sum(depths * jnp.exp(-jnp.sum(steepness * (x - centres) ** 2, axis=1)))


def ackley(x: Point) -> Scalar:
    funnel = 20 * jnp.exp(-0.2 * jnp.sqrt(jnp.mean(x**2)))
    return 20 + e - funnel - jnp.exp(jnp.mean(jnp.cos(2 * pi * x)))


def michalewicz(x: Point) -> Scalar:
    # The exponent is 10 in this study; elsewhere it is usually 20.
    return -jnp.sum(jnp.sin(x) * jnp.sin(jnp.arange(1, len(x) + 1) * x**2 / pi) ** 10)


def rosenbrock(x: Point) -> Scalar:
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2)


def schwefel(x: Point) -> Scalar:
    return jnp.sum(418.9829 - x * jnp.sin(jnp.sqrt(jnp.abs(x))))


def styblinski_tang(x: Point) -> Scalar:
    return jnp.sum(x**4 - 16 * x**2 + 5 * x) / 2


FIXED: Definitions = {
    "hump_single": (hump_single, [(-1.5, 5)]),
    "hump_two": (hump_two, [(-0.5, 5)]),
    "gram_lee": (gram_lee, [(-1.5, 1)]),
    "becker_lago": (becker_lago, [(-10, 10)] * 2),
    "eggholder": (eggholder, [(-512, 512)] * 2),
    "himmelblau": (himmelblau, [(-6, 6)] * 2),
    "branin": (branin, [(-5, 10), (0, 15)]),
    "drop_wave": (drop_wave, [(-0.6, 0.9)] * 2),
    "ishigami": (ishigami, [(-pi, pi)] * 3),
    "hartmann6": (hartmann6, [(0, 1)] * 6),
}

SCALABLE: dict[str, tuple[Callable[[Point], Scalar], Interval]] = {
    "ackley": (ackley, (-5, 5)),
    "michalewicz": (michalewicz, (0, pi)),
    "rosenbrock": (rosenbrock, (-5, 5)),
    "schwefel": (schwefel, (-500, 500)),
    "styblinski_tang": (styblinski_tang, (-5, 5)),
}
