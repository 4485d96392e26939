"""Problems that `auto` is judged on and was never tuned on.

Eleven engineering models, four additive problems turned by a random rotation, and one problem each
with a jump, with noise, and with many idle inputs.
"""

import zlib

import jax
import jax.numpy as jnp
from jax import Array
from jax.numpy import cos, exp, log, pi, sin, sqrt
from scipy.stats import special_ortho_group

import jaxsample as js
from jaxsample.problems.es_loo import otl_circuit, piston

NOISE = 0.1  # the standard deviation added to `noisy`: about 7% of its spread


def borehole(x: Array) -> Array:
    """Water flow between two aquifers."""
    well, reach, upper, upper_head, lower, lower_head, length, conductivity = x
    spread = log(reach / well)
    resistance = 1 + 2 * length * upper / (spread * well**2 * conductivity) + upper / lower
    return 2 * pi * upper * (upper_head - lower_head) / (spread * resistance)


def wing_weight(x: Array) -> Array:
    """The weight of a light aircraft's wing."""
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = x
    c = cos(jnp.radians(sweep))
    shape = (aspect / c**2) ** 0.6 * taper**0.04 * (100 * thickness / c) ** -0.3
    loading = fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return 0.036 * area**0.758 * shape * loading + area * paint


def robot_arm(x: Array) -> Array:
    """The reach of an arm of four segments."""
    return jnp.abs(jnp.sum(x[:4] * exp(1j * jnp.cumsum(x[4:]))))


def flood(x: Array) -> Array:
    """A river's height over its dyke."""
    flow, friction, downstream, upstream, dyke, bank, length, width = x
    depth = (flow / (width * friction * sqrt((upstream - downstream) / length))) ** 0.6
    return downstream + depth - dyke - bank


def oscillator(x: Array) -> Array:
    """The yield margin of an undamped mass on two springs, under a pulse."""
    mass, first, second, yielding, force, duration = x
    frequency = sqrt((first + second) / mass)
    return 3 * yielding - jnp.abs(2 * force / (first + second) * sin(frequency * duration / 2))


def cantilever(x: Array) -> Array:
    """The tip displacement of a beam under two loads."""
    width, height, length, modulus, across, down = x
    return (
        4 * length**3 / (modulus * width * height) * jnp.hypot(down / height**2, across / width**2)
    )


def welded_beam(x: Array) -> Array:
    """The shear stress in a weld."""
    weld, length, height, load = x
    half = (weld + height) / 2
    radius = jnp.hypot(length / 2, half)
    direct = load / (sqrt(2) * weld * length)
    twist = (
        load
        * (14 + length / 2)
        * radius
        / (2 * sqrt(2) * weld * length * (length**2 / 12 + half**2))
    )
    return sqrt(direct**2 + direct * twist * length / radius + twist**2)


def pollutant(x: Array) -> Array:
    """The concentration in a channel after two spills, at place 1.5 and time 40."""
    mass, diffusion, place, time = x

    def plume(distance: Array | float, age: Array | float) -> Array:
        return mass / sqrt(diffusion * age) * exp(-(distance**2) / (4 * diffusion * age))

    return plume(1.5, 40.0) + plume(1.5 - place, 40 - time)


def isolator(x: Array) -> Array:
    """The share of a vibration that a damped mount passes on."""
    mass, stiffness, damping, frequency = x
    friction = damping * frequency
    return jnp.hypot(stiffness, friction) / jnp.hypot(stiffness - mass * frequency**2, friction)


def jump(x: Array) -> Array:
    return sin(3 * x[0]) * exp(x[1]) + x[2] * x[3] + 2 * (x[0] + 0.5 * x[1] ** 2 > 0.8)


def without_noise(x: Array) -> Array:
    return 3 * sin(pi * x[0] * x[1]) + 8 * (x[2] - 0.5) ** 2 * x[3] + 2 * x[3]


def noisy(x: Array) -> Array:
    """A problem has no key, so the point seeds its own noise."""
    key = jax.random.key(jnp.sum((x * 2**28).astype(jnp.int32)))
    return without_noise(x) + NOISE * jax.random.normal(key)


def sparse20(x: Array) -> Array:
    main = exp(x[2] * x[7]) * sin(4 * x[11]) + 1 / (1 + 3 * x[16] + x[2])
    return main + 0.002 * jnp.sum(x)


def rotated(name: str) -> js.Problem:
    problem = js.problems.get(name)
    rotation = special_ortho_group.rvs(problem.dim, random_state=zlib.crc32(name.encode()))
    centre = problem.bounds.mean(axis=1)
    return js.Problem(
        f"rotated_{name}", lambda x: problem(centre + rotation @ (x - centre)), problem.bounds
    )


_BOUNDS = {
    welded_beam: [(0.125, 1), (2, 10), (4, 10), (4000, 8000)],
    pollutant: [(7, 13), (0.02, 0.12), (0.01, 3), (30.01, 30.295)],
    isolator: [(8, 12), (800, 1600), (20, 80), (5, 25)],
    jump: [(0, 1)] * 4,
    noisy: [(0, 1)] * 4,
    otl_circuit: [(50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)],
    oscillator: [(0.85, 1.15), (0.7, 1.3), (0.07, 0.13), (0.35, 0.65), (0.4, 1.6), (0.4, 1.6)],
    cantilever: [(2, 4), (2, 4), (80, 120), (2.5e7, 3.3e7), (200, 800), (700, 1300)],
    piston: [
        (30, 60),
        (0.005, 0.02),
        (0.002, 0.01),
        (1000, 5000),
        (9e4, 1.1e5),
        (290, 296),
        (340, 360),
    ],
    borehole: [
        (0.05, 0.15),
        (100, 5e4),
        (63070, 115600),
        (990, 1110),
        (63.1, 116),
        (700, 820),
        (1120, 1680),
        (9855, 12045),
    ],
    robot_arm: [(0, 1)] * 4 + [(0, 2 * pi)] * 4,
    flood: [(500, 3000), (15, 50), (49, 51), (54, 56), (7, 9), (55, 56), (4990, 5010), (295, 305)],
    wing_weight: [
        (150, 200),
        (220, 300),
        (6, 10),
        (-10, 10),
        (16, 45),
        (0.5, 1),
        (0.08, 0.18),
        (2.5, 6),
        (1700, 2500),
        (0.025, 0.08),
    ],
    sparse20: [(0, 1)] * 20,
}

PROBLEMS = [
    *map(rotated, ("becker_lago", "schwefel2", "michalewicz2", "styblinski_tang4")),
    *(js.Problem(function.__name__, function, bounds) for function, bounds in _BOUNDS.items()),
]
