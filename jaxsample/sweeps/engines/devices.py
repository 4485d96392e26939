"""Turning a function of one seed into a program over all seeds and all devices."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxsample.numerics import hardware

_SEEDS = PartitionSpec("seeds")


@functools.cache
def _mesh() -> Mesh:
    return Mesh(np.array(jax.local_devices()), ("seeds",))


def distribute(per_seed: Any) -> Any:
    """Split the leading axis, a multiple of the device count, over the devices."""
    return jax.device_put(per_seed, NamedSharding(_mesh(), _SEEDS))


def heavy_map(function: Callable[..., Any]) -> Callable[..., Any]:
    """`vmap`, except on a CPU, which takes the lanes in turn.

    That is for work that fills a core by itself. Batching gains nothing there, evicts each lane's
    matrices from the cache, and makes every optimiser wait for the slowest.
    """
    if hardware.current().on_cpu:
        return lambda *lanes: jax.lax.map(lambda lane: function(*lane), lanes)
    return jax.vmap(function)


def over_seeds(
    *, heavy: bool = False, donate: bool = False
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile `function(own, *shared, **static)`, where `own` gains a leading axis of seeds.

    With `donate`, the arrays of `own` are updated in place and cannot be used again.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        def sharded(own: Any, shared: tuple[Any, ...], static: tuple[Any, ...]) -> Any:
            def on_device(own: Any, shared: tuple[Any, ...]) -> Any:
                mapper = heavy_map if heavy else jax.vmap
                with jax.default_matmul_precision("highest"):  # for users' code too
                    return mapper(lambda own: function(own, *shared, **dict(static)))(own)

            specs = (_SEEDS, PartitionSpec())
            return jax.shard_map(
                on_device, mesh=_mesh(), in_specs=specs, out_specs=_SEEDS, check_vma=False
            )(own, shared)

        sharded.__name__ = function.__name__
        program = jax.jit(
            sharded,
            static_argnums=2,
            donate_argnums=(0,) if donate else (),
            compiler_options=hardware.COMPILER_OPTIONS,
        )

        @functools.wraps(function)
        def call(own: Any, *shared: Any, **static: Any) -> Any:
            return program(own, shared, tuple(static.items()))

        return call

    return decorate
