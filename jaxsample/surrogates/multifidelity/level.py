"""One level, and its training on its own samples and on what the levels below predict there."""

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsample.numerics.arrays import dot, ratio, select
from jaxsample.numerics.data import Data, Scaling
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Scalar
from jaxsample.surrogates import gaussian, multistart, warped
from jaxsample.surrogates.multifidelity import link
from jaxsample.surrogates.multifidelity.link import Link, Slope
from jaxsample.surrogates.multistart import History
from jaxsample.surrogates.searched import Searched
from jaxsample.surrogates.structured import search
from jaxsample.surrogates.warps import OutputWarp

_ANCHORS = 128
_FEWEST_LINKED = 4  # with fewer samples, a level is taken to be much like the one below
_OVERLOOKED = 0.5
_SPARE = 4  # degrees of freedom that a variance is estimated from, at the least
_ALIKE = 0.5  # a difference between levels, in standard deviations, that needs no change of units
_LATENT = warped.WarpedGP.latent


class Unknowns(Pytree):
    own: warped.Unknowns
    link: Link


class Hint(Pytree):
    """What the levels below say of the highest of them, at a level's samples."""

    mean: Float[Array, "capacity"]
    covariance: Float[Array, "capacity capacity"]
    scaling: Scaling  # of that level


class Level(Pytree):
    unknowns: Unknowns
    scaling: Scaling  # of its own outputs
    guide: Scaling  # which makes the predictions from below like those
    warp: OutputWarp
    constant: Scalar
    slope: Slope
    calibration: Scalar
    overlooked: Scalar  # the variance of a plain, rough term beside what the search found
    history: History

    def latent(self, y: Array) -> tuple[Array, Array]:
        """The latent value of an output, and its derivative."""
        value, slope = self.warp.warp(self.scaling.standardise(y))
        return value, slope / self.scaling.scale

    def output(self, latent: Array) -> tuple[Array, Array]:
        """The inverse."""
        value, slope = self.warp.unwarp(latent)
        return self.scaling.restore(value), slope * self.scaling.scale

    def guidance(self, below: Array) -> tuple[Array, Array]:
        """u, from the prediction of the level below, and its derivative."""
        value, slope = self.warp.warp(self.guide.standardise(below))
        return value, slope / self.guide.scale


def untrained(key: PRNGKeyArray, family: Searched, data: Data, log_variance: float = -2.5) -> Level:
    """A level that follows the one below, give or take a third of its spread."""
    data, zero = data.blanked(), jnp.zeros((), data.y.dtype)
    variances = jnp.array([-2.5, link.OFF], zero.dtype)
    own = family.start(key, data, 0, log_variance).replace(centre=zero, log_width=zero + 6)
    unit, width = Scaling(zero, zero + 1), jnp.exp(own.log_width)
    identity = OutputWarp(zero, width, zero, 1 / width, jnp.array([-1, 1], zero.dtype))
    anchors = jnp.zeros((data.dim + 1, _ANCHORS), zero.dtype)
    slope, unknowns = Slope(zero + 1, anchors, anchors[0]), Link.of(variances, data.dim)
    return Level(
        Unknowns(own, unknowns), unit, unit, identity, zero, slope, zero + 1, zero, History.blank()
    )


def trained(
    key: PRNGKeyArray, family: Searched, last: Level, observed: Data, hint: Hint | None
) -> Level:
    """The level fitted to its samples. The lowest has no `hint`."""
    last, observed, hint = jax.lax.stop_gradient((last, observed.blanked(), hint))
    scaling = Scaling.of(observed)
    data, guide = scaling.apply(observed), _guide(observed, scaling, hint)
    below = jnp.where(data.mask, guide.standardise(hint.mean), 0) if hint else 0 * data.y
    weights = warped.distinctness(data)

    def system(unknowns: Unknowns) -> tuple[gaussian.System, link.Guided]:
        warp = unknowns.own.warp(data)
        latent, (u, rate) = warp.apply(data), warp.warp(below)
        prior = family.kernel_at(unknowns.own, data.dim).gram(data.x.T)
        guided = jnp.vstack([data.x.T, u])
        if hint is not None:
            rate = jnp.where(data.mask, rate / guide.scale, 0)
            prior += unknowns.link.gram(guided, rate[:, None] * hint.covariance * rate)
        jitter = _LATENT.jitter_for(jnp.diagonal(prior), u.dtype)
        nugget = latent.noise + family.noise_at(unknowns.own) + jitter
        trend = data.mask.astype(u.dtype)
        return gaussian.System(prior, nugget, latent.y, trend, data.mask), guided

    def loss(unknowns: Unknowns, _: Data) -> Scalar:
        evidence = gaussian.log_density(system(unknowns)[0])
        evidence += dot(weights, jnp.log(unknowns.own.warp(data).warp(data.y)[1]))
        return family.penalty(unknowns.own, data.dim) + unknowns.link.penalty() - evidence

    def start(story: Array) -> Unknowns:
        variances, own = link.log_variances(story, _log_residual(data, below))
        own_start = family.start(key, data, story % search.STARTS, log_variance=own)
        return Unknowns(own_start, Link.of(variances, data.dim))

    can_learn = warped.is_varied(data) & (data.count >= (_FEWEST_LINKED if hint else 0))
    low, high = map(Unknowns, family.bounds(data.dim), Link.bounds(data.dim, data.y.dtype))
    unknowns, history = multistart.likeliest(
        loss,
        data.replace(cuts=()),
        start,
        link.STORIES if hint else search.STARTS,
        (low, high),
        (last.unknowns, last.history),
        data.count * can_learn,
    )
    found = Level(
        *(unknowns, scaling, guide, unknowns.own.warp(data)),
        *_settled(unknowns, *system(unknowns)),
        _overlooked(data, unknowns, below if hint else None),
        history,
    )
    usual = hint.scaling if hint else select(data.count > 0, scaling, last.scaling)
    blank = untrained(key, family, data) if hint else untrained(key, family, data, log_variance=0)
    return select(can_learn, found, blank.replace(scaling=usual, guide=usual))


