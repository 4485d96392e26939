"""Where a DGCN's fits start.

From long, constant length scales the likelihood takes fine structure for noise, and nothing then
pulls on the network. So starts differ in their length scales, and put their units where a smooth
model misses the data.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsample.numerics import gaussian
from jaxsample.numerics.arrays import pairwise_squared_distances
from jaxsample.numerics.data import Data
from jaxsample.numerics.network import standardised
from jaxsample.numerics.shapes import Index
from jaxsample.surrogates.dgcn import prior


class Recipe(NamedTuple):
    units: Any = 0  # the share of the first layer that is used; a unit at zero stays there
    steepness: Any = 0  # of those units
    bumps: Any = 0  # whether they are used
    length: Any = 1  # a factor on the usual length scale
    additive: Any = 0  # whether each term starts with inputs of its own


STATIONARY = (Recipe(), Recipe(length=0.3, additive=1))
_VARYING = (
    Recipe(units=0.5, steepness=1.5, bumps=1, length=0.3),
    Recipe(units=1, steepness=1.5, length=0.25),
    Recipe(bumps=1),
    Recipe(units=0.25, steepness=1, length=0.4),
    Recipe(units=0.25, steepness=2.5, bumps=1, length=0.7),
)
_SMOOTHEST_FIRST = np.array([0, 4, 3, 2, 1])  # the terms, as inputs are dealt to them
_IGNORED = 4.0  # added to the log length scale of another term's input
_OUT_OF_REACH = 1e3  # a bump here is zero on the cube, and so is its gradient
_SMOOTHING = 0.1  # the noise variance of the smooth model


def misfits(data: Data) -> Float[Array, "capacity"]:
    """The squared residuals of a smooth Gaussian process, up to a factor. Zero on padding."""
    data = data.blanked()
    columns = data.x.T * math.exp(-prior.log_length(data.dim))
    smooth = jnp.exp(-pairwise_squared_distances(columns, columns) / 2)
    system = gaussian.System(smooth, data.noise + _SMOOTHING, data.y, 0 * data.y, data.mask)
    return cho_solve((system.factor(), True), data.y) ** 2


def start(key: PRNGKeyArray, number: Index, blank: Any, data: Data, misfit: Array) -> Any:
    """The hyperparameters `blank`, set up for a start. The first few stay stationary."""
    kernel, dtype = blank.kernel, data.y.dtype
    row = jnp.minimum(number, len(STATIONARY) + jnp.mod(number - len(STATIONARY), len(_VARYING)))
    recipe = Recipe(*jnp.asarray(np.array([*STATIONARY, *_VARYING]), dtype)[row])
    (weights, *later), biases = kernel.network.weights, kernel.network.biases
    units, bumps = weights.shape[1], kernel.bumps

    # One draw serves for the directions and, through its distribution function, for the places.
    count = units + (0 if bumps is None else len(bumps.centres))
    normal = jax.random.normal(jax.random.fold_in(key, number), (data.dim + 1, count), dtype)
    running = jnp.cumsum(misfit)
    rows = jnp.sum(running < running[-1] * jax.scipy.special.ndtr(normal[0])[:, None], axis=1)
    rows = rows.at[units : units + 1].set(jnp.argmax(misfit))
    places = standardised(data.blanked().x[rows])

    used = jnp.arange(units) < recipe.units * units
    weights = normal[1:, :units] * used * recipe.steepness / math.sqrt(data.dim)
    biases = [-jnp.sum(places[:units].T * weights, axis=0), *map(jnp.zeros_like, biases[1:])]
    network = kernel.network.replace(weights=[weights, *later], biases=biases)
    if bumps is not None:
        bumps = bumps.replace(centres=jnp.where(recipe.bumps > 0, places[units:], _OUT_OF_REACH))
    others = np.arange(len(_SMOOTHEST_FIRST))[:, None] != np.resize(_SMOOTHEST_FIRST, data.dim)
    others &= ~others.all(axis=1, keepdims=True)  # a term that was dealt none keeps them all
    lengths = kernel.log_lengths + jnp.log(recipe.length) + recipe.additive * _IGNORED * others
    return blank.replace(kernel=kernel.replace(log_lengths=lengths, network=network, bumps=bumps))
