"""Where the descents of a fit start: at random probes, or at a few given points in rotation."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsample.numerics import gaussian
from jaxsample.numerics.arrays import select
from jaxsample.numerics.hyperparameters import POSITIVE, Vector
from jaxsample.numerics.optimize.descent import Outcome
from jaxsample.numerics.shapes import Index, Scalar
from jaxsample.surrogates.core.exact import Hyperparameters, Params, stretching
from jaxsample.surrogates.core.objective import Objective
from jaxsample.surrogates.optional import is_cold

_PROBED_LENGTHS, _PROBED_NOISE = (0.005, 10.0), (1e-6, 1.0)
_PROBED_GRADIENT_NOISE = (1e-4, 100.0)
_PROBES_PER_START = 4


def _best_of(
    objective: Objective,
    start: Callable[[Array, Vector], Vector],
    descents: Index,
    steps: ArrayLike,
    last: Vector,
) -> Hyperparameters:
    """Each descent has a `start(turn, best so far)`. If all fail, the `last` fit stands."""
    minimiser = objective.minimiser()

    def descend(turn: Array, best: Outcome[Vector]) -> Outcome[Vector]:
        found = minimiser.run(start(turn, best.found), steps).best
        return select(found.loss < best.loss, found, best)

    unbeaten = Outcome(last, jnp.array(jnp.inf, last.dtype))
    return objective.hyper(jax.lax.fori_loop(0, descents, descend, unbeaten).found)


def in_rotation(
    objective: Objective,
    last: Params,
    start: Callable[[Array], Hyperparameters],
    starts: int,
    steps: tuple[int, int],
) -> Hyperparameters:
    """A cold fit descends from every start, and on from the best.

    A warm one has fewer `steps`. It descends from the last fit and from one start, each in its
    turn, so that it can leave a poor optimum.
    """
    cold, warm = is_cold(objective.data.count, last.fitted_on), objective.packing.pack(last.hyper)
    tried = jnp.where(cold, starts, 1)

    def of_turn(turn: Array, best: Vector) -> Vector:
        fresh = objective.packing.pack(start(jnp.where(cold, turn, last.fits) % starts))
        return jnp.where(turn < tried, fresh, jnp.where(cold, best, warm))

    descents = objective.data.is_varied * (tried + 1)  # equal outputs have no likeliest fit
    return _best_of(objective, of_turn, descents, jnp.where(cold, *steps), warm)


def from_probes(
    objective: Objective,
    last: Params,
    key: PRNGKeyArray,
    initial: Hyperparameters,
    restarts: int,
    steps: int,
) -> Hyperparameters:
    """Descend from the last fit, and from the best of some random probes about `initial`.

    The probes let a warm fit leave an optimum that more data has made a poor one.
    """
    data, packing, count = objective.data, objective.packing, objective.count
    cold, warm = is_cold(data.count, last.fitted_on), packing.pack(last.hyper)
    # Few hyperparameters are searched well by the probes alone; more need a second descent.
    descents = jnp.where(cold, restarts + 1, 1 if len(warm) <= 2 else 2)
    probes = jnp.where(cold, restarts, 1) * _PROBES_PER_START
    starts = _probes(key, objective, initial, warm, restarts * _PROBES_PER_START, probes)
    starts = jnp.clip(jnp.vstack([warm, starts]), *objective.box or ())

    def screen(index: Array, pool: tuple[Array, Array]) -> tuple[Array, Array]:
        """Score a start. A probe first gets the amplitude that suits it, in closed form."""
        hyper = objective.hyper(starts[index])
        misfit, complexity = data.trimmed(
            lambda part: gaussian.misfit_and_complexity(objective.system(hyper, part))
        )
        scale = jnp.where(index == 0, 1, jnp.clip(misfit / count, *POSITIVE[:2]))
        value = (misfit / scale + complexity + count * jnp.log(scale)) / 2
        value += objective.prior_cost(starts[index]) - stretching(hyper, data, objective.weights)
        return pool[0].at[index].set(scale), pool[1].at[index].set(value)

    def rescaled(start: Vector, scale: Scalar) -> Vector:
        hyper = packing.unpack(start)
        noise, of_slopes = jax.tree.map(lambda v: v * scale, (hyper.noise, hyper.gradient_noise))
        kernel = hyper.kernel.scaled(scale)
        return packing.pack(hyper.replace(kernel=kernel, noise=noise, gradient_noise=of_slopes))

    unscreened = jnp.full(len(starts), jnp.nan, warm.dtype)
    scales, values = jax.lax.fori_loop(0, probes + 1, screen, (unscreened, unscreened))
    order = jnp.argsort(
        jnp.where((jnp.arange(len(starts)) == 0) & (descents > 1), -jnp.inf, values)
    )
    ranked = jax.vmap(rescaled)(starts, scales)[order]
    descents *= jnp.any(data.mask & (data.y != 0))  # zeros have no likeliest fit
    return _best_of(objective, lambda turn, _: ranked[turn], descents, steps, warm)


def _probes(
    key: PRNGKeyArray,
    objective: Objective,
    initial: Hyperparameters,
    warm: Vector,
    size: int,
    used: Array,
) -> Float[Array, "size hyperparameters"]:
    """The length scales of the first `used` span their usual range. Signed weights are held."""
    packing = objective.packing
    uniform = jax.random.uniform(key, (size, len(warm) + 2), warm.dtype)
    offset, anisotropy, uniform = uniform[0, 0], uniform[:, 1:2], uniform[:, 2:]

    def between(limits: tuple[float, float], fraction: Array) -> Array:
        return math.log(limits[0]) + fraction * math.log(limits[1] / limits[0])

    scatter, is_length = 3 * (uniform - 0.5), packing.is_named("length_scale")
    lengths = between(_PROBED_LENGTHS, (jnp.arange(size)[:, None] + offset) / used)
    if is_length.sum() > 1:  # some probes are nearly isotropic, and others far from it
        lengths += 3 * anisotropy * scatter
    probes = jnp.where(is_length, lengths, packing.pack(initial) + scatter)
    probes = jnp.where(packing.is_named("noise"), between(_PROBED_NOISE, uniform), probes)
    if (of_slopes := packing.is_named("gradient_noise")).any():  # alike along all inputs
        shared = uniform[:, of_slopes.argmax(), None]
        probes = jnp.where(of_slopes, between(_PROBED_GRADIENT_NOISE, shared), probes)
    if not packing.is_logarithm.all():
        low, high = packing.box(warm.dtype)
        linear = jnp.where(jnp.isfinite(high - low), low + uniform * (high - low), warm)
        probes = jnp.where(packing.is_logarithm, probes, linear)
    if (warp := initial.warp) is None:
        return probes

    def warped(probe: Vector, strong: Array) -> Vector:
        return packing.pack(
            packing.unpack(probe).replace(warp=warp.started(objective.data, strong))
        )

    return jax.vmap(warped)(probes, np.arange(size) % 2 == 1)
