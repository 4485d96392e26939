"""Samples in arrays of fixed capacity, and the scaling that standardises their outputs."""

from collections.abc import Callable
from typing import Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsample.errors import InputError
from jaxsample.numerics.arrays import extent, ratio
from jaxsample.numerics.control import at_least
from jaxsample.numerics.pytree import Pytree, static

T = TypeVar("T")


class Data(Pytree):
    """Samples on the unit cube. Rows outside `mask` are padding, and change no result.

    `noise` is the known noise variance of each output: zero for a deterministic simulator.
    `cuts` are lesser capacities that heavy work is also compiled for, to leave padding out.
    With them, a cached forecast has forward derivatives only.
    `gradient` is the output's, where the simulator gives one, and NaN where it does not. Its
    entries are derivatives along the axes or, if there are `directions`, along those.
    """

    x: Float[Array, "capacity dim"]
    y: Float[Array, "capacity"]
    noise: Float[Array, "capacity"]
    mask: Bool[Array, "capacity"]
    cuts: tuple[int, ...] = static(default=())
    gradient: Float[Array, "capacity derivatives"] | None = None
    directions: Float[Array, "capacity dim derivatives"] | None = None

    @classmethod
    def of(
        cls,
        x: Float[ArrayLike, "n dim"],
        y: Float[ArrayLike, "n"],
        noise: Float[ArrayLike, "#n"] = 0.0,
        capacity: int | None = None,
        gradient: Float[ArrayLike, "n dim"] | None = None,
    ) -> Self:
        """Wrap `n` samples, leaving room for `capacity` in all.

        For a `Field`, y is (n, size), and its gradient (n, size, dim).
        """
        x, y = jnp.asarray(x), jnp.asarray(y)
        if gradient is not None and np.shape(gradient) != (wanted := (*y.shape, *x.shape[1:])):
            raise InputError(f"gradient has shape {np.shape(gradient)}; give {wanted}.")
        rows, is_field = x.shape[:1], y.ndim == 2 and y.shape[1] > 1
        if (
            x.ndim != 2
            or y.shape[: y.ndim - is_field] != rows
            or jnp.shape(noise) not in ((), rows)
        ):
            raise InputError(
                f"x has shape {x.shape}, y {y.shape} and noise {jnp.shape(noise)}; give x as "
                "(n, dim), y as (n,) and noise as one number or (n,)."
            )
        if capacity is not None and capacity < len(x):
            raise InputError(f"capacity is {capacity}; give at least the {len(x)} samples.")
        dtype = jnp.result_type(x, y, float)
        noise = jnp.broadcast_to(jnp.asarray(noise, dtype), rows)
        data = cls(x.astype(dtype), y.astype(dtype), noise, jnp.ones(len(x), bool))
        data = data.replace(gradient=None if gradient is None else jnp.asarray(gradient, dtype))
        return data.grown(capacity or len(x))

    @property
    def capacity(self) -> int:
        return self.x.shape[-2]

    @property
    def dim(self) -> int:
        return self.x.shape[-1]

    @property
    def count(self) -> Int[Array, ""]:
        return self.mask.sum()

    @property
    def extent(self) -> Int[Array, ""]:
        """The row after the last sample. It is `count`, unless some rows are masked out."""
        return extent(self.mask)

    @property
    def is_varied(self) -> Bool[Array, ""]:
        """Whether any two outputs differ."""
        return jnp.any(self.mask & (self.y != self.y[self.mask.argmax()]))

    @property
    def spacing(self) -> Float[Array, ""]:
        """How far apart this many samples would be on a grid."""
        return jnp.maximum(self.count, 1).astype(self.x.dtype) ** (-1 / self.dim)

    def grown(self, capacity: int) -> Self:
        """The same samples with more padding."""
        rows = (0, capacity - self.capacity)
        return jax.tree.map(lambda leaf: jnp.pad(leaf, [rows] + [(0, 0)] * (leaf.ndim - 1)), self)

    def trimmed(self, function: Callable[[Self], T]) -> T:
        """`function` of the data, cut to the least capacity that holds the samples."""

        def on_leading(rows: int) -> T:
            return function(jax.tree.map(lambda leaf: leaf[:rows], self.replace(cuts=())))

        return at_least(self.extent, (*self.cuts, self.capacity), on_leading)

    def with_sample(
        self,
        index: Int[ArrayLike, ""],
        x: Float[Array, "dim"],
        y: Float[Array, ""],
        gradient: Float[ArrayLike, "#dim"] = jnp.nan,
    ) -> Self:
        """The data with a sample written into the unused row `index`."""
        return self.replace(
            x=self.x.at[index].set(x),
            y=self.y.at[index].set(y),
            mask=self.mask.at[index].set(True),
            gradient=None if self.gradient is None else self.gradient.at[index].set(gradient),
        )

    def mapped(self, y: Float[Array, "capacity"], slope: Float[Array, "capacity"]) -> Self:
        """The data under a map of its outputs, given the map's values and slopes there."""
        data = self.replace(y=y, noise=self.noise * slope**2).blanked()
        if self.gradient is None:
            return data
        known = self.mask[:, None] & jnp.isfinite(self.gradient)  # NaN would spread to derivatives
        gradient = jnp.where(known, self.gradient, 0) * slope[:, None]
        return data.replace(gradient=jnp.where(known, gradient, jnp.nan))

    def with_few_gradients(self, count: int, rank: Float[ArrayLike, "capacity"]) -> Self:
        """Only so many samples keep their gradients: those of least `rank`, and then the first."""
        if self.gradient is None:
            return self
        has_any = self.mask & jnp.isfinite(self.gradient).any(axis=1)
        places = jnp.argsort(jnp.argsort(jnp.where(has_any, rank, jnp.inf), stable=True))
        return self.replace(gradient=jnp.where(places[:, None] < count, self.gradient, jnp.nan))

    def first(self, count: Int[ArrayLike, ""]) -> Self:
        """The data as it was when it had `count` rows."""
        return self.replace(mask=self.mask & (jnp.arange(self.capacity) < count))

    def blanked(self) -> Self:
        """The data with zeros for padding, which might hold NaN."""
        y, noise = (jnp.where(self.mask, column, 0) for column in (self.y, self.noise))
        return self.replace(x=jnp.where(self.mask[:, None], self.x, 0), y=y, noise=noise)


class Scaling(Pytree):
    """The map between the user's output units and standardised ones."""

    shift: Float[Array, ""]
    scale: Float[Array, ""]

    @classmethod
    def of(cls, data: Data) -> Self:
        """The outputs' mean and standard deviation; if they are all equal, their size."""
        # Measured from one of the outputs and relative to their range, equal values cancel
        # exactly and huge ones don't overflow when squared.
        anchor = data.y[jnp.argmax(data.mask)]
        offsets = jnp.where(data.mask, data.y - anchor, 0)
        reach = jnp.abs(offsets).max()
        relative = ratio(offsets, reach)
        spread = reach * relative.std(where=data.mask)
        size = jnp.where(anchor == 0, 1, jnp.abs(anchor))
        return cls(
            anchor + reach * relative.mean(where=data.mask), jnp.where(reach > 0, spread, size)
        )

    def standardise(self, y: Array) -> Array:
        return (y - self.shift) / self.scale

    def restore(self, y: Array) -> Array:
        return self.shift + self.scale * y

    def apply(self, data: Data) -> Data:
        """The data with standardised outputs and noise."""
        noise = data.noise / self.scale / self.scale
        gradient = None if data.gradient is None else data.gradient / self.scale
        return data.replace(y=self.standardise(data.y), noise=noise, gradient=gradient).blanked()
