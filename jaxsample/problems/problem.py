"""A JAX function on a box."""

import zlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsample.errors import InputError
from jaxsample.numerics.shapes import Point, Scalar

Interval = tuple[float, float]
Definitions = dict[str, tuple[Callable[[Point], Scalar], list[Interval]]]


def checked_bounds(bounds: Any) -> Float[np.ndarray, "dim 2"]:
    """The bounds as a read-only array, if they are finite (low, high) pairs."""
    remedy = "give one (low, high) pair per input, as in [(0, 1), (2, 5)]"
    try:
        box = np.array(bounds, float)
    except (TypeError, ValueError):
        raise InputError(f"bounds is {bounds!r}; {remedy}.") from None
    if box.ndim != 2 or box.shape[1] != 2 or len(box) == 0:
        raise InputError(f"bounds has shape {box.shape}; {remedy}.")
    for index, (low, high) in enumerate(box.tolist()):
        if not (np.isfinite(high - low) and low < high):
            raise InputError(
                f"The bounds of input {index} are ({low}, {high}); give finite numbers, low < high."
            )
    box.flags.writeable = False
    return box


@jax.tree_util.register_static
class Problem:
    """A function to learn: `fn` maps one point in physical units to one number, in JAX.

    >>> bowl = Problem("bowl", lambda x: jnp.sum(x**2), [(-1, 1), (0, 5)])
    >>> float(bowl([1.0, 2.0]))
    5.0
    """

    def __init__(self, name: str, fn: Callable[[Array], ArrayLike], bounds: Any) -> None:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"The problem's name is {name!r}; give a non-empty string.")
        if not callable(fn):
            raise InputError(f"fn is {fn!r}; give a function of one point.")
        self._name, self._fn, self._bounds = name, fn, checked_bounds(bounds)

    @property
    def name(self) -> str:
        return self._name

    @property
    def bounds(self) -> Float[np.ndarray, "dim 2"]:
        return self._bounds

    @property
    def dim(self) -> int:
        return len(self.bounds)

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, dim={self.dim})"

    def __call__(self, x: Any) -> Float[Array, ""]:
        """The value at one point, in physical units."""
        x = jnp.asarray(x)
        if x.shape != (self.dim,):
            raise InputError(
                f"Problem {self.name!r} takes one point of shape ({self.dim},), not {x.shape}; "
                "use jax.vmap for several."
            )
        x = x.astype(jnp.result_type(x, float))
        try:
            value = self._fn(x)
        except jax.errors.JAXTypeError as error:
            raise InputError(
                f"JAX cannot trace problem {self.name!r}; write it with jax.numpy and jnp.where."
            ) from error
        y = None if value is None else jnp.asarray(value)
        if y is None or y.size != 1 or jnp.iscomplexobj(y):
            got = "None" if y is None else f"{y.dtype} of shape {y.shape}"
            raise InputError(f"Problem {self.name!r} returned {got}; return one real number.")
        return y.reshape(()).astype(x.dtype)

    def key(self, seed: int) -> PRNGKeyArray:
        """The key that a sweep uses for this problem and seed, so that `js.run` can repeat it."""
        return jax.random.fold_in(jax.random.key(seed), np.uint32(zlib.crc32(self.name.encode())))

    def instance(self, key: PRNGKeyArray) -> "Problem":
        """The function that the run with this key learns: for a plain problem, always the same."""
        return self

    def from_unit(self, unit: Float[Array, "... dim"]) -> Float[Array, "... dim"]:
        """Points of the unit cube, in physical units."""
        low, high = jnp.asarray(self.bounds.T, unit.dtype)
        return jnp.clip(low + unit * (high - low), low, high)


@jax.tree_util.register_static
class Family(Problem):
    """A problem that is new for each seed: `draw(key)` returns a function of one point.

    Called directly, it is the function of seed 0.

    >>> lines = Family("lines", lambda key: lambda x: jax.random.normal(key) * x[0], [(0, 1)])
    >>> bool(lines.instance(lines.key(0))([1.0]) == lines([1.0]))
    True
    """

    def __init__(
        self, name: str, draw: Callable[[PRNGKeyArray], Callable[[Array], ArrayLike]], bounds: Any
    ) -> None:
        super().__init__(name, draw, bounds)  # type: ignore[arg-type]
        self._draw = draw

    def __call__(self, x: Any) -> Scalar:
        return self.instance(self.key(0))(x)

    def instance(self, key: PRNGKeyArray) -> Problem:
        unrelated = jax.random.fold_in(key, 2**31 - 1)  # to the streams that a run folds in
        return Problem(self.name, self._draw(unrelated), self.bounds)
