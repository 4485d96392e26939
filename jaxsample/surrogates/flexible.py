"""What the kernels of `structured` and `fronts` share: a correlation, an input warp and a prior."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

_SOFTNESS = 0.02  # rounds off the logarithm's pole, so that a warp is defined outside the cube too


def bend(x: Array, amount: Array) -> Array:
    """A warp of [0, 1] onto an interval of length 1, like log(1 + b (x − ½)) with |b| < 2."""
    b = 2 * jnp.tanh(amount / 2)

    def logarithm(offset: Array | float) -> Array:
        return jnp.arcsinh(((b**2 + _SOFTNESS**2) * offset + b) / _SOFTNESS)

    return (logarithm(x - 0.5) - logarithm(0.0)) / (logarithm(0.5) - logarithm(-0.5))


def student(values: Array) -> Array:
    """Minus a log prior whose heavy tails let, say, an idle input drop out altogether."""
    return 2.5 * jnp.log1p(values**2 / 4).sum()


@jax.custom_jvp
def rounded_matern(r2: Array, roundness: Array) -> Array:
    """A correlation that is Matérn 3/2 at roundness 0, and tends to exp(−r²/2) as it grows.

    It is Matérn 3/2 between points held `roundness` apart along one more axis, so it is positive
    definite, and it is scaled so that every roundness has the same curvature at r = 0.
    """
    excess = _excess(r2, roundness)
    return (1 + excess / (1 + roundness)) * jnp.exp(-excess)


def _excess(r2: Array, a: Array) -> Array:
    """√(a² + (1 + a) r²) − a, without the cancellation."""
    return (1 + a) * r2 / (jnp.sqrt(a**2 + (1 + a) * r2) + a)


@rounded_matern.defjvp
def _rounded_matern_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    (r2, a), (r2_dot, a_dot) = primals, tangents
    excess = _excess(r2, a)
    decay, share = jnp.exp(-excess), 1 / (1 + a)
    by_roundness = (a * excess * share - r2 / 2) * share
    return (1 + excess * share) * decay, decay * (by_roundness * a_dot - r2_dot / 2)
