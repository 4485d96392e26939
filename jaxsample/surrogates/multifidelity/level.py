"""One level, and its training on its own samples and on what the levels below predict there."""

from dataclasses import field
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsample.numerics.arrays import dot, ratio, select
from jaxsample.numerics.data import Data, Scaling
from jaxsample.numerics.pytree import Pytree, stored_as
from jaxsample.numerics.shapes import Scalar
from jaxsample.surrogates.core.exact import Hyperparameters, Params, Posterior
from jaxsample.surrogates.core.observations import Observations
from jaxsample.surrogates.multifidelity import link
from jaxsample.surrogates.multifidelity.link import Link, Linked, Slope
from jaxsample.surrogates.structured import Structured

_ANCHORS = 128
_FEWEST_LINKED = 4  # with fewer samples, a level is taken to be much like the one below
_UNTRAINED = -2.5  # then its terms have this log variance: a third of the spread
_OVERLOOKED = 0.5
_SPARE = 4  # degrees of freedom that a variance is estimated from, at the least
_ALIKE = 0.5  # a difference between levels, in standard deviations, that needs no change of units


class Hint(Pytree):
    """What the levels below say of the highest of them, at a level's samples."""

    mean: Float[Array, "capacity"]
    covariance: Float[Array, "capacity capacity"]
    scaling: Scaling  # of that level
    gradient: Float[Array, "capacity dim"] | None = None  # of the mean, if the samples have any


class Level(Pytree):
    """The lowest has no `guide`, `slope` or `overlooked`, and it alone may have an `other`."""

    gp: Params = stored_as("")
    scaling: Scaling  # of its own outputs
    guide: Any = None  # the `Scaling` that makes the predictions from below like those
    slope: Any = None
    overlooked: Any = None  # the variance of a plain, rough term beside what the search found
    other: Any = stored_as("other", optional=True, default=None)  # another surrogate's parameters

    @property
    def is_linked(self) -> Array:
        """Whether it has any use for the level below."""
        return self.gp.hyper.kernel.link.is_on  # type: ignore[attr-defined]

    def latent(self, y: Array, scaling: Scaling | None = None) -> tuple[Array, Array]:
        """The latent value of an output, and its derivative. With the `guide`, that is u."""
        scaling, warp = scaling or self.scaling, self.gp.hyper.warp
        value, slope = warp.latent(scaling.standardise(y))  # type: ignore[union-attr]
        return value, slope / scaling.scale

    def output(self, latent: Array) -> tuple[Array, Array]:
        """The inverse."""
        value, slope = self.gp.hyper.warp.output(latent)  # type: ignore[union-attr]
        return self.scaling.restore(value), slope * self.scaling.scale

    def noises(self, dim: int) -> tuple[Scalar, Float[Array, "dim"]]:
        """The latent variances of the noise in a value and in its derivatives."""
        noise, factor = self.gp.hyper.noise_at(self.gp.constant), self.gp.calibration**2
        return factor * noise, jnp.full(dim, factor * self.gp.hyper.noise_of_slopes(noise))


class LinkedGP(Structured):
    """A point's last coordinate is the prediction from below, whose errors have `covariance`."""

    covariance_below: Float[Array, "capacity capacity"] = field(kw_only=True)
    starts = link.STARTS

    def start(self, key: PRNGKeyArray, data: Data, number: Any = 0, *_: Any) -> Hyperparameters:
        variances, own = link.log_variances(number, _log_residual(data))
        hyper = super().start(key, data.replace(x=data.x[:, :-1]), number % Structured.starts, own)
        return hyper.replace(kernel=Linked(hyper.kernel, Link.of(variances, data.dim - 1)))

    def prior_cost(self, hyper: Any, dim: int) -> Scalar:
        own = super().prior_cost(hyper.replace(kernel=hyper.kernel.own), dim - 1)
        return own + hyper.kernel.link.prior_cost()

    def freedom(self, hyper: Any, data: Data) -> Scalar:
        return super().freedom(hyper.replace(kernel=hyper.kernel.own), data)

    def observations(self, hyper: Any, data: Data) -> Observations:
        """The errors of u are passed on, to first order, by a slope yet unknown."""
        u, rate = hyper.warp.latent(data.x[:, -1])
        data = data.replace(x=data.x.at[:, -1].set(u))
        if data.directions is not None:
            data = data.replace(directions=data.directions.at[:, -1].multiply(rate[:, None]))
        passed = hyper.kernel.link.slopes(data.x.T) * rate[:, None] * self.covariance_below * rate
        return super().observations(hyper, data).replace(shared_noise=passed)


def untrained(key: PRNGKeyArray, gp: Structured, data: Data, is_linked: bool) -> Level:
    """One that is linked follows the level below."""
    data, zero = data.blanked(), jnp.zeros((), data.y.dtype)
    params, unit = gp.init(key, data), Scaling(zero, zero + 1)
    hyper: Any = gp.start(key, data, 0, _UNTRAINED * is_linked)
    wide, limits = zero + jnp.exp(6), zero + jnp.array([-1, 1])
    identity = type(hyper.warp)(zero, wide, shift=zero, scale=1 / wide, limits=limits)
    hyper = hyper.replace(warp=identity)
    if not is_linked:
        return Level(params.replace(hyper=hyper), unit)
    following = Link.of(zero + jnp.array([_UNTRAINED, link.OFF], zero.dtype), data.dim)
    hyper = hyper.replace(kernel=Linked(hyper.kernel, following))
    anchors = jnp.zeros((data.dim + 1, _ANCHORS), zero.dtype)
    slope = Slope(zero + 1, anchors, anchors[0])
    return Level(params.replace(hyper=hyper), unit, unit, slope, zero)


