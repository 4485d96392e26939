"""A multilayer perceptron."""

import itertools
import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsample.errors import InputError, unknown_name, whole_number
from jaxsample.numerics.arrays import dot
from jaxsample.numerics.hyperparameters import signed
from jaxsample.numerics.pytree import Pytree, static

ACTIVATIONS = {"swish": jax.nn.swish, "tanh": jnp.tanh}


def checked_topology(hidden: Any, activation: str) -> tuple[int, ...]:
    """The widths of the hidden layers, from one number or several."""
    if not isinstance(activation, str) or activation not in ACTIVATIONS:
        raise unknown_name("activation", activation, ACTIVATIONS)
    widths = hidden if isinstance(hidden, list | tuple) else [hidden]
    if not widths:
        raise InputError(f"hidden is {hidden!r}; give the width of at least one layer.")
    return tuple(whole_number("A width in hidden", width, 1) for width in widths)


def standardised(x: Float[Array, "... dim"]) -> Float[Array, "... dim"]:
    """Points of the unit cube, with a mean of 0 and a variance of 1 if they are uniform."""
    return (x - 0.5) * math.sqrt(12)


class Network(Pytree):
    """A function on the unit cube, whose inputs it standardises."""

    weights: list[Float[Array, "inputs outputs"]] = signed()
    biases: list[Float[Array, "outputs"]] = signed()
    activation: str = static(default="tanh")

    @classmethod
    def of(
        cls,
        key: PRNGKeyArray,
        sizes: tuple[int, ...],
        activation: str,
        dtype: Any,
        output_scale: float,
    ) -> Self:
        """Random weights, and hidden units that bend at different places."""
        weights, biases = [], []
        for layer, (inputs, outputs) in enumerate(itertools.pairwise(sizes)):
            normal = jax.random.normal(jax.random.fold_in(key, layer), (inputs + 1, outputs), dtype)
            last = layer == len(sizes) - 2
            weights.append(normal[1:] * (output_scale if last else 1) / math.sqrt(inputs))
            biases.append(normal[0] * (0 if last else 0.5))
        return cls(weights, biases, activation)

    @classmethod
    def silent(cls, rng: np.random.Generator, sizes: tuple[int, ...]) -> Self:
        """A tanh network in NumPy, whose last layer is zero."""
        weights: Any = [rng.normal(size=s) / math.sqrt(s[0]) for s in itertools.pairwise(sizes)]
        biases: Any = [rng.normal(size=size) / 2 for size in sizes[1:]]
        return cls([*weights[:-1], 0 * weights[-1]], [*biases[:-1], 0 * biases[-1]], "tanh")

    def __call__(self, x: Float[Array, "... dim"]) -> Float[Array, "... outputs"]:
        z = standardised(x)
        for weights, biases in zip(self.weights[:-1], self.biases, strict=False):
            z = ACTIVATIONS[self.activation](dot(z, weights) + biases)
        return dot(z, self.weights[-1]) + self.biases[-1]

    def decay(self, hidden: Any, output: Any) -> Float[Array, ""]:
        """½ Σ rate · weight², with one rate for the hidden layers and one for the last."""
        squares = [jnp.sum(weights**2) for weights in self.weights]
        return (hidden * sum(squares[:-1]) + output * squares[-1]) / 2
