"""A Gaussian process with a constant noise, fitted from several starts."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PRNGKeyArray

from jaxsample.errors import InputError
from jaxsample.kernels import Kernel
from jaxsample.numerics.data import Data
from jaxsample.numerics.hyperparameters import as_floats
from jaxsample.surrogates.base import NEGLIGIBLE_NOISE, MayLearnNoise
from jaxsample.surrogates.core.exact import NOISIER, Hyperparameters, Params, Posterior
from jaxsample.surrogates.core.objective import Objective, TrainedGP
from jaxsample.warps import Warp

NOISE_AVERSION = 0.2  # nats per e-fold of variance: about 4 from `GP`'s lower bound to 0.05


class FittedGP(MayLearnNoise, TrainedGP):
    """A subclass says where it starts, and how it searches from there."""

    def start(self, key: PRNGKeyArray, data: Data, number: Any = 0) -> Hyperparameters:
        raise NotImplementedError

    def search(self, key: PRNGKeyArray, last: Params, objective: Objective) -> Hyperparameters:
        raise NotImplementedError

    def assembled(
        self, kernel: Kernel, noise: Any, warp: Warp | None, data: Data
    ) -> Hyperparameters:
        """Hyperparameters with the noises that this model learns from this kind of data."""
        hyper = Hyperparameters(kernel, noise if self.learn_noise else None, warp)
        if self.learn_noise and self.takes_gradients and data.gradient is not None:
            hyper = hyper.replace(gradient_noise=jnp.full(data.gradient.shape[1], NOISIER * noise))
        return as_floats(hyper, data.y.dtype).adapted(data)

    def start_like(
        self, last: Hyperparameters, key: PRNGKeyArray, data: Data, number: Any = 0
    ) -> Hyperparameters:
        """The data may have gained or lost its gradients since `init`."""
        gradient = None if last.gradient_noise is None else data.y[:, None] + last.gradient_noise
        return self.start(key, data.replace(gradient=gradient), number)

    def prior_cost(self, hyper: Hyperparameters, dim: int) -> Any:
        noises = jax.tree.leaves((hyper.noise, hyper.gradient_noise))
        logs = sum(jnp.log(noise).sum() for noise in noises) if self.learn_noise == "auto" else 0
        return super().prior_cost(hyper, dim) + NOISE_AVERSION * logs

    def smooths(self, params: Params) -> Bool[Array, ""]:
        if self.learn_noise == "auto":
            return jnp.asarray(params.hyper.noise) > NEGLIGIBLE_NOISE
        return super().smooths(params)

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        hyper = self.start(key, data.blanked())
        return Params(hyper, jnp.zeros((), data.y.dtype), jnp.int32(0), jnp.int32(0))

    def fit(self, key: PRNGKeyArray, params: Params, data: Data) -> Params:
        return self.fitted(key, params, data)[0]

    def fitted(self, key: PRNGKeyArray, params: Params, data: Data) -> tuple[Params, Posterior]:
        """`fit`, and its posterior."""
        self, params, data = jax.lax.stop_gradient((self, params, data.blanked()))
        if (objective := Objective(self, params.hyper, data)).packing.size:
            params = params.replace(hyper=self.search(key, params, objective))
        count = (data.count * data.is_varied).astype(jnp.int32)
        return self.settled(params.replace(fitted_on=count, fits=params.fits + 1), data)


def checked_kernel(kernel: Any) -> Kernel:
    if not isinstance(kernel, Kernel):
        raise InputError(f"kernel is {kernel!r}; give one such as js.kernels.Matern52().")
    return kernel