def standardised(observed: Data, last: Level) -> tuple[Scaling, Data]:
    scaling = select(observed.count > 0, Scaling.of(observed), last.scaling)
    return scaling, scaling.apply(observed)


def trained(
    key: PRNGKeyArray, gp: Structured, last: Level, observed: Data, hint: Hint | None
) -> Level:
    """The level fitted to its samples. The lowest has no `hint`."""
    last, observed, hint = jax.lax.stop_gradient((last, observed.blanked(), hint))
    scaling, data = standardised(observed.replace(cuts=()), last)
    if hint is None:
        return Level(gp.fit(key, last.gp, data), scaling)

    guide = _guide(observed, scaling, hint)
    guided = data.replace(x=jnp.column_stack([data.x, guide.standardise(hint.mean)])).blanked()
    if hint.gradient is not None:
        axes = jnp.tile(jnp.eye(data.dim, dtype=data.x.dtype), (data.capacity, 1, 1))
        along = jnp.concatenate([axes, hint.gradient[:, None] / guide.scale], axis=1)
        guided = guided.replace(directions=along)
    linked = LinkedGP(**vars(gp), covariance_below=hint.covariance / guide.scale**2)
    can_learn = data.is_varied & (data.count >= _FEWEST_LINKED)
    params = linked.fit(key, last.gp, guided.replace(mask=guided.mask & can_learn))
    by_values = linked.posterior(params, guided.replace(gradient=None, directions=None))
    found = Level(params, scaling, guide, _slope(by_values), _overlooked(params.hyper, guided))

    has_noise = last.gp.hyper.gradient_noise is not None
    blank = untrained(key, gp, data.replace(gradient=data.x if has_noise else None), True)
    return select(can_learn, found, blank.replace(scaling=hint.scaling, guide=hint.scaling))


def _guide(observed: Data, scaling: Scaling, hint: Hint) -> Scaling:
    """The level's own scaling if the one below is in the same units; else one that matches it."""
    below = observed.replace(y=hint.mean).blanked()
    apart = jnp.mean(((below.y - observed.y) / scaling.scale) ** 2, where=observed.mask)
    matched = Scaling.of(below)
    # Predictions that hardly vary at these samples would be blown up elsewhere.
    scale = jnp.maximum(matched.scale, hint.scaling.scale / 4)
    sign = jnp.where(dot(matched.apply(below).y, scaling.apply(observed).y) < 0, -1, 1)
    return select(apart < _ALIKE**2, scaling, Scaling(matched.shift, sign * scale))


def _log_residual(guided: Data) -> Scalar:
    """Of the variance of standardised outputs that a line in the prediction from below leaves."""
    below, y = guided.x[:, -1], guided.y
    centred = jnp.where(guided.mask, below - below.mean(where=guided.mask), 0)
    explained = ratio(dot(centred, y) ** 2, dot(centred, centred) * dot(y, y))
    return jnp.log(jnp.clip(1 - explained, 1e-8, 0.3))


def _overlooked(hyper: Any, guided: Data) -> Scalar:
    """Of dozens of hyperparameters, some fit a few samples by chance, and claim to be exact.

    So a linked level keeps a share of what a plane in u and the inputs leaves, until it has many.
    """
    count, dim = guided.count.astype(guided.y.dtype), guided.dim - 1
    has_room, u = count >= dim + _SPARE + 2, hyper.warp(guided.x[:, -1])
    design = jnp.column_stack([jnp.ones_like(u), u, guided.x[:, :-1] * has_room])
    design, y = design * guided.mask[:, None], hyper.latent(guided).y
    residuals = y - dot(design, jnp.linalg.lstsq(design, y)[0])
    variance = dot(residuals, residuals) / jnp.maximum(count - 2 - dim * has_room, 1)
    if guided.gradient is not None:
        count += jnp.sum(guided.mask[:, None] & jnp.isfinite(guided.gradient))
    surplus = jnp.maximum(count - 4 * dim - 2, 0) / (dim + 1)
    return hyper.kernel.link.is_on * _OVERLOOKED * jnp.exp(-(surplus**2) / 2) * variance


def _slope(by_values: Posterior) -> Slope:
    latent: Any = by_values.latent
    guided, count = latent.sites.columns, latent.mask.sum()
    # With more samples than anchors, a part of the sum would say nothing of the whole.
    rows = jnp.resize(jnp.argsort(~latent.mask, stable=True), (_ANCHORS,))
    is_anchor = (jnp.arange(_ANCHORS) < count) & (count <= _ANCHORS)
    multiple = jnp.exp(latent.kernel.link.variances[0]) * dot(latent.weights, guided[-1])
    return Slope(multiple, guided[:, rows], latent.weights[rows] * is_anchor)
