"""Any surrogate, run in lockstep over the coefficients of a field."""

from dataclasses import field
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsample.errors import InputError, whole_number
from jaxsample.numerics.data import Data, Scaling
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Point
from jaxsample.surrogates.base import Surrogate
from jaxsample.surrogates.field.basis import Basis, Snapshots
from jaxsample.surrogates.structured import Structured


class Reduced(Pytree):
    """The parameters or the posterior. All but the basis have a leading axis over the modes."""

    basis: Basis
    scalings: Scaling
    lanes: Any


class Field(Pytree):
    """A surrogate of an output with a size. It takes `Data` whose `y` is (capacity, size).

    The variance of each value includes what the basis leaves out. The data's `noise` is that of
    each of a row's values, and its `gradient` is (capacity, size, dim).

    Args:
        surrogate: the model of each coefficient.
        modes: how many there are.
    """

    surrogate: Surrogate = field(default_factory=Structured)
    modes: int = static(default=8)

    def __post_init__(self) -> None:
        whole_number("modes", self.modes, 1)

    def _reduced(self, data: Data) -> Reduced:
        if data.y.ndim != 2:
            raise InputError(f"y has shape {data.y.shape}; give a field (capacity, size).")
        with jax.default_matmul_precision("highest"):
            basis = Snapshots.of(data.y, data.mask, jnp.ones(1, data.y.dtype)).basis(self.modes)
        scalings = jax.vmap(self.surrogate.scaling)(_coefficients(basis, data))
        return Reduced(basis, scalings, None)

    def init(self, key: PRNGKeyArray, data: Data) -> Reduced:
        reduced = self._reduced(data)
        lanes = jax.vmap(self.surrogate.init, (None, 0))(key, _standardised(reduced, data))
        return reduced.replace(lanes=lanes)

    def fit(self, key: PRNGKeyArray, params: Reduced, data: Data) -> Reduced:
        """Choose the basis afresh, and train on its coefficients."""
        reduced, fit = self._reduced(data), jax.vmap(self.surrogate.fit, (None, 0, 0))
        return reduced.replace(lanes=fit(key, params.lanes, _standardised(reduced, data)))

    def posterior(self, params: Reduced, data: Data) -> Reduced:
        lanes = jax.vmap(self.surrogate.posterior)(params.lanes, _standardised(params, data))
        return params.replace(lanes=lanes)

    def predict(self, posterior: Reduced, x: Point) -> tuple[Float[Array, "size"], ...]:
        """The mean and the variance of each value."""
        means, variances = jax.vmap(self.surrogate.predict, (0, None))(posterior.lanes, x)
        basis, scalings = posterior.basis, posterior.scalings
        with jax.default_matmul_precision("highest"):
            std = basis.std(scalings.scale**2 * variances)
            return basis.mean(scalings.restore(means)), std**2

    def mean(self, posterior: Reduced, x: Point) -> Float[Array, "size"]:
        return self.predict(posterior, x)[0]


def _coefficients(basis: Basis, data: Data) -> Data:
    """The data of each mode. Noise that is alike in all values is the same in any mode."""
    with jax.default_matmul_precision("highest"):
        columns = basis.project(jnp.where(data.mask[:, None], data.y, basis.centre))
        slopes = None if data.gradient is None else basis.project_gradient(data.gradient)
    return jax.vmap(lambda y, slope: data.replace(y=y, gradient=slope), 1)(columns, slopes)


def _standardised(reduced: Reduced, data: Data) -> Data:
    return jax.vmap(Scaling.apply)(reduced.scalings, _coefficients(reduced.basis, data))
