"""What a criterion may know about one point. Under `jit`, what it does not read costs nothing."""

import jax.numpy as jnp

from jaxsample.errors import InputError
from jaxsample.numerics.arrays import safe_sqrt
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Point, Scalar


class Sample(Pytree):
    """A point that has been evaluated, with the surrogate's mean there.

    The gradient is the simulator's if it gave one, and else the surrogate's.
    """

    x: Point
    y: Scalar
    mean: Scalar
    gradient: Point
    leave_one_out: tuple[Scalar, Scalar] | None

    @property
    def loo_error(self) -> Scalar:
        """`y` minus its prediction from the other samples."""
        return self._loo()[0]

    @property
    def loo_variance(self) -> Scalar:
        """The variance that the surrogate expects of `loo_error`."""
        return self._loo()[1]

    def _loo(self) -> tuple[Scalar, Scalar]:
        if self.leave_one_out is None:
            raise InputError(
                "This strategy needs leave-one-out errors, and the surrogate has none; "
                "define its leave_one_out method, or use 'gp' or 'kriging'."
            )
        return self.leave_one_out


class Candidate(Pytree):
    """A point of the unit cube that could be sampled next. Outputs are standardised."""

    x: Point
    mean: Scalar
    variance: Scalar
    gradient: Point  # of the mean
    distance: Scalar  # to the nearest sample
    nearest: Sample

    @property
    def std(self) -> Scalar:
        return safe_sqrt(self.variance)

    @property
    def remainder(self) -> Scalar:
        """How far the mean is from its tangent plane at the nearest sample."""
        tangent = self.nearest.mean + jnp.sum(self.nearest.gradient * (self.x - self.nearest.x))
        return jnp.abs(self.mean - tangent)
