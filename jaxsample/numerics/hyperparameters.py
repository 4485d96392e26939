"""What values a field may take, and a pytree of such fields as one vector for an optimiser."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, DTypeLike, Float

from jaxsample.errors import InputError
from jaxsample.numerics.pytree import Path, leaves_with_fields

T = TypeVar("T")
Vector = Float[Array, "hyperparameters"]


class Domain(NamedTuple):
    low: float
    high: float
    logarithmic: bool = False  # whether the optimiser moves the logarithm


POSITIVE, SIGNED = Domain(1e-5, 1e5, logarithmic=True), Domain(-math.inf, math.inf)


def positive(low: float, high: float, **field_options: Any) -> Any:
    """Declare a field that is trained on a logarithmic scale, between these ends."""
    return dataclasses.field(metadata={"domain": Domain(low, high, True)}, **field_options)


def signed(**field_options: Any) -> Any:
    """Declare a field that may be any real number, as in `shift: float = signed(default=0.0)`."""
    return dataclasses.field(metadata={"domain": SIGNED}, **field_options)


def bounded(low: float, high: float, **field_options: Any) -> Any:
    """Declare a field that stays between two ends, as in `bounded(-1, 1, default=0.0)`."""
    if not low <= high:
        raise InputError(f"The bounds are {low!r} and {high!r}; give the lower one first.")
    return dataclasses.field(metadata={"domain": Domain(low, high)}, **field_options)


def fixed(**field_options: Any) -> Any:
    """Declare a field that is not trained, as in `period: float = fixed(default=0.25)`."""
    return dataclasses.field(metadata={"domain": None}, **field_options)


def as_floats(tree: T, dtype: DTypeLike) -> T:
    """With its numbers as arrays of one type. Arrays of integers stay, and are never trained."""

    def cast(leaf: Any) -> Any:
        is_number = isinstance(leaf, int | float) or jax.typeof(leaf).weak_type or _is_float(leaf)
        return jnp.asarray(leaf, dtype) if is_number else leaf

    return jax.tree.map(cast, tree)


def _is_float(leaf: Any) -> bool:
    return jnp.issubdtype(jax.typeof(leaf).dtype, jnp.floating)


class _Slot(NamedTuple):
    place: int  # among the leaves
    name: str
    shape: tuple[int, ...]
    domain: Domain


class Packing(Generic[T]):
    """The trained leaves of pytrees `like` one, as a vector. A positive leaf is its logarithm.

    The deepest declaration on the way to a leaf holds. Without any it has the `default` domain,
    within the `bounds` for its field's name if there are some.
    """

    def __init__(
        self,
        like: T,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        default: Domain = POSITIVE,
    ) -> None:
        def domain_of(path: Path) -> Domain | None:
            declared = [step.declared["domain"] for step in path if "domain" in step.declared]
            ends = (bounds or {}).get(path[-1].name if path else "", default[:2])
            return declared[-1] if declared else Domain(*ends, default.logarithmic)

        self.like, (self._leaves, self._structure) = like, jax.tree.flatten(like)
        self._slots = [
            _Slot(place, ".".join(step.name for step in path), jnp.shape(leaf), domain)
            for place, (path, leaf) in enumerate(leaves_with_fields(like))
            if _is_float(leaf) and (domain := domain_of(path))
        ]
        self._sizes = [math.prod(slot.shape) for slot in self._slots]
        self.size = sum(self._sizes)

    def _each(self, values: list[Any], dtype: type) -> np.ndarray:
        return np.repeat(np.array(values, dtype), self._sizes, axis=0)

    @property
    def is_logarithm(self) -> np.ndarray:
        return self._each([slot.domain.logarithmic for slot in self._slots], bool)

    def is_named(self, field: str) -> np.ndarray:
        """Which entries are the logarithms of a positive field with this name."""
        names = self._each([slot.name.rpartition(".")[2] for slot in self._slots], str)
        return (names == field) & self.is_logarithm

    def box(self, dtype: DTypeLike) -> tuple[Vector, Vector]:
        """The lower and the upper ends of the vector."""
        ends = self._each([slot.domain[:2] for slot in self._slots], float)
        ends[self.is_logarithm] = np.log(ends[self.is_logarithm])
        return jnp.asarray(ends[:, 0], dtype), jnp.asarray(ends[:, 1], dtype)

    def split(self, vector: Vector) -> dict[str, Array]:
        """The vector's arrays, by their dotted names."""
        parts = zip(self._slots, jnp.split(vector, np.cumsum(self._sizes)[:-1]), strict=True)
        return {slot.name: part.reshape(slot.shape) for slot, part in parts}

    def join(self, arrays: Mapping[str, Array]) -> Vector:
        return jnp.concatenate([jnp.ravel(arrays[slot.name]) for slot in self._slots])

    def pack(self, tree: T) -> Vector:
        leaves = jax.tree.leaves(tree)
        return self.join(
            {
                name: jnp.log(leaves[place]) if domain.logarithmic else leaves[place]
                for place, name, _, domain in self._slots
            }
        )

    def unpack(self, vector: Vector) -> T:
        """What is not trained is as in `like`."""
        leaves, arrays = list(self._leaves), self.split(vector)
        for place, name, _, domain in self._slots:
            leaves[place] = jnp.exp(arrays[name]) if domain.logarithmic else arrays[name]
        return jax.tree.unflatten(self._structure, leaves)
