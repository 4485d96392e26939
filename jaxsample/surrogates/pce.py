"""Sparse polynomial chaos expansion (Blatman and Sudret 2011; Fischer and Proppe 2021)."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsample.errors import whole_number
from jaxsample.numerics.arrays import first_best, take
from jaxsample.numerics.data import Data
from jaxsample.numerics.optimize.lars import least_angle_path
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Point, Scalar
from jaxsample.surrogates.linear import Features, Linear, Posterior, Vector

# Each fit tries pools of this many polynomials per sample, lowest degrees first.
_POOLS = (0.5, 1.5, 4.0)
_LARGEST_POOL = 1024


@functools.cache
def multi_indices(dim: int, max_degree: int) -> Int[np.ndarray, "pool dim"]:
    """Each polynomial's degree in each input: by total degree, then by how many inputs it has."""
    pool: list[np.ndarray] = []
    for degree in range(max_degree + 1):
        factors = itertools.combinations_with_replacement(range(dim), degree)
        shell = [np.bincount(np.array(inputs, int), minlength=dim) for inputs in factors]
        pool += sorted(shell, key=np.count_nonzero)
        if len(pool) >= _LARGEST_POOL:
            break
    return np.array(pool[:_LARGEST_POOL], np.int32)


def legendre(x: Point, degrees: Int[Array, "terms dim"], highest: int) -> Vector:
    """Products of Legendre polynomials, orthonormal on the unit cube."""
    t = 2 * x - 1

    def recur(last_two: tuple[Array, Array], n: Array) -> tuple[tuple[Array, Array], Array]:
        before, now = last_two
        return (now, ((2 * n + 1) * t * now - n * before) / (n + 1)), jnp.sqrt(2 * n + 1) * now

    start = (jnp.zeros_like(t), jnp.ones_like(t))
    table = jax.lax.scan(recur, start, jnp.arange(highest + 1, dtype=x.dtype))[1]
    factors = (values[own] for values, own in zip(table.T, degrees.T, strict=True))
    return functools.reduce(jnp.multiply, factors)


class Params(Pytree):
    degrees: Int[Array, "terms dim"]
    used: Bool[Array, "terms"]
    noise: Scalar  # the corrected leave-one-out mean square error


class _Polynomials(Features):
    params: Params
    highest: int = static()

    def __call__(self, x: Point) -> Vector:
        return jnp.where(self.params.used, legendre(x, self.params.degrees, self.highest), 0)


class PCE(Linear):
    """A sum of Legendre polynomials: chosen by least-angle regression, fitted by least squares.

    It keeps the part of the path with the lowest corrected leave-one-out error. The basis has at
    most one term for two samples, and the pool that it comes from grows with the data, and with it
    the degree. Between refits the basis is held. Variances are those of ordinary least squares.

    Args:
        max_terms: the most polynomials in the basis, the constant included.
        max_degree: their highest total degree.
    """

    max_terms: int = static(default=128)
    max_degree: int = static(default=20)

    def __post_init__(self) -> None:
        whole_number("max_terms", self.max_terms, 2)
        whole_number("max_degree", self.max_degree, 1)

    def _pool(self, dim: int) -> tuple[np.ndarray, int]:
        pool = multi_indices(dim, self.max_degree)
        return pool, int(pool.max())

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        terms = min(self.max_terms, len(self._pool(data.dim)[0]))
        constant = jnp.zeros((terms, data.dim), jnp.int32)
        return Params(constant, jnp.arange(terms) == 0, jnp.ones((), data.y.dtype))

    def fit(self, key: PRNGKeyArray, params: Params, data: Data) -> Params:
        data, (pool, highest) = jax.lax.stop_gradient(data.blanked()), self._pool(data.dim)
        count, most = data.count.astype(data.y.dtype), len(params.used) - 1
        candidates = jnp.asarray(pool[: max(data.dim + 1, int(_POOLS[-1] * data.capacity))])
        columns = jax.vmap(lambda x: legendre(x, candidates, highest), out_axes=1)(data.x)
        steps = jnp.minimum(data.count // 2 - 1, most)

        def best_of(per_sample: Array) -> Params:
            allowed = jnp.arange(len(candidates)) < jnp.maximum(per_sample * count, data.dim + 1)
            path = least_angle_path(columns, data.y, data.mask, allowed, steps, most)
            alone = data.y.var(where=data.mask) * (count / jnp.maximum(count - 1, 1)) ** 2
            errors, terms = jnp.append(alone, path.loo_error), jnp.arange(1, most + 2)
            # Chapelle, Vapnik and Bengio (2002) correct for the optimism of a small sample.
            inflation = 1 + 1 / count + jnp.append(0, path.inflation)
            errors *= count / jnp.maximum(count - terms, 1) * inflation
            kept = first_best(-errors)
            used = terms <= kept + 1
            degrees = candidates[jnp.where(used, jnp.append(0, path.order), 0)]
            return Params(degrees, used, errors[kept])

        rivals = jax.lax.map(best_of, jnp.array(_POOLS, count.dtype))
        return take(rivals, first_best(-rivals.noise))

    def features(self, params: Params, data: Data) -> Features:
        noise = jnp.maximum(params.noise, jnp.finfo(params.noise.dtype).eps)
        # A prior this flat leaves least squares alone, and still defines what the data does not.
        precision = jnp.where(params.used, 1e-9, 1).astype(noise.dtype)
        return _Polynomials(noise, precision, params, self._pool(data.dim)[1])

    def basis(self, posterior: Posterior, x: Point) -> Float[Array, "terms"]:
        return posterior.features(x)
