"""Simulators that offer more than one number at one price. Their inputs are on the unit cube."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from experiments.accuracy import validation_suite

COARSE, FINE = 6, 30  # elements along a side of the plate
TIME = np.linspace(0, 10, 2000)


@functools.cache
def _mesh(elements: int) -> Any:
    import skfem

    nodes = np.linspace(0, 1, elements + 1)
    return skfem.Basis(skfem.MeshQuad.init_tensor(nodes, nodes), skfem.ElementQuad1())


def _bump(w: Any, across: float, up: float, radius: float) -> Any:
    return np.exp(-((w.x[0] - across) ** 2 + (w.x[1] - up) ** 2) / radius**2)


def _solved(x: np.ndarray, elements: int, load: np.ndarray | None = None) -> np.ndarray:
    """The plate's temperatures or, for another `load`, the solution of the adjoint system."""
    import skfem

    def transport(u: Any, v: Any, w: Any) -> Any:
        conductivity = np.exp((6 * x[2] - 3) * _bump(w, 0.55, 0.5, 0.25))
        spreading = u.grad[0] * v.grad[0] + u.grad[1] * v.grad[1]
        return conductivity * spreading + 12 * x[0] * u.grad[0] * v

    basis = _mesh(elements)
    system = skfem.BilinearForm(transport).assemble(basis)
    heat = skfem.LinearForm(lambda v, w: 100 * _bump(w, 0.3, x[1], 0.15) * v).assemble(basis)
    equations = (system, heat) if load is None else (system.T.tocsr(), load)
    across, up = basis.doflocs
    return skfem.solve(*skfem.condense(*equations, D=np.flatnonzero((across == 0) | (up == 0))))


def plate(x: np.ndarray, elements: int = FINE) -> np.ndarray:
    """The temperatures of a plate with a heater, an insert and a coolant, by finite elements.

    The inputs are the coolant's speed, the heater's place and the insert's conductivity.
    """
    return _solved(x, elements)


def plate_pair(x: np.ndarray, is_fine: bool) -> np.ndarray:
    """The temperatures at the fine mesh's nodes."""
    return plate(x) if is_fine else _mesh(COARSE).probes(_mesh(FINE).doflocs) @ plate(x, COARSE)


def _at_the_sensor(elements: int) -> np.ndarray:
    across, up = _mesh(elements).doflocs
    return np.eye(len(up))[np.argmin(np.hypot(across - 2 / 3, up - 0.5))]


def sensor(x: np.ndarray, is_fine: bool) -> float:
    """The plate's temperature at one place, which is a node of both meshes."""
    elements = FINE if is_fine else COARSE
    return plate(x, elements) @ _at_the_sensor(elements)


def sensor_gradient(x: np.ndarray, is_fine: bool) -> list[float]:
    """By the discrete adjoint: one more solve, however many inputs there are."""
    import skfem

    elements = FINE if is_fine else COARSE
    basis, adjoint = _mesh(elements), _solved(x, elements, _at_the_sensor(elements))

    def by_conductivity(w: Any) -> Any:
        insert = _bump(w, 0.55, 0.5, 0.25)
        spreading = w.u.grad[0] * w.adjoint.grad[0] + w.u.grad[1] * w.adjoint.grad[1]
        return -6 * insert * np.exp((6 * x[2] - 3) * insert) * spreading

    forms = (
        lambda w: -12 * w.u.grad[0] * w.adjoint,
        lambda w: 200 * (w.x[1] - x[1]) / 0.15**2 * _bump(w, 0.3, x[1], 0.15) * w.adjoint,
        by_conductivity,
    )
    fields = {"u": basis.interpolate(plate(x, elements)), "adjoint": basis.interpolate(adjoint)}
    return [skfem.Functional(form).assemble(basis, **fields) for form in forms]


def shock(x: np.ndarray, is_fine: bool) -> float:
    """The speed at a probe that a shock may have passed: Burgers' equation, by Godunov's method.

    The inputs are the speed of the inflow and that of the wave ahead of it.
    """
    cells = 400 if is_fine else 100
    centres, inflow, steps = (np.arange(cells) + 0.5) / cells, 1 + x[0], 2 * cells
    u = np.where(centres < 0.1, inflow, 0.6 * x[1] * np.sin(np.pi * centres) ** 2)
    for _ in range(steps):  # all speeds are positive, so each flux is that of the cell upwind
        u = u - 0.6 / steps * cells * np.diff(np.r_[inflow, u] ** 2 / 2)
    return float(np.interp(0.62, centres, u))


def hartmann_pair(x: np.ndarray, is_fine: bool) -> float:
    """The three-input Hartmann function, with the perturbed weights of Kandasamy et al. (2016)."""
    weights = np.array([1, 1.2, 3, 3.2]) + (not is_fine) * 2 * np.array([0.01, -0.01, -0.1, 0.1])
    widths = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
    centres = [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    return weights @ np.exp(-np.sum(widths * (x - 1e-4 * np.array(centres)) ** 2, axis=1))


def useless_pair(x: np.ndarray, is_fine: bool) -> float:
    """The sensor, and a cheap model of something else."""
    return sensor(x, True) if is_fine else hartmann_pair(x, True)


@jax.jit
def swing(x: jax.Array) -> jax.Array:
    """A pendulum's angle through time, from its first angle, its length and its damping."""

    def rates(state: jax.Array) -> jax.Array:
        pull = (1 + x[1]) * jnp.sin(state[0]) + (0.1 + 0.4 * x[2]) * state[1]
        return jnp.stack([state[1], -pull])

    def step(state: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        first, h = rates(state), TIME[1]
        second = rates(state + h / 2 * first)
        third = rates(state + h / 2 * second)
        return state + h / 6 * (first + 2 * (second + third) + rates(state + h * third)), state[0]

    return jax.lax.scan(step, jnp.stack([0.5 + 1.5 * x[0], 0 * x[0]]), length=len(TIME))[1]


def angle(x: jax.Array) -> jax.Array:
    """Halfway through the swing."""
    return swing(x)[len(TIME) // 2]


def noise_pair(x: np.ndarray, is_fine: bool) -> float:
    """The angle, and a cheap model that has gone wrong altogether."""
    return (
        float(angle(x)) if is_fine else np.random.default_rng(np.array(x).view(np.uint64)).normal()
    )


def borehole(x: jax.Array) -> jax.Array:
    """The flow of water between two aquifers, with eight inputs."""
    low = jnp.array([0.05, 100, 63070, 990, 63.1, 700, 1120, 9855])
    high = jnp.array([0.15, 50000, 115600, 1110, 116, 820, 1680, 12045])
    return validation_suite.borehole(low + x * (high - low))
