"""Global maximisation on the unit cube by particle swarm (Kennedy and Eberhart 1995)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsample.numerics.arrays import first_best
from jaxsample.numerics.shapes import Point, Scalar

_INERTIA, _PULL = 0.7298, 1.4962  # the constriction of Clerc and Kennedy (2002)


def swarm(
    key: PRNGKeyArray,
    score: Callable[[Point], Scalar],
    starts: Float[Array, "particles dim"],
    steps: int,
) -> tuple[Point, Scalar]:
    """The best point that any particle visits, its start included, and the score there."""

    def step(flock: tuple[Array, ...], luck: Array) -> tuple[tuple[Array, ...], None]:
        x, velocity, best, best_values = flock
        values = jax.vmap(score)(x)
        better = values > best_values
        best = jnp.where(better[:, None], x, best)
        best_values = jnp.where(better, values, best_values)
        leader = best[first_best(best_values)]
        velocity = _INERTIA * velocity + _PULL * (luck[0] * (best - x) + luck[1] * (leader - x))
        moved = jnp.clip(x + velocity, 0, 1)
        return (moved, moved - x, best, best_values), None

    luck = jax.random.uniform(key, (steps + 1, 2, *starts.shape), starts.dtype)
    unscored = jnp.full(len(starts), -jnp.inf, starts.dtype)
    flock: tuple[Array, ...] = (starts, (luck[0, 0] - 0.5) / 4, starts, unscored)
    _, _, best, values = jax.lax.scan(step, flock, luck[1:])[0]
    return best[first_best(values)], values.max()
