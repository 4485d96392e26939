"""Families whose seeds each have a function of their own, so that no method wins by a quirk."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxsample.errors import InputError, check_setting, true_or_false, whole_number
from jaxsample.numerics.arrays import dot
from jaxsample.numerics.shapes import Point, Scalar
from jaxsample.problems.problem import Family, Problem
from jaxsample.problems.rows import Rows

_SMOOTHNESSES = (0.5, 1.5, 2.5, math.inf)
_WITH_POLES = ("gram_lee", "otl_circuit", "piston")  # just outside their boxes


@jax.tree_util.register_static
class GPDraws(Family):
    """Each seed has its own draw from a Gaussian process on the unit cube, with variance 1.

    A draw is a sum of random Fourier features (Rahimi and Recht 2007), so it is defined everywhere.

    >>> GPDraws(dim=3)
    Problem('gp_draws3', dim=3)

    Args:
        dim: the number of inputs.
        length_scale: by default √dim / 8, which keeps pace with the distances in the cube.
        smoothness: the Matérn kernel's ν: 0.5, 1.5 or 2.5; infinity is the squared exponential.
        features: how many waves a draw is the sum of. It should be well above the budget.
    """

    def __init__(
        self,
        dim: int,
        length_scale: float | None = None,
        smoothness: float = 2.5,
        features: int = 1024,
    ) -> None:
        dim, features = whole_number("dim", dim, 1), whole_number("features", features, 1)
        check_setting("length_scale", length_scale, positive=True)
        if smoothness not in _SMOOTHNESSES:
            raise InputError(f"smoothness is {smoothness!r}; give one of {_SMOOTHNESSES}.")
        name = _named(
            f"gp_draws{dim}",
            length_scale=(length_scale, None),
            smoothness=(smoothness, 2.5),
            features=(features, 1024),
        )
        length = float(length_scale or math.sqrt(dim) / 8)
        draw = functools.partial(_waves, dim, length, float(smoothness), features)
        super().__init__(name, draw, [(0, 1)] * dim)


def _waves(
    dim: int, length: float, smoothness: float, features: int, key: PRNGKeyArray
) -> Callable[[Point], Scalar]:
    """A Matérn kernel's spectrum is Student's t, with 2ν degrees of freedom."""
    freedom = 0 if math.isinf(smoothness) else round(2 * smoothness)
    normal_key, phase_key = jax.random.split(key)
    normals = jax.random.normal(normal_key, (1 + dim + freedom, features))
    weights, directions, spread = normals[0], normals[1 : 1 + dim], normals[1 + dim :]
    frequencies = directions / length / (jnp.sqrt(jnp.mean(spread**2, axis=0)) if freedom else 1)
    phases = jax.random.uniform(phase_key, (features,), maxval=2 * math.pi)
    return lambda x: math.sqrt(2 / features) * dot(jnp.cos(dot(x, frequencies) + phases), weights)


@jax.tree_util.register_static
class Rotated(Family):
    """Each seed has the problem under its own shift and rotation, with the box as a unit cube.

    The corners then reach outside the problem's box, where its formula goes on. If that has no
    finite value there, it takes that of the point's mirror image inside.

    >>> Rotated("ackley4")
    Problem('rotated_ackley4', dim=4)

    Args:
        problem: a name, or a problem that JAX can trace.
        shift: the most that the centre moves along each input, as a share of its range.
        mirrored: whether it always takes that, for a formula with poles outside its box. By
            default, only for such built-in ones.
    """

    def __init__(
        self, problem: str | Problem, shift: float = 0.2, mirrored: bool | None = None
    ) -> None:
        from jaxsample.problems import get, is_built_in

        check_setting("shift", shift)
        if isinstance(problem := get(problem), Rows) or not problem.traceable:
            raise InputError(
                f"Problem {problem.name!r} is not written in JAX, so it cannot be rotated; give "
                "one that is."
            )
        usual = problem.name in _WITH_POLES and is_built_in(problem)
        mirrored = usual if mirrored is None else true_or_false("mirrored", mirrored)
        name = _named(f"rotated_{problem.name}", shift=(shift, 0.2), mirrored=(mirrored, usual))
        draw = functools.partial(_moved, problem, float(shift), mirrored)
        super().__init__(name, draw, problem.bounds)


def _moved(
    problem: Problem, shift: float, mirrored: bool, key: PRNGKeyArray
) -> Callable[[Point], Scalar]:
    own_key, rotation_key, shift_key = jax.random.split(key, 3)
    function, rotation = problem.instance(own_key), jax.random.orthogonal(rotation_key, problem.dim)
    centre = 0.5 + jax.random.uniform(shift_key, (problem.dim,), minval=-shift, maxval=shift)

    def value(x: Array) -> Scalar:
        low, high = jnp.asarray(problem.bounds.T, x.dtype)
        unit = 0.5 + dot(rotation, (x - low) / (high - low) - centre)
        image = 1 - jnp.abs(unit % 2 - 1)
        y, inside = (function(low + each * (high - low)) for each in (unit, image))
        return inside if mirrored else jnp.where(jnp.isfinite(y), y, inside)

    return value


def _named(stem: str, **settings: tuple[float | None, float | None]) -> str:
    """With those settings whose value is not their default."""
    changed = [f"{name}={value:g}" for name, (value, usual) in settings.items() if value != usual]
    return f"{stem}({', '.join(changed)})" if changed else stem
