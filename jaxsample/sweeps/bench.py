"""Measuring the present device: compiling, runs a second by the number of lanes, and memory."""

import time
from collections.abc import Iterator
from typing import Any

import jax
import psutil

from jaxsample import problems, sources, strategies, surrogates
from jaxsample.io.programs import disk_cache
from jaxsample.numerics import hardware
from jaxsample.protocols import Plan
from jaxsample.sweeps.engines import chunking, lockstep

_GROWTH = 4
_CPU_LANES = 16  # more gain nothing there
_SHORTEST_TIMING = 1.0  # seconds


def device() -> dict[str, Any]:
    found, count = hardware.device(), hardware.current().devices
    return {"platform": found.platform, "kind": found.device_kind, "devices": count}


def measure(name: str, budget: int | None, seconds: float) -> Iterator[dict[str, float]]:
    """GUESS on a problem, with ever more lanes, until memory or the time allowed is used up."""
    problem, machine = problems.get(name), hardware.current()
    methods = [strategies.get("guess")], surrogates.get("gp")
    plan = Plan.of(problem.dim, "fast", budget, None)
    most = _CPU_LANES if machine.on_cpu else chunking.lanes_per_device(plan, problem.dim, machine)
    deadline, lanes = time.monotonic() + seconds, machine.devices

    def timed() -> float:
        began = time.perf_counter()
        lockstep.advance(sources.of(problem, plan), *methods, range(lanes), plan, lanes)
        return time.perf_counter() - began

    while lanes <= most * machine.devices:
        with disk_cache.disabled():
            cold, warm = timed(), [timed()]
        while sum(warm) < _SHORTEST_TIMING:
            warm.append(timed())
        yield {
            "lanes": lanes,
            "compile_seconds": max(cold - min(warm), 0),
            "runs_per_second": lanes / min(warm),
            "memory_gib": _memory() / 2**30,
        }
        if time.monotonic() + cold + 2 * _GROWTH * min(warm) > deadline:
            return
        lanes *= _GROWTH


def _memory() -> int:
    """The most that a device has held or, on a CPU, what this process holds."""
    peaks = [
        (each.memory_stats() or {}).get("peak_bytes_in_use", 0) for each in jax.local_devices()
    ]
    return max(peaks) or psutil.Process().memory_info().rss
