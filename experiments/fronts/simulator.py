"""A physics code as a function on a box, and what several of them share."""

import functools
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")


@dataclass(frozen=True)
class Simulator:
    name: str
    feature: str  # "jump", "kink", "ridge" or "smooth"
    bounds: tuple[tuple[float, float], ...]
    solve: Callable[..., Any]
    vectorised: bool = False  # whether `solve` takes an array for each input
    test_points: int = 2048

    @property
    def dim(self) -> int:
        return len(self.bounds)

    def physical(self, unit: np.ndarray) -> np.ndarray:
        low, high = np.transpose(self.bounds)
        return low + unit * (high - low)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        if self.vectorised:
            return self.solve(*np.transpose(points))
        return np.array([self.solve(*point) for point in points], float)


def member_of(suite: list[Simulator], feature: str, *bounds: Any, **options: Any) -> Callable:
    def add(solve: Callable[..., Any]) -> Callable[..., Any]:
        suite.append(Simulator(solve.__name__, feature, bounds, solve, **options))
        return solve

    return add


@functools.cache
def wind_farm(*layout: tuple[float, float]) -> Any:
    """FLORIS's default 5 MW turbines, at these positions in metres."""
    from floris import FlorisModel

    farm = FlorisModel("defaults")
    east, north = np.transpose(layout)
    farm.set(layout_x=east, layout_y=north)
    return farm


def turbine_powers(farm: Any, direction: Any, speed: Any, turbulence: Any, yaw: Any) -> np.ndarray:
    """In megawatts, for each wind and turbine, with the first turbine yawed."""
    yaws = np.zeros((len(speed), farm.n_turbines))
    yaws[:, 0] = yaw
    wind = {"wind_directions": direction, "wind_speeds": speed}
    farm.set(**wind, turbulence_intensities=turbulence, yaw_angles=yaws)
    farm.run()
    return farm.get_turbine_powers() / 1e6


@functools.cache
def battery(*inputs: str, initial_soc: float = 1.0) -> Callable[..., Any]:
    """PyBaMM's single-particle model with electrolyte, as a function of a duration and `inputs`."""
    import pybamm

    values = pybamm.ParameterValues("Chen2020")
    values.set_initial_state(initial_soc)
    values.update(dict.fromkeys(inputs, "[input]"))
    simulation = pybamm.Simulation(pybamm.lithium_ion.SPMe(), parameter_values=values)
    return lambda seconds, *given: simulation.solve(
        [0, seconds], inputs=dict(zip(inputs, given, strict=True))
    )
