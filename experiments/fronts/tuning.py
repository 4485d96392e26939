"""The simulators on which `auto`'s handling of fronts is tuned."""

import functools
from typing import Any

import numpy as np
from scipy.integrate import odeint, solve_ivp

from experiments.fronts.simulator import Simulator, battery, member_of, turbine_powers, wind_farm

SUITE: list[Simulator] = []
_ROOT_2 = np.sqrt(2)


def _peng_robinson(temperature: float, pressure: float, acentric: float) -> tuple[float, float]:
    """The stable phase's compressibility and residual enthalpy, in critical units."""
    slope = 0.37464 + 1.54226 * acentric - 0.26992 * acentric**2
    root_alpha = 1 + slope * (1 - np.sqrt(temperature))
    a, b = 0.45724 * root_alpha**2 * pressure / temperature**2, 0.0778 * pressure / temperature
    roots = np.roots([1, b - 1, a - 3 * b**2 - 2 * b, b**3 + b**2 - a * b])
    z = roots.real[(abs(roots.imag) < 1e-10) & (roots.real > b)]
    attraction = a / (2 * _ROOT_2 * b) * np.log((z + (1 + _ROOT_2) * b) / (z + (1 - _ROOT_2) * b))
    stable = np.argmin(z - np.log(z - b) - attraction)
    residual = z - 1 - (1 + slope * np.sqrt(temperature) / root_alpha) * attraction
    return z[stable], temperature * residual[stable]


@member_of(SUITE, "jump", (0.75, 1.25), (0.1, 1.8))
def fluid_density(temperature: float, pressure: float) -> float:
    """Across the boiling line, which ends at the critical point."""
    return pressure / temperature / _peng_robinson(temperature, pressure, 0.22)[0]


@member_of(SUITE, "ridge", (0.92, 1.3), (1.15, 2.5), (0.0, 0.35))
def heat_capacity(temperature: float, pressure: float, acentric: float) -> float:
    """Of a supercritical fluid, which peaks along the Widom line."""
    above, below = (_peng_robinson(temperature + h, pressure, acentric)[1] for h in (1e-5, -1e-5))
    return 4.5 + (above - below) / 2e-5


@member_of(SUITE, "jump", (0.02, 0.14), (5, 11), (0.1, 0.8))
def stirred_reactor(damkohler: float, heat: float, cooling: float) -> float:
    """The temperature in which a cooled exothermic reactor settles from a cold start."""

    def rates(state: np.ndarray, _: float) -> list[float]:
        burnt = damkohler * (1 - state[0]) * np.exp(state[1] / (1 + state[1] / 20))
        return [burnt - state[0], heat * burnt - (1 + cooling) * state[1]]

    return odeint(rates, [0, 0], [0, 40], mxstep=20_000)[-1, 1]


@member_of(SUITE, "ridge", (850, 1400), (0.5, 12), (0.4, 2.0))
def ignition_delay(temperature: float, pressure: float, richness: float) -> float:
    """Seconds to ignite, by a branching chain that three-body collisions quench."""

    def rates(_: float, state: np.ndarray) -> list[float]:
        fuel, radicals, kelvin = state
        gas = pressure * 1000 / kelvin
        start = 3e2 * np.exp(-15_000 / kelvin) * gas * fuel
        branching = 4e5 * np.exp(-8400 / kelvin) * gas * fuel * radicals / richness**0.5
        quenching = 45 * gas**2 * radicals + 1e3 * radicals**2
        slow = 2e7 * np.exp(-19_000 / kelvin) * gas * fuel
        heating = 1500 * min(richness, 1) * (branching + slow)
        return [-branching - slow, start + branching - quenching, heating]

    def ignited(_: float, state: np.ndarray) -> float:
        return state[2] - temperature - 200

    ignited.terminal = True
    options = {"method": "LSODA", "events": ignited, "rtol": 1e-7, "atol": 1e-14}
    return solve_ivp(rates, (0, 1e5), [1, 0, temperature], **options).t[-1]


