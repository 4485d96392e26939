"""What the default device is like, and the sizes and compiler options that suit it."""

import contextlib
import functools
import os
from dataclasses import dataclass
from typing import Any

import jax

_UNREPORTED_MEMORY = 8 * 2**30


@dataclass(frozen=True)
class Hardware:
    on_cpu: bool
    devices: int
    memory: int  # bytes, of one device
    has_float64: bool = True

    @property
    def tile(self) -> int:
        """How many points to evaluate against the samples at a time.

        On a CPU, their kernel values stay in a core's cache. An accelerator needs more to keep
        busy: as many as leave room for a few hundred runs at once.
        """
        if self.on_cpu:
            return 64
        return min(max(1 << (self.memory >> 25).bit_length(), 256), 8192)

    @property
    def compiler_options(self) -> dict[str, Any]:
        if not self.on_cpu:
            return {}
        # XLA's default of 256 bits leaves half of an AVX-512 unit idle. And LLVM's higher levels
        # of optimisation only take longer: these loops are simple.
        ours = {"xla_cpu_prefer_vector_width": 512, "xla_backend_optimization_level": 1}
        return {k: v for k, v in ours.items() if k not in os.environ.get("XLA_FLAGS", "")}


def device() -> Any:
    """Where this thread's arrays go."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)[0]
    return chosen


def current() -> Hardware:
    return _of(device())


@functools.cache
def _of(device: Any) -> Hardware:
    memory = (device.memory_stats() or {}).get("bytes_limit", _UNREPORTED_MEMORY)
    count = len(jax.local_devices(backend=device.platform))
    return Hardware(device.platform == "cpu", count, memory, device.platform != "tpu")


def on_the_host() -> contextlib.AbstractContextManager:
    """Compute on the CPU, which has float64, and leave an accelerator's memory to others.

    JAX takes three quarters of a GPU's memory with the first array that it puts there.
    """
    try:
        return jax.default_device(jax.local_devices(backend="cpu")[0])
    except RuntimeError:  # JAX_PLATFORMS leaves the CPU out
        return contextlib.nullcontext()
