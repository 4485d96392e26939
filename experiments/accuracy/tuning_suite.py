"""Problems that `auto` was tuned on beside `guess26`, since few of those resemble a simulator."""

import jax.numpy as jnp
from jax import Array
from jax.numpy import exp, log, pi, sin, sqrt

import jaxsample as js


def currin(x: Array) -> Array:
    a, b = x
    rational = jnp.polyval(jnp.array([2300, 1900, 2092, 60.0]), a) / jnp.polyval(
        jnp.array([100, 500, 4, 20.0]), a
    )
    return (1 - exp(-1 / (2 * b + 1e-12))) * rational


def cliff(x: Array) -> Array:
    return exp(x[0] - x[1]) * (jnp.hypot(x[0], x[1]) < 0.8)


def near_pole(x: Array) -> Array:
    return 1 / (0.02 + (x[0] - 0.3) ** 2 + 2 * (x[1] - x[0] - 0.2) ** 2)


def park(x: Array) -> Array:
    a, b, c, d = x
    return (sqrt(a**2 + (b + c**2) * d) - a) / 2 + (a + 3 * d) * exp(1 + sin(c))


def coil_spring(x: Array) -> Array:
    wire, coil, turns, load = x
    return 8 * load * coil**3 * turns / wire**4 * (1 + 0.5 * (wire / coil) ** 2)


def corner_peak(x: Array) -> Array:
    return (1 + x @ jnp.array([1.5, 1.0, 0.6, 0.3])) ** -5


def oblique_wave(x: Array) -> Array:
    return sin(x @ jnp.array([4.0, -3.0, 2.0, 1.0])) + x[0] * x[2]


def heat_exchanger(x: Array) -> Array:
    hot, cold, conductance, area, inlet, fouling = x
    least = jnp.minimum(hot, cold)
    units = area / (1 / conductance + fouling) / least
    balance = least / jnp.maximum(hot, cold)
    return least * inlet * (1 - exp(-units * (1 + balance))) / (1 + balance)


def reactor(x: Array) -> Array:
    temperature, first, second, time, feed, order = x
    made, lost = first * exp(8 - 2800 / temperature), second * exp(11 - 4200 / temperature)
    return feed**order * made * time / ((1 + made * time) * (1 + lost * time))


def pipe_loss(x: Array) -> Array:
    flow, bore, length, roughness, viscosity, density, fittings, rise = x
    speed = 4 * flow / (pi * bore**2)
    reynolds = density * speed * bore / viscosity
    friction = 0.25 / jnp.log10(roughness / (3.7 * bore) + 5.74 / reynolds**0.9) ** 2
    return density * ((friction * length / bore + fittings) * speed**2 / 2 + 9.81 * rise)


def dette_pepelyshev(x: Array) -> Array:
    curved = 4 * (x[0] - 2 + 8 * x[1] - 8 * x[1] ** 2) ** 2 + (3 - 4 * x[1]) ** 2
    sums = jnp.arange(4, 9) @ log(1 + jnp.cumsum(x[2:])[1:])
    return curved + 16 * sqrt(x[2] + 1) * (2 * x[2] - 1) ** 2 + sums


def rocket(x: Array) -> Array:
    impulse1, impulse2, fuel1, fuel2, dry1, dry2, payload, drag = x
    upper = dry2 + payload
    lower = dry1 + fuel2 + upper
    return impulse1 * log(1 + fuel1 / lower) * (1 - drag) + impulse2 * log(1 + fuel2 / upper)


_BOUNDS = {
    currin: [(0, 1)] * 2,
    cliff: [(0, 1)] * 2,
    near_pole: [(0, 1)] * 2,
    park: [(0, 1)] * 4,
    coil_spring: [(2, 5), (15, 40), (4, 15), (50, 200)],
    corner_peak: [(0, 1)] * 4,
    oblique_wave: [(0, 1)] * 4,
    heat_exchanger: [(1, 5), (1, 5), (0.2, 2), (1, 10), (40, 90), (0, 0.5)],
    reactor: [(300, 420), (0.5, 2), (0.5, 2), (0.5, 5), (1, 2), (0.8, 1.2)],
    pipe_loss: [
        (0.01, 0.05),
        (0.08, 0.2),
        (50, 300),
        (1e-5, 1e-3),
        (5e-4, 5e-3),
        (800, 1100),
        (1, 10),
        (0, 10),
    ],
    dette_pepelyshev: [(0, 1)] * 8,
    rocket: [(250, 320), (320, 450), (100, 400), (20, 100), (10, 30), (2, 8), (1, 20), (0.05, 0.2)],
}

PROBLEMS = [js.Problem(function.__name__, function, bounds) for function, bounds in _BOUNDS.items()]
