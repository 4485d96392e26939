"""What every exact Gaussian process is fitted by: its loss, its bounds and its stopping rule."""

from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxsample.numerics import gaussian
from jaxsample.numerics.arrays import dot, ratio, total
from jaxsample.numerics.data import Data
from jaxsample.numerics.hyperparameters import Packing, Vector
from jaxsample.numerics.optimize import training
from jaxsample.numerics.optimize.descent import Minimiser
from jaxsample.numerics.optimize.lbfgs import bounded_lbfgs
from jaxsample.numerics.optimize.newton import bounded_newton
from jaxsample.numerics.shapes import Scalar
from jaxsample.surrogates.core.exact import ExactGP, Hyperparameters

T = TypeVar("T")

_SEARCHED_DERIVATIVES, _FEWEST_SEARCHED_RUNS = 320, 16
_FEW_HYPERPARAMETERS = 3  # for which Newton's method is faster than L-BFGS


class TrainedGP(ExactGP):
    """What an `Objective` asks of a Gaussian process."""

    tolerance: ClassVar[float] = 2e-3  # in log likelihood

    @property
    def bounds(self) -> dict[str, tuple[float, float]] | None:
        """Of positive hyperparameters, by their fields' names. None leaves all of them free."""
        return {}

    def prior_cost(self, hyper: Hyperparameters, dim: int) -> Any:
        """Minus the log prior."""
        return hyper.kernel.prior_cost() + (hyper.warp.prior_cost() if hyper.warp else 0)


class Objective:
    """Minus the log posterior for each observation, of hyperparameters packed `like` some.

    Of many derivatives, it takes in only the first few hundred.
    """

    def __init__(self, gp: TrainedGP, like: Hyperparameters, data: Data) -> None:
        self.data, self.packing = data.blanked(), Packing(like, gp.bounds)
        if data.gradient is not None and gp.takes_gradients:
            dim = data.gradient.shape[1]
            rows = max(_SEARCHED_DERIVATIVES // dim // 8 * 8, _FEWEST_SEARCHED_RUNS)
            gp = gp.replace(most_derivatives=min(rows * dim, gp.most_derivatives))
            self.data = self.data.replace(cuts=())
        per_row = gp.observations(like, self.data).per_row().astype(data.y.dtype)
        self.gp, self.count = gp, jnp.maximum(per_row.sum(), 1)
        self.weights = per_row * _distinctness(self.data)
        self.tolerance = gp.tolerance / self.count
        self.box = None if gp.bounds is None else self.packing.box(data.y.dtype)

    def hyper(self, vector: Vector) -> Hyperparameters:
        return self.packing.unpack(vector).adapted(self.data)

    def prior_cost(self, vector: Vector) -> Scalar:
        cost = self.gp.prior_cost(self.packing.unpack(vector), self.data.dim)
        return jnp.asarray(cost, vector.dtype)

    def system(self, hyper: Hyperparameters, data: Data) -> gaussian.System:
        observations = self.gp.observations(hyper, data)
        return self.gp.solver.system(hyper.kernel, observations, self.gp.constant_mean)

    def __call__(self, vector: Vector) -> Scalar:
        @trimmed_loss(self.data)
        def misfit(vector: Vector, data: Data) -> Scalar:
            return self.gp.misfit(self.packing.unpack(vector).adapted(data), data, self.weights)

        return (misfit(vector) + self.prior_cost(vector)) / self.count

    def _expand(self, vector: Vector) -> tuple[Scalar, Vector, Array]:
        def of(part: Data) -> tuple[Scalar, Vector, Array]:
            return gaussian.expansion(lambda v: self.system(self.packing.unpack(v), part), vector)

        value, gradient, curvature = (each / 2 / self.count for each in self.data.trimmed(of))
        cost, slope = jax.value_and_grad(self.prior_cost)(vector)
        return value + cost / self.count, gradient + slope / self.count, curvature

    def minimiser(self, usual: Any = None) -> Minimiser:
        """With the user's optimiser; or else the `usual` one, or one that suits the problem."""

        def loss(vector: Vector, step: ArrayLike, carry: None) -> tuple[Scalar, None]:
            return self(vector), None

        if self.gp.optimizer is not None:
            usual = training.adapted(self.gp.optimizer, self.packing, self.box, self.tolerance)
        if usual is not None:
            return Minimiser(loss, usual, self.box)
        assert self.box is not None
        if self.packing.size <= _FEW_HYPERPARAMETERS and self.packing.like.warp is None:
            return Minimiser(loss, bounded_newton(self.box, self.tolerance), self.box, self._expand)
        return Minimiser(loss, bounded_lbfgs(self.box, self.tolerance), self.box)


def _distinctness(data: Data) -> Float[Array, "capacity"]:
    """Weights, summing to the count, under which equal outputs count once.

    Otherwise a plateau would reward a warp for stretching that one value without end.
    """
    repeats = dot((data.y[:, None] == data.y).astype(data.y.dtype), data.mask.astype(data.y.dtype))
    weights = jnp.where(data.mask, 1 / jnp.maximum(repeats, 1), 0)
    return weights * ratio(data.count.astype(weights.dtype), weights.sum())


def trimmed_loss(data: Data) -> Callable[[Callable[[T, Data], Scalar]], Callable[[T], Scalar]]:
    """Turns a loss of some parameters and the data into one that leaves most of the padding out.

    It has a first derivative only. Such losses are slow to compile, so they get every second cut.
    """
    data = data.replace(cuts=data.cuts[-2::-2][::-1])

    def bind(loss: Callable[[T, Data], Scalar]) -> Callable[[T], Scalar]:
        def bound(parameters: T) -> Scalar:
            if not data.cuts:
                return loss(parameters, data)
            # The derivative of a choice among sizes would hold the intermediates of them all.
            held = jax.lax.stop_gradient(parameters)
            value, slope = data.trimmed(lambda part: jax.value_and_grad(loss)(held, part))
            terms = jax.tree.map(lambda s, x, at: jnp.sum(s * (x - at)), slope, parameters, held)
            return value + total(jax.tree.leaves(terms))

        return bound

    return bind
