"""Interpolation by radial basis functions (Hardy 1971; Duchon 1977)."""

from dataclasses import field

from jaxsample.kernels import Kernel, Multiquadric
from jaxsample.numerics.pytree import static
from jaxsample.surrogates.gp import GP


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
