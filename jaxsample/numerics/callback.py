"""Calling NumPy code from compiled code, in full precision."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array


def call_back(function: Callable[..., Any], shape: tuple[int, ...], x: Array, *more: Any) -> Array:
    """`function(x, *more)` on the host, once for each lane. The result has the dtype of `x`."""
    dtype, given = np.dtype(x.dtype), x.shape

    # The callback's thread does not see `enable_x64`, so the numbers travel as raw words.
    def on_host(words: np.ndarray, *more: np.ndarray) -> np.ndarray:
        result = function(np.array(words).view(dtype).reshape(given), *map(np.asarray, more))
        return np.array(result, dtype).ravel().view(np.uint32)

    like = jax.ShapeDtypeStruct((math.prod(shape) * dtype.itemsize // 4,), jnp.uint32)
    words = jax.lax.stop_gradient(x).ravel().view(jnp.uint32)
    answer = jax.pure_callback(on_host, like, words, *more, vmap_method="sequential")
    return answer.view(dtype).reshape(shape)
