"""What a DGCN believes before it has data. It is the same at every fit."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxsample.numerics.data import Data
from jaxsample.numerics.network import Network
from jaxsample.numerics.shapes import Scalar
from jaxsample.surrogates.dgcn.kernel import GAIN, Nonstationary

LOG_VARIANCES = np.log([0.3, 0.03, 0.2, 0.3, 0.2])
LOG_WIDTH = -0.7  # of a bump, in standard deviations of an input
USUAL_NOISE = 1e-3
_NOISE_AVERSION = 0.2  # nats per e-fold, so that a feature is not lightly taken for noise
_LEAST_LOG_NOISE = -13.0  # relative to the usual; below this, less noise is no likelier


def log_length(dim: int) -> float:
    return math.log(0.3 * math.sqrt(dim))


def penalty(hyper: Any, stiffness: Float[ArrayLike, ""]) -> Scalar:
    """Minus the log prior, up to a constant."""
    return _constants(hyper.kernel) + _units(hyper.kernel, stiffness) + _noise(hyper.noise)


def margin(data: Data) -> Scalar:
    """The nats by which a varying fit must beat a stationary one.

    It is a little more than the networks gain by overfitting a stationary function.
    """
    return 0.7 * data.dim * jnp.clip(data.count, 20 * data.dim, 40 * data.dim).astype(data.y.dtype)


def _constants(kernel: Nonstationary) -> Scalar:
    """Wide Gaussians, and one that keeps a term's length scales together."""
    dim = kernel.log_lengths.shape[1]
    lengths = kernel.log_lengths - log_length(dim)
    variances = kernel.log_variances - LOG_VARIANCES.astype(lengths.dtype)
    squares = _scatter(lengths) + jnp.sum(lengths**2) / 16 + jnp.sum(variances**2) / 64
    return (squares + jnp.sum(kernel.network.biases[-1] ** 2)) / 2


def _units(kernel: Nonstationary, stiffness: Float[ArrayLike, ""]) -> Scalar:
    """A few nats for each unit that is used, and little more for using it strongly.

    A Gaussian that is narrow enough to silence idle units also flattens those that a chirp needs.
    """
    network, bumps = kernel.network, kernel.bumps
    first, *middle, last = network.weights
    value = jnp.log1p(jnp.sum(first**2, axis=0) / 4).sum() + sum(jnp.sum(w**2) for w in middle) / 2
    value += (jnp.sum(first**2) + sum(jnp.sum(b**2) for b in network.biases[:-1])) / 200
    effects = GAIN * last
    if bumps is not None:
        effects = jnp.concatenate([effects, bumps.heights / 3])
        value += jnp.sum((bumps.log_widths - LOG_WIDTH) ** 2) / 4 + 2 * _scatter(bumps.log_widths)
    energies = jnp.asarray(stiffness, last.dtype) * jnp.sum(effects**2, axis=1) / 2
    return value + jnp.sum(jnp.log1p(energies) + energies / 1000)


def _noise(network: Network) -> Scalar:
    level = jnp.logaddexp(network.biases[-1][0], _LEAST_LOG_NOISE)
    return _NOISE_AVERSION * level + network.decay(1, 16) + jnp.sum(network.biases[0] ** 2) / 2


def _scatter(rows: Float[Array, "rows dim"]) -> Scalar:
    return jnp.sum((rows - rows.mean(axis=1, keepdims=True)) ** 2)
