"""The simulators on which `auto`'s handling of fronts is judged. Nothing is tuned on them."""

import functools
from typing import Any

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import brentq
from scipy.special import exprel

from experiments.fronts.simulator import Simulator, battery, member_of, turbine_powers, wind_farm

SUITE: list[Simulator] = []


@member_of(SUITE, "jump", (400, 800), (0.5, 16))
def steam_enthalpy(kelvin: float, megapascals: float) -> float:
    """Of water or steam, by IAPWS-IF97."""
    from iapws import IAPWS97

    return IAPWS97(T=kelvin, P=megapascals).h


@member_of(SUITE, "kink", (280, 420), (2, 20), (0.1, 0.7))
def flash(kelvin: float, bars: float, propane: float) -> float:
    """The vapour's share of a mixture of propane, butane and pentane, with Wilson's ratios."""
    critical, pressure, acentric = np.array(
        [[369.8, 425.1, 469.7], [42.5, 38.0, 33.7], [0.152, 0.2, 0.252]]
    )
    excess = pressure / bars * np.exp(5.373 * (1 + acentric) * (1 - critical / kelvin)) - 1
    feed = np.array([propane, (1 - propane) / 2, (1 - propane) / 2])

    def balance(vapour: float) -> float:
        return np.sum(feed * excess / (1 + vapour * excess))

    return 0.0 if balance(0) <= 0 else 1.0 if balance(1) >= 0 else brentq(balance, 0, 1)


@member_of(SUITE, "jump", (0.8, 1.8), (0.15, 0.6), (0.12, 0.3))
def duffing(frequency: float, force: float, damping: float) -> float:
    """The amplitude of a hardening spring that is driven from rest."""

    def rates(state: np.ndarray, time: float) -> list[float]:
        spring = state[0] + 0.5 * state[0] ** 3
        return [state[1], force * np.cos(frequency * time) - damping * state[1] - spring]

    times = np.r_[0, 120 + np.linspace(0, 2 * np.pi / frequency, 64, endpoint=False)]
    return np.sqrt(2 * np.mean(odeint(rates, [0, 0], times, mxstep=20_000)[1:, 0] ** 2))


@member_of(SUITE, "jump", (2, 20), (0.3, 2.0), (80, 140), (30, 45))
def neuron(current: float, duration: float, sodium: float, potassium: float) -> float:
    """The peak voltage of Hodgkin and Huxley's axon after a pulse: it fires, or it does not."""

    def rates(state: np.ndarray, _: float, stimulus: float) -> list[float]:
        v, m, h, n = state
        leaks = sodium * m**3 * h * (v - 115) + potassium * n**4 * (v + 12) + 0.3 * (v - 10.6)
        return [
            stimulus - leaks,
            (1 - m) / exprel(2.5 - v / 10) - 4 * np.exp(-v / 18) * m,
            0.07 * np.exp(-v / 20) * (1 - h) - h / (np.exp(3 - v / 10) + 1),
            0.1 * (1 - n) / exprel(1 - v / 10) - 0.125 * np.exp(-v / 80) * n,
        ]

    pulse = odeint(rates, [0, 0.053, 0.596, 0.318], np.linspace(0, duration, 200), (current,))
    after = odeint(rates, pulse[-1], np.linspace(0, 15, 3000), (0,))
    return max(pulse[:, 0].max(), after[:, 0].max())


@member_of(SUITE, "ridge", (255, 285), (6, 14), (0.04, 0.12), (-25, 25), vectorised=True)
def waked_turbine(direction: Any, speed: Any, turbulence: Any, yaw: Any) -> np.ndarray:
    """The power of a turbine behind one that steers its wake."""
    return turbine_powers(wind_farm((0, 0), (750, 0)), direction, speed, turbulence, yaw)[:, 1]


@functools.cache
def _five_buses() -> Any:
    from pandapower.networks import case5

    return case5()


@member_of(SUITE, "kink", (100, 400), (100, 400), (150, 450), test_points=512)
def congestion(first: float, second: float, third: float) -> float:
    """The loading of the busiest line of a five-bus grid, for three loads in megawatts."""
    import pandapower

    grid = _five_buses()
    grid.load["p_mw"] = [first, second, third]
    pandapower.runpp(grid, numba=False, init="flat")
    return grid.res_line["i_ka"].max()


@member_of(SUITE, "kink", (3, 15), (0.18, 0.35), (0.15, 0.45))
def fast_charge(current: float, porosity: float, transference: float) -> float:
    """The ampere-hours that a lithium-ion cell takes in 20 minutes, or until its voltage limit."""
    names = "Current function [A]", "Negative electrode porosity", "Cation transference number"
    solve = battery(*names, initial_soc=0.1)
    return solve(1200, -current, porosity, transference).t[-1] * current / 3600


@functools.cache
def _channel() -> tuple[Any, ...]:
    import skfem

    nodes = np.linspace(0, 1, 25)
    basis = skfem.Basis(skfem.MeshQuad.init_tensor(nodes, nodes), skfem.ElementQuad1())
    forms = (
        lambda u, v, w: u.grad[0] * v.grad[0] + u.grad[1] * v.grad[1],
        lambda u, v, w: u.grad[0] * v,
        lambda u, v, w: u.grad[1] * v,
        lambda u, v, w: u * v,
    )
    return basis, *(skfem.BilinearForm(form).assemble(basis) for form in forms)


@member_of(SUITE, "ridge", (-0.5, 0.5), (0.3, 0.7), (0.001, 0.006), (0.0, 1.5))
def plume(crosswind: float, source: float, diffusion: float, decay: float) -> float:
    """The concentration at a sensor downwind of a source, by finite elements."""
    import skfem

    basis, spreading, along, across, mass = _channel()
    x, y = basis.doflocs
    system = diffusion * spreading + along + crosswind * across + decay * mass
    inlet = np.exp(-(((y - source) / 0.07) ** 2))
    field = skfem.solve(*skfem.condense(system, 0 * x, x=inlet, D=np.flatnonzero(x == 0)))
    return field[np.argmin(np.hypot(x - 0.75, y - 0.5))]


@member_of(SUITE, "smooth", (0.5, 5), (0.2, 3), (0.1, 2))
def cooled_plate(conductivity: float, flow: float, loss: float) -> float:
    """The mean temperature of a heated plate with a coolant, by finite elements."""
    import skfem

    basis, spreading, along, _, mass = _channel()
    x = basis.doflocs[0]
    system = conductivity * spreading + flow * along + loss * mass
    heat = mass @ np.ones_like(x)
    return heat @ skfem.solve(*skfem.condense(system, heat, D=np.flatnonzero(x == 0)))


@member_of(SUITE, "smooth", (0.3, 0.8), (0.08, 0.2), (0.1, 0.5), (0.0, 0.01))
def epidemic(contact: float, recovery: float, onset: float, vaccination: float) -> float:
    """The share that has been ill after 200 days, with an incubation period."""

    def rates(state: np.ndarray, _: float) -> list[float]:
        healthy, exposed, ill, _ = state
        new = contact * healthy * ill
        sickening = onset * exposed
        return [-new - vaccination * healthy, new - sickening, sickening - recovery * ill, new]

    return odeint(rates, [0.99, 0, 0.01, 0], [0, 200], rtol=1e-10, atol=1e-12)[-1, 3]
