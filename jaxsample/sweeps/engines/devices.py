"""The two ways in which this process runs the loop's phases: a run at a time, or many at once."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxsample.engine import Engine
from jaxsample.io.programs.program import Program
from jaxsample.numerics import hardware
from jaxsample.problems import Problem
from jaxsample.sources import Source
from jaxsample.strategies import Strategy
from jaxsample.surrogates import Surrogate

_LANES, _SHARED = PartitionSpec("lanes"), PartitionSpec()
_SAME_IN_ALL = int | Strategy | Surrogate | Problem | Source  # the lanes; an int counts samples


class InTurn(Engine):
    """For a CPU, where batching gains nothing: each phase of one run is a program.

    So a new strategy or problem compiles only the phases that call it.
    """

    def on_host(self, function: Callable[..., Any], shape: tuple[int, ...]) -> Callable[..., Any]:
        def call(x: Any, *more: Any) -> np.ndarray:
            return np.asarray(function(np.asarray(x), *map(np.asarray, more)), x.dtype)

        return call

    def lanes(self, values: np.ndarray) -> Any:
        """Values with an axis of lanes, as the phases take them."""
        return values[0]

    def fetch(self, tree: Any) -> Any:
        """The reverse, in NumPy."""
        return jax.tree.map(lambda leaf: np.asarray(leaf)[None], tree)


@dataclass(frozen=True)
class Together(InTurn):
    """For accelerators: seeds are lanes, shared out over the devices and batched on each.

    All the samples between two refits are one program, as a device should not wait for Python.
    """

    real: int = 1  # how many lanes have a seed of their own; the rest repeat those

    def __call__(self, phase: Callable[..., Any], donate: int | None = None) -> Callable[..., Any]:
        def call(*arguments: Any, **static: Any) -> Any:
            shared = tuple(isinstance(argument, _SAME_IN_ALL) for argument in arguments)
            placed = [
                jax.device_put(argument, NamedSharding(_mesh(), _SHARED)) if same else argument
                for argument, same in zip(arguments, shared, strict=True)
            ]
            return _over_lanes(phase, shared, tuple(static.items()), hardware.current())(*placed)

        return call

    def fused(self, steps: Callable[..., Any]) -> Callable[..., Any]:
        return self(_inlined(steps))

    def on_host(self, function: Callable[..., Any], shape: tuple[int, ...]) -> Callable[..., Any]:
        for_one = super().on_host(function, shape)

        def call(*arrays: Any) -> Any:
            lanes = list(zip(*jax.device_get(arrays), strict=True))
            results = np.stack([for_one(*lane) for lane in lanes[: self.real]])
            return self.lanes(np.resize(results, (len(lanes), *shape)))

        return call

    def lanes(self, values: np.ndarray) -> Any:
        return jax.device_put(values, NamedSharding(_mesh(), _LANES))

    def fetch(self, tree: Any) -> Any:
        return jax.device_get(tree)


def engine_for(width: int, real: int) -> InTurn:
    return InTurn(Program) if width == 1 and hardware.current().on_cpu else Together(real=real)


def _mesh() -> Mesh:
    return Mesh(np.array(jax.local_devices(backend=hardware.device().platform)), ("lanes",))


@functools.cache
def _inlined(steps: Callable[..., Any]) -> Callable[..., Any]:
    return functools.wraps(steps)(Engine().fused(steps))


@functools.cache
def _over_lanes(
    phase: Callable[..., Any],
    shared: tuple[bool, ...],
    static: tuple[tuple[str, Any], ...],
    device: hardware.Hardware,
) -> Callable[..., Any]:
    axes = tuple(None if same else 0 for same in shared)
    specs = tuple(_SHARED if same else _LANES for same in shared)

    def program(*arguments: Any) -> Any:
        batched = jax.vmap(functools.partial(phase, **dict(static)), axes)
        with jax.default_matmul_precision("highest"):  # for users' code too
            return jax.shard_map(
                batched, mesh=_mesh(), in_specs=specs, out_specs=_LANES, check_vma=False
            )(*arguments)

    program.__name__ = phase.__name__
    return jax.jit(program, compiler_options=device.compiler_options)
