"""What the default device is like, and the sizes and compiler options that suit it."""

import functools
from dataclasses import dataclass
from typing import Any

import jax

# For a host's `jit`. XLA's default of 256 bits leaves half of an AVX-512 unit idle; other
# processors ignore this.
COMPILER_OPTIONS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}

_UNREPORTED_MEMORY = 8 * 2**30


@dataclass(frozen=True)
class Hardware:
    on_cpu: bool
    devices: int
    memory: int  # bytes, of one device

    @property
    def tile(self) -> int:
        """How many points to evaluate against the samples at a time.

        On a CPU, their kernel values stay in a core's cache. An accelerator needs more to keep
        busy: as many as leave room for a few hundred runs at once.
        """
        if self.on_cpu:
            return 64
        return min(max(1 << (self.memory >> 25).bit_length(), 256), 8192)


@functools.cache
def current() -> Hardware:
    device = jax.local_devices()[0]
    memory = (device.memory_stats() or {}).get("bytes_limit", _UNREPORTED_MEMORY)
    return Hardware(device.platform == "cpu", jax.local_device_count(), memory)