def _guide(observed: Data, scaling: Scaling, hint: Hint | None) -> Scaling:
    """The level's own scaling if the one below is in the same units; else one that matches it."""
    if hint is None:
        return scaling
    below = observed.replace(y=hint.mean).blanked()
    apart = jnp.mean(((below.y - observed.y) / scaling.scale) ** 2, where=observed.mask)
    matched = Scaling.of(below)
    # Predictions that hardly vary at these samples would be blown up elsewhere.
    scale = jnp.maximum(matched.scale, hint.scaling.scale / 4)
    sign = jnp.where(dot(matched.apply(below).y, scaling.apply(observed).y) < 0, -1, 1)
    return select(apart < _ALIKE**2, scaling, Scaling(matched.shift, sign * scale))


def _log_residual(data: Data, below: Float[Array, "capacity"]) -> Scalar:
    """Of the variance of standardised outputs that a line in `below` leaves."""
    centred = jnp.where(data.mask, below - below.mean(where=data.mask), 0)
    explained = ratio(dot(centred, data.y) ** 2, dot(centred, centred) * dot(data.y, data.y))
    return jnp.log(jnp.clip(1 - explained, 1e-8, 0.3))


def _overlooked(data: Data, unknowns: Unknowns, below: Float[Array, "capacity"] | None) -> Scalar:
    """Of dozens of hyperparameters, some fit a few samples by chance, and claim to be exact.

    So a linked level keeps a share of what a plane in u and the inputs leaves, until it has many.
    """
    if below is None:
        return jnp.zeros_like(data.y[0])
    warp, count = unknowns.own.warp(data), data.count.astype(data.y.dtype)
    has_room = count >= data.dim + _SPARE + 2
    design = jnp.column_stack([jnp.ones_like(below), warp.warp(below)[0], data.x * has_room])
    design, y = design * data.mask[:, None], warp.apply(data).y
    residuals = y - dot(design, jnp.linalg.lstsq(design, y)[0])
    variance = dot(residuals, residuals) / jnp.maximum(count - 2 - data.dim * has_room, 1)
    surplus = jnp.maximum(count - 4 * data.dim - 2, 0) / (data.dim + 1)
    return unknowns.link.is_on * _OVERLOOKED * jnp.exp(-(surplus**2) / 2) * variance


def _settled(
    unknowns: Unknowns, system: gaussian.System, guided: link.Guided
) -> tuple[Scalar, Slope, Scalar]:
    """The prior's constant, the slope by u, and the calibration."""
    lower, _ = gaussian.steadied_factor(system, system.nugget)
    whitener = gaussian.invert_lower(lower) * system.mask[:, None]
    trend, y = dot(whitener, system.trend), dot(whitener, system.y)
    constant = ratio(dot(trend, y), dot(trend, trend))
    weights = dot(y - constant * trend, whitener)

    variances = ratio(system.trend, dot(system.trend, whitener**2))
    count = jnp.maximum(system.mask.sum(), 1)
    freedom = len(ravel_pytree(unknowns.own)[0]) / count
    calibration = multistart.calibration(weights * variances, variances, count, freedom)

    # With more samples than anchors, a part of the sum would say nothing of the whole.
    rows = jnp.resize(jnp.argsort(~system.mask, stable=True), (_ANCHORS,))
    is_anchor = (jnp.arange(_ANCHORS) < count) & (count <= _ANCHORS)
    multiple = jnp.exp(unknowns.link.variances[0]) * dot(weights, guided[-1])
    return constant, Slope(multiple, guided[:, rows], weights[rows] * is_anchor), calibration
