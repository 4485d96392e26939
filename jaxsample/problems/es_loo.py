"""The test functions of Mohammadi et al., Cross-validation based adaptive sampling for Gaussian
process models, Appendices B and C.
"""

from math import pi

import jax.numpy as jnp

from jaxsample.numerics.shapes import Point, Scalar
from jaxsample.problems.problem import Definitions


def franke(point: Point) -> Scalar:
    a, b = 9 * point
    return (
        0.75 * jnp.exp(-((a - 2) ** 2 + (b - 2) ** 2) / 4)
        + 0.75 * jnp.exp(-((a + 1) ** 2) / 49 - (b + 1) / 10)
        + 0.5 * jnp.exp(-((a - 7) ** 2 + (b - 3) ** 2) / 4)
        - 0.2 * jnp.exp(-((a - 4) ** 2) - (b - 7) ** 2)
    )


def hartmann3(x: Point) -> Scalar:
    depths = jnp.array([1, 1.2, 3, 3.2], x.dtype)
    steepness = jnp.array([[3, 10, 30], [0.1, 10, 35]] * 2, x.dtype)
    centres = 1e-4 * jnp.array(
        [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]], x.dtype
    )
    return -jnp.sum(depths * jnp.exp(-jnp.sum(steepness * (x - centres) ** 2, axis=1)))


def friedman(x: Point) -> Scalar:
    return 10 * jnp.sin(pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]


def gramacy_lee6(x: Point) -> Scalar:
    """The last two inputs are idle."""
    return jnp.exp(jnp.sin((0.9 * (x[0] + 0.48)) ** 10)) + x[1] * x[2] + x[3]


def otl_circuit(x: Point) -> Scalar:
    """The midpoint voltage of a push-pull amplifier."""
    base1, base2, feedback, collector1, collector2, gain = x
    bias, load = 12 * base2 / (base1 + base2), gain * (collector2 + 9)
    pull = (bias + 0.74) * load + 11.35 * feedback + 0.74 * feedback * load / collector1
    return pull / (load + feedback)


def piston(x: Point) -> Scalar:
    """A piston's cycle time."""
    mass, area, volume, spring, pressure, ambient, filling = x
    force = pressure * area + 19.62 * mass - spring * volume / area
    gas = pressure * volume * ambient / filling
    swept = area / (2 * spring) * (jnp.sqrt(force**2 + 4 * spring * gas) - force)
    return 2 * pi * jnp.sqrt(mass / (spring + area**2 * gas / swept**2))


FIXED: Definitions = {
    "franke": (franke, [(0, 1)] * 2),
    "hartmann3": (hartmann3, [(0, 1)] * 3),
    "friedman": (friedman, [(0, 1)] * 5),
    "gramacy_lee6": (gramacy_lee6, [(0, 1)] * 6),
    "otl_circuit": (
        otl_circuit,
        [(50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)],
    ),
    "piston": (
        piston,
        [(30, 60), (0.005, 0.02), (0.002, 0.01), (1e3, 5e3), (9e4, 11e4), (290, 296), (340, 360)],
    ),
}
