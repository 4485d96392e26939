"""What `Emulator.predict` gives at one point, as pure JAX: to embed, or to translate."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsample.emulator import programs
from jaxsample.emulator.fitted import Fitted, among_levels
from jaxsample.numerics.arrays import select
from jaxsample.numerics.data import Scaling
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.transform import InputTransform
from jaxsample.surrogates import Surrogate
from jaxsample.surrogates.field.basis import Basis

Point = Float[Array, "inputs"]  # in the user's units; a named level is its position
Each = Float[Array, "outputs"]
Moments = tuple[Each, Each]  # the standardised means, and their variances
Levels = tuple[int, tuple[float, ...]]  # a column, and those of its levels that have a run


class Prediction(Pytree):
    """Its results are shaped like one row of those of `Emulator.predict`."""

    surrogate: Surrogate
    posteriors: list[Any]
    scalings: list[Scaling]
    basis: Basis | None
    transforms: tuple[InputTransform, ...] = static()
    outputs: Outputs = static()
    incomplete: tuple[Levels, ...] = static()  # the inputs that have a level without a run

    @classmethod
    def of(cls, fitted: Fitted, outputs: Outputs, posteriors: list[Any]) -> Self:
        incomplete = tuple(
            (column, tuple(seen.tolist()))
            for column, seen in fitted.seen.items()
            if len(seen) < len(fitted.space.named[column].levels)
        )
        scalings = [jax.tree.map(float, fit.scaling) for fit in fitted.fits]
        transforms = tuple(fit.transform for fit in fitted.fits)
        return cls(
            fitted.surrogate, posteriors, scalings, fitted.basis, transforms, outputs, incomplete
        )

    def moments(self, x: Point) -> tuple[Array, Array]:
        """The mean and the standard deviation."""
        means, variances = self._standardised(programs.moments_at, x)
        mean = self.outputs.restored(modelled := self._modelled(means), jnp)
        std = jnp.array([scaling.scale for scaling in self.scalings]) * jnp.sqrt(variances)
        std = std if self.basis is None else self.basis.std(std**2)
        spacing = jnp.nextafter(jnp.abs(mean), jnp.inf) - jnp.abs(mean)
        std = jnp.maximum(std * self.outputs.rates(modelled, jnp), spacing)
        return self._shaped(mean), self._shaped(std)

    def mean(self, x: Point) -> Array:
        def alone(surrogate: Surrogate, posterior: Any, unit: Array) -> tuple[Array, Array]:
            return (mean := surrogate.mean(posterior, unit)), jnp.zeros_like(mean)

        means, _ = self._standardised(alone, x)
        return self._shaped(self.outputs.restored(self._modelled(means), jnp))

    def _standardised(self, method: Callable[..., tuple[Array, Array]], x: Point) -> Moments:
        def direct(x: Point) -> Moments:
            models = zip(self.posteriors, self.transforms, strict=True)
            each = [
                method(self.surrogate, own, transform.to_unit(x, jnp)) for own, transform in models
            ]
            means, variances = zip(*each, strict=True)
            return jnp.stack(means), jnp.stack(variances)

        if not self.incomplete:
            return direct(x)
        all_run = jnp.stack([_has_run(x, levels) for levels in self.incomplete]).all()
        return jax.lax.cond(all_run, direct, lambda x: _pooled(direct, self.incomplete, x), x)

    def _modelled(self, means: Each) -> Each:
        each = jnp.stack([s.restore(mean) for s, mean in zip(self.scalings, means, strict=True)])
        return each if self.basis is None else self.basis.mean(each)

    def _shaped(self, values: Each) -> Array:
        """Several outputs stay in one flat row, even if they have sizes."""
        return self.outputs.shaped(values) if len(self.outputs) == 1 else values


def _has_run(x: Point, levels: Levels) -> Array:
    column, seen = levels
    return jnp.any(jnp.round(x[column]) == jnp.array(seen, x.dtype))


def _pooled(direct: Callable[[Point], Moments], inputs: Sequence[Levels], x: Point) -> Moments:
    """The moments where some of these inputs may be at a level without a run."""
    if not inputs:
        return direct(x)
    (column, seen), has_run = inputs[0], _has_run(x, inputs[0])

    def at(level: Array) -> Moments:
        return _pooled(direct, inputs[1:], x.at[column].set(jnp.where(has_run, x[column], level)))

    means, variances = jax.lax.map(at, jnp.array(seen, x.dtype))
    return select(has_run, (means[0], variances[0]), among_levels(means, variances))
