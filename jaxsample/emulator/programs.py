"""A surrogate's methods, compiled. They take standardised data, and run under `precisely`."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsample.numerics import compile_cache
from jaxsample.numerics.data import Data, Scaling
from jaxsample.numerics.hardware import COMPILER_OPTIONS
from jaxsample.spaces.space import Points
from jaxsample.surrogates import Surrogate

_POINTS_PER_CALL = 256


@contextlib.contextmanager
def precisely(x64: bool = True) -> Iterator[None]:
    """Compute in float64, and at once even under the caller's `jit`, whose tracers must not be
    kept. What outlives this block is NumPy: a JAX array is narrowed when it is used or unpickled.
    """
    with jax.enable_x64(x64), jax.core.eval_context(), compile_cache.guarded():
        yield


def in_tiles(
    program: Callable[..., Array], surrogate: Surrogate, posterior: Any, points: Points
) -> np.ndarray:
    """A program's result at each point, by calls of one size, which share its compilation."""
    padding = [(0, _POINTS_PER_CALL - len(points) % _POINTS_PER_CALL), (0, 0)]
    tiles = np.pad(points, padding).reshape(-1, _POINTS_PER_CALL, points.shape[1])
    posterior = jax.device_put(posterior)
    return np.concatenate([program(surrogate, posterior, tile) for tile in tiles])[: len(points)]


@jax.jit
def scaling(surrogate: Surrogate, data: Data) -> Scaling:
    return surrogate.scaling(data)


@jax.jit
def init(key: PRNGKeyArray, surrogate: Surrogate, data: Data) -> Any:
    return surrogate.init(key, data)


@functools.partial(jax.jit, compiler_options=COMPILER_OPTIONS)
def refine(key: PRNGKeyArray, surrogate: Surrogate, params: Any, data: Data) -> Any:
    return surrogate.fit(key, params, data)


@jax.jit
def posterior(surrogate: Surrogate, params: Any, data: Data) -> Any:
    return surrogate.posterior(params, data.blanked())


@jax.jit
def leave_one_out(surrogate: Surrogate, posterior: Any) -> tuple[Array, Array] | None:
    return surrogate.leave_one_out(posterior)


@jax.jit
def moments(surrogate: Surrogate, posterior: Any, points: Array) -> Float[Array, "n 2"]:
    """The mean, and the variance or else what rounding may hide of it."""
    mean, variance = jax.vmap(surrogate.predict, (None, 0))(posterior, points)
    floor = jax.vmap(surrogate.rounding_variance, (None, 0))(posterior, points)
    return jnp.stack([mean, jnp.maximum(variance, floor)], axis=1)


@jax.jit
def gradients(surrogate: Surrogate, posterior: Any, points: Array) -> Float[Array, "n dim"]:
    return jax.vmap(jax.grad(surrogate.mean, 1), (None, 0))(posterior, points)
