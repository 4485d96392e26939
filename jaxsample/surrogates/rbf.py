"""Interpolation by radial basis functions (Hardy 1971; Duchon 1977)."""

from dataclasses import field, fields

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsample.kernels import Kernel, Multiquadric, Radial
from jaxsample.numerics.arrays import dot
from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import static
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.surrogates.core.exact import Params, Posterior
from jaxsample.surrogates.core.latent import Latent
from jaxsample.surrogates.gp import GP


class WithPlane(Latent):
    """The plane's share of every prediction, worked out once.

    Its prior is so vague that, added to φ at each point, it would round off φ's last four digits.
    """

    kernel: Radial
    plane: Float[Array, "capacity dim+1"] = field(kw_only=True)  # W times the samples' features
    unexplained: Float[Array, "dim+1 dim+1"] = field(kw_only=True)  # I − planeᵀ plane

    @classmethod
    def within(cls, posterior: Posterior) -> Posterior:
        latent = posterior.latent
        if not isinstance(latent.kernel, Radial) or latent.sites.derivatives:
            return posterior
        plane = dot(latent.whitener, jax.vmap(latent.kernel.plane, 1)(latent.sites.columns))
        rest = jnp.eye(plane.shape[1], dtype=plane.dtype) - dot(plane.T, plane)
        shared = {each.name: getattr(latent, each.name) for each in fields(Latent)}
        return posterior.replace(latent=cls(**shared, plane=plane, unexplained=rest))

    def _curved(self, x: Point) -> Float[Array, "capacity"]:
        return jax.vmap(self.kernel.curved, (None, 1))(x, self.sites.columns)

    def projection(self, x: Point) -> Float[Array, "capacity"]:
        return dot(self._curved(x), self.whitener.T) + dot(self.plane, self.kernel.plane(x))

    def predict(self, x: Point) -> tuple[Scalar, Scalar]:
        curved, features = self._curved(x), self.kernel.plane(x)
        mean = dot(curved, self.weights) + dot(features, dot(self.whitened, self.plane))
        own, flat = dot(curved, self.whitener.T), dot(self.plane, features)
        variance = self.kernel.curved(x, x) + dot(features, dot(self.unexplained, features))
        return self.constant + mean, jnp.maximum(variance - dot(own, own + 2 * flat), 0)


class RBF(GP):
    """Σᵢ wᵢ φ(‖x − xᵢ‖) plus a plane, through every sample.

    That is the mean of a Gaussian process with φ for its covariance and a vague prior on the plane,
    so it is computed as one. The likelihood then sets the multiquadric's width, and scales the
    power function into error bars. With `learn_noise` it is a smoothing spline.

    Args:
        kernel: φ, as `Multiquadric()`, `Cubic()` or `ThinPlate()` from `jaxsample.kernels`.

    >>> import jax, jax.numpy as jnp, jaxsample as js
    >>> x = jnp.linspace(0, 1, 9)[:, None]
    >>> data, rbf, key = js.Data.of(x, x[:, 0] ** 2), RBF(js.kernels.Cubic()), jax.random.key(0)
    >>> posterior = jax.jit(rbf.posterior)(rbf.init(key, data), data)
    >>> round(float(rbf.mean(posterior, jnp.array([0.3]))), 2)
    0.09
    """

    kernel: Kernel = field(default_factory=Multiquadric)
    length_scale_bounds: tuple[float, float] = static(default=(1e-3, 10.0), kw_only=True)
    restarts: int = static(default=2, kw_only=True)

    def posterior(self, params: Params, data: Data) -> Posterior:
        return WithPlane.within(super().posterior(params, data))

    def condition(
        self, params: Params, posterior: Posterior, data: Data, index: Index
    ) -> Posterior:
        return WithPlane.within(super().condition(params, posterior, data, index))
