"""The ways in which this process runs the loop's phases: a run at a time, or many in lockstep."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxsample.engine import Engine, Phase
from jaxsample.io.programs.program import Program
from jaxsample.numerics import hardware
from jaxsample.numerics.arrays import take
from jaxsample.problems import Problem
from jaxsample.sources import Source
from jaxsample.strategies import Strategy
from jaxsample.surrogates import Surrogate

_LANES, _SHARED = PartitionSpec("lanes"), PartitionSpec()
_SAME_IN_ALL = int | float | Surrogate | Problem | Source  # the lanes; a count of samples, a noise
Static = tuple[tuple[str, Any], ...]


@dataclass(frozen=True)
class InTurn(Engine):
    """Each phase of one run is a program, so a new strategy or problem compiles only its own."""

    width: int = 1
    real: int = 1  # how many lanes have a run of their own; the rest repeat those

    def on_host(self, function: Phase, shape: tuple[int, ...]) -> Phase:
        def call(x: Any, *more: Any) -> np.ndarray:
            return np.asarray(function(np.asarray(x), *map(np.asarray, more)), x.dtype)

        return call

    def lanes(self, values: Any) -> Any:
        """Values with an axis of lanes, as the phases take them."""
        return values[0]

    def fetch(self, tree: Any) -> Any:
        """The reverse, in NumPy."""
        return jax.tree.map(lambda leaf: np.asarray(leaf)[None], tree)

    def stacked(self, strategies: Sequence[Strategy]) -> Strategy:
        """Strategies of one family, as the phases take them."""
        return strategies[0]

    def copies(self, tree: Any, lanes: Sequence[int]) -> Any:
        """Of some lanes of what a phase gave. The next phases may write over them."""
        return self(_copied)(tree)


class Together(InTurn):
    """Runs are lanes of one program, and so are all the samples between two refits."""

    smallest_bucket = 16  # so many runs repay the compiling

    def __call__(self, phase: Phase, donate: int | None = None) -> Phase:
        def call(*arguments: Any, **static: Any) -> Any:
            shared = tuple(isinstance(argument, _SAME_IN_ALL) for argument in arguments)
            return self._run(phase, shared, tuple(static.items()), arguments)

        return call

    def _run(self, phase: Phase, shared: tuple[bool, ...], static: Static, arguments: Any) -> Any:
        return Program(_batched(phase, shared, static, True))(*arguments)

    def fused(self, steps: Phase) -> Phase:
        return self(_inlined(steps))

    def on_host(self, function: Phase, shape: tuple[int, ...]) -> Phase:
        for_one = super().on_host(function, shape)

        def call(*arrays: Any) -> Any:
            lanes = list(zip(*jax.device_get(arrays), strict=True))
            return self.lanes(np.stack([for_one(*lane) for lane in lanes[: self.real]]))

        return call

    def lanes(self, values: Any) -> Any:
        return values[np.arange(self.width) % len(values)]

    def fetch(self, tree: Any) -> Any:
        return jax.device_get(tree)

    def stacked(self, strategies: Sequence[Strategy]) -> Strategy:
        def stack(*leaves: Any) -> Any:
            return self.lanes((jnp if isinstance(leaves[0], jax.Array) else np).stack(leaves))

        return jax.tree.map(stack, *strategies)

    def copies(self, tree: Any, lanes: Sequence[int]) -> Any:
        return Program(take)(tree, self.lanes(np.array(lanes, np.int32)))


class Sharded(Together):
    """The lanes are shared out over the devices, and batched on each."""

    def _run(self, phase: Phase, shared: tuple[bool, ...], static: Static, arguments: Any) -> Any:
        placed = [
            jax.device_put(argument, NamedSharding(_mesh(), _SHARED)) if same else argument
            for argument, same in zip(arguments, shared, strict=True)
        ]
        return _over_devices(phase, shared, static, hardware.current())(*placed)

    def lanes(self, values: Any) -> Any:
        return jax.device_put(super().lanes(values), NamedSharding(_mesh(), _LANES))

    def copies(self, tree: Any, lanes: Sequence[int]) -> Any:
        taken = jax.jit(take, out_shardings=NamedSharding(_mesh(), _LANES))
        return taken(tree, self.lanes(np.array(lanes, np.int32)))


def engine_for(width: int, real: int) -> InTurn:
    device = hardware.current()
    if width == 1:
        return InTurn(Program)
    return (Together if device.on_cpu and device.devices == 1 else Sharded)(None, width, real)


def _copied(tree: Any) -> Any:
    return jax.tree.map(jnp.copy, tree)


def _mesh() -> Mesh:
    return Mesh(np.array(jax.local_devices(backend=hardware.device().platform)), ("lanes",))


@functools.cache
def _inlined(steps: Phase) -> Phase:
    return functools.wraps(steps)(Engine().fused(steps))


@functools.cache
def _batched(phase: Phase, shared: tuple[bool, ...], static: Static, on_cpu: bool) -> Phase:
    """A core is busy with one lane, so a loop in the program does as well there as `vmap`. It does
    better where lanes differ in their number of steps, or in their branches.
    """

    def program(*arguments: Any) -> Any:
        def lane(own: list[Any]) -> Any:
            triples = zip(arguments, own, shared, strict=True)
            return phase(
                *(whole if same else part for whole, part, same in triples), **dict(static)
            )

        own = [None if same else each for each, same in zip(arguments, shared, strict=True)]
        return jax.lax.map(lane, own) if on_cpu else jax.vmap(lane)(own)

    program.__name__ = phase.__name__
    return program


@functools.cache
def _over_devices(
    phase: Phase, shared: tuple[bool, ...], static: Static, device: hardware.Hardware
) -> Callable[..., Any]:
    specs = tuple(_SHARED if same else _LANES for same in shared)

    def program(*arguments: Any) -> Any:
        with jax.default_matmul_precision("highest"):  # for users' code too
            return jax.shard_map(
                _batched(phase, shared, static, device.on_cpu),
                mesh=_mesh(),
                in_specs=specs,
                out_specs=_LANES,
                check_vma=False,
            )(*arguments)

    program.__name__ = phase.__name__
    return jax.jit(program, compiler_options=device.compiler_options)
