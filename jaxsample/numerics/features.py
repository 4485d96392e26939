"""A user's function of one point, as a pytree whose leaves are all arrays."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsample.errors import InputError
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Point

_LEAST_SPREAD = 0.1  # of a redrawn array, so that one of zeros moves too


class Features(Pytree):
    """Leaves that `jit` cannot trace, such as activation functions, are held as structure."""

    arrays: list[Any]  # None in the places of the others
    others: tuple[Any, ...] = static()
    structure: Any = static()

    @classmethod
    def of(cls, function: Callable[[Point], Array]) -> Self:
        leaves, structure = jax.tree.flatten(function)
        traced = jax.Array | np.ndarray | np.floating | float
        arrays = [leaf if isinstance(leaf, traced) else None for leaf in leaves]
        others = (None if isinstance(leaf, traced) else leaf for leaf in leaves)
        return cls(arrays, tuple(others), structure)

    @property
    def function(self) -> Any:
        """The user's own object, with the present arrays."""
        pairs = zip(self.arrays, self.others, strict=True)
        return self.structure.unflatten(other if own is None else own for own, other in pairs)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in ("arrays", "others", "structure", "function"):
            raise AttributeError(name)
        return getattr(self.function, name)

    def __call__(self, x: Point) -> Float[Array, "features"]:
        return jnp.ravel(self.function(x)).astype(x.dtype)

    def size_for(self, dim: int) -> int:
        """How many features a point with `dim` inputs has."""
        try:
            return jax.eval_shape(lambda x: self(x), jnp.zeros(dim)).size
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(
                f"The features fail on a point of shape ({dim},); give a JAX function of one point "
                f"with {dim} inputs. It said: {error}"
            ) from error

    def redrawn(self, key: PRNGKeyArray) -> Self:
        """With float arrays of about the same sizes, which are half random."""

        def mixed(number: int, array: Any) -> Any:
            if array is None or not jnp.issubdtype(array.dtype, jnp.floating):
                return array
            noise = jax.random.normal(jax.random.fold_in(key, number), array.shape, array.dtype)
            return (array + noise * jnp.sqrt(jnp.mean(array**2) + _LEAST_SPREAD**2)) / 2**0.5

        return self.replace(arrays=[mixed(*pair) for pair in enumerate(self.arrays)])