@member_of(SUITE, "kink", (250, 290), (5, 15), (0.04, 0.14), vectorised=True)
def farm_power(direction: Any, speed: Any, turbulence: Any) -> np.ndarray:
    """Of three turbines in a row, which shade one another until they reach rated power."""
    farm = wind_farm((0, 0), (630, 0), (1260, 0))
    return turbine_powers(farm, direction, speed, turbulence, 0).sum(axis=1)


@functools.cache
def _fourteen_buses() -> Any:
    from pandapower.networks import case14

    return case14()


@member_of(SUITE, "kink", (0.4, 1.4), (0.0, 1.8), (0.99, 1.06), (1.0, 1.08), test_points=512)
def bus_voltage(active: float, reactive: float, generator: float, slack: float) -> float:
    """At the far end of the IEEE 14-bus grid, as its generators run out of reactive power."""
    import pandapower

    grid = _fourteen_buses()
    loads = grid.setdefault("usual_loads", grid.load[["p_mw", "q_mvar"]].to_numpy())
    grid.load[["p_mw", "q_mvar"]] = loads * [active, reactive]
    grid.gen["vm_pu"], grid.ext_grid["vm_pu"] = generator, slack
    pandapower.runpp(grid, enforce_q_lims=True, numba=False, init="flat")
    return grid.res_bus["vm_pu"].iloc[-1]


@functools.cache
def _membrane() -> tuple[Any, ...]:
    import skfem

    basis = skfem.Basis(skfem.MeshTri.init_lshaped().refined(3), skfem.ElementTriP1())
    forms = (
        lambda u, v, w: u.grad[0] * v.grad[0],
        lambda u, v, w: u.grad[1] * v.grad[1],
        lambda u, v, w: u * v,
        lambda u, v, w: u * v * (w.x[0] > 0),
    )
    inner = basis.complement_dofs(basis.get_dofs())
    return tuple(skfem.BilinearForm(form).assemble(basis)[inner][:, inner] for form in forms)


@member_of(SUITE, "ridge", (2.0, 3.6), (0.6, 1.5), (0.0, 1.0), (0.08, 0.2))
def resonance(frequency: float, anisotropy: float, ballast: float, damping: float) -> float:
    """The root mean square response of an L-shaped membrane, by finite elements."""
    from scipy.sparse.linalg import spsolve

    along, across, mass, wing = _membrane()
    system = (along + anisotropy * across) * (1 + 1j * damping)
    shape = spsolve(system - frequency**2 * (mass + ballast * wing), mass @ np.ones(mass.shape[0]))
    return np.sqrt(np.vdot(shape, mass @ shape).real)


@member_of(SUITE, "kink", (2, 16), (0.18, 0.36), (0.2, 0.5))
def cell_capacity(current: float, porosity: float, transference: float) -> float:
    """Ampere-hours from a lithium-ion cell, which fall away once its electrolyte runs dry."""
    solve = battery(
        "Current function [A]", "Positive electrode porosity", "Cation transference number"
    )
    return solve(12_000, current, porosity, transference).t[-1] * current / 3600


@member_of(SUITE, "jump", (0.5, 3.0), (0.05, 0.5), (0.0, 0.6), (0.2, 2.0))
def capsize(push: float, damping: float, heel: float, duration: float) -> float:
    """The greatest angle of a damped pendulum that a pulse may carry over the top."""

    def rates(state: np.ndarray, time: float) -> list[float]:
        torque = push * np.exp(-((time / duration) ** 2))
        return [state[1], torque - damping * state[1] - np.sin(state[0])]

    return min(odeint(rates, [heel, 0], np.linspace(0, 15, 1500))[:, 0].max(), 2 * np.pi)


@member_of(SUITE, "smooth", (0.02, 0.08), (5e3, 2e4), (1e7, 5e7), (10, 400))
def robertson(decay: float, exchange: float, dimerisation: float, time: float) -> float:
    """What is left of the first species of Robertson's stiff reaction."""

    def rates(c: np.ndarray, _: float) -> list[float]:
        net, paired = decay * c[0] - exchange * c[1] * c[2], dimerisation * c[1] ** 2
        return [-net, net - paired, paired]

    return odeint(rates, [1, 0, 0], [0, time], rtol=1e-9, atol=1e-13, mxstep=20_000)[-1, 0]
