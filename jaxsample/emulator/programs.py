"""A surrogate's methods, compiled. They take standardised data, and run under `precisely`."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsample.io.programs.program import Program
from jaxsample.numerics import hardware
from jaxsample.numerics.data import Data, Scaling
from jaxsample.spaces.space import Points
from jaxsample.surrogates import Surrogate

_POINTS_PER_CALL = 256


@contextlib.contextmanager
def precisely(x64: bool = True) -> Iterator[None]:
    """Compute on the CPU in float64, and at once even under the caller's `jit`.

    What outlives this block should be NumPy: a JAX array is narrowed when it is used or unpickled.
    """
    with jax.enable_x64(x64), jax.core.eval_context(), hardware.on_the_host():
        yield


def in_tiles(
    program: Callable[..., Array], surrogate: Surrogate, posterior: Any, points: Points
) -> np.ndarray:
    """A program's result at each point, by calls of one size, which share its compilation."""
    padding = [(0, _POINTS_PER_CALL - len(points) % _POINTS_PER_CALL), (0, 0)]
    tiles = np.pad(points, padding).reshape(-1, _POINTS_PER_CALL, points.shape[1])
    posterior = jax.device_put(posterior)
    return np.concatenate([program(surrogate, posterior, tile) for tile in tiles])[: len(points)]


@Program
def scaling(surrogate: Surrogate, data: Data) -> Scaling:
    return surrogate.scaling(data)


@Program
def init(key: PRNGKeyArray, surrogate: Surrogate, data: Data) -> Any:
    return surrogate.init(key, data)


def refine(key: PRNGKeyArray, surrogate: Surrogate, params: Any, data: Data) -> Any:
    return surrogate.fit_in_stages(Program, key, params, data)


def posterior(surrogate: Surrogate, params: Any, data: Data) -> Any:
    return _posterior(surrogate, surrogate.pruned(params), data)


@Program
def _posterior(surrogate: Surrogate, params: Any, data: Data) -> Any:
    return surrogate.posterior(params, data.blanked())


@Program
def leave_one_out(surrogate: Surrogate, posterior: Any) -> tuple[Array, Array] | None:
    return surrogate.leave_one_out(posterior)


def moments_at(surrogate: Surrogate, posterior: Any, x: Array) -> tuple[Array, Array]:
    """The mean, and the variance or else what rounding may hide of it."""
    mean, variance = surrogate.predict(posterior, x)
    return mean, jnp.maximum(variance, surrogate.rounding_variance(posterior, x))


@Program
def moments(surrogate: Surrogate, posterior: Any, points: Array) -> Float[Array, "n 2"]:
    return jnp.stack(jax.vmap(lambda x: moments_at(surrogate, posterior, x))(points), axis=1)


@Program
def means(surrogate: Surrogate, posterior: Any, points: Array) -> Float[Array, "n"]:
    return jax.vmap(surrogate.mean, (None, 0))(posterior, points)


@Program
def gradients(surrogate: Surrogate, posterior: Any, points: Array) -> Float[Array, "n dim"]:
    return jax.vmap(jax.grad(surrogate.mean, 1), (None, 0))(posterior, points)


@Program
def key(seed: int, count: int | None = None) -> PRNGKeyArray:
    seeded = jax.random.key(seed)
    return seeded if count is None else jax.random.fold_in(seeded, count)
