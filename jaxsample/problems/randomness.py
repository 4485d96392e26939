"""Noticing a traced problem that draws random numbers, which tracing would freeze."""

import pickle
import random
import re
import warnings
import weakref

import jax
import jax.numpy as jnp
import numpy as np

from jaxsample.problems.problem import Family, Problem

_seen: weakref.WeakSet[Problem] = weakref.WeakSet()


def warn_if_random(problem: Problem) -> None:
    """Once for each problem."""
    if not problem.traceable or problem in _seen:
        return
    if _draws(problem):
        warnings.warn(
            f"Problem {problem.name!r} draws random numbers of its own. JAX freezes NumPy's when "
            "it traces, and any that vary would be in the test values too. For noise, give a clean "
            "function and noise=; for a function of each seed, use js.problems.Family; and draw "
            "fixed numbers outside the function.",
            stacklevel=3,
        )
    _seen.add(problem)


def _draws(problem: Problem) -> bool:
    """Whether tracing moves a global generator, or differs each time, or meets one of JAX's."""

    def generators() -> bytes:
        return pickle.dumps((np.random.get_state(), random.getstate()))

    def traced() -> tuple[str, bytes]:
        x = jax.ShapeDtypeStruct((problem.dim,), jnp.result_type(float))
        closed = jax.make_jaxpr(lambda x: problem.instance(jax.random.key(0))(x))(x)
        numbers = (c for c in closed.consts if not isinstance(c, jax.core.Tracer))
        is_key = jax.dtypes.prng_key
        arrays = (np.asarray(c) for c in numbers if not jnp.issubdtype(c.dtype, is_key))
        return re.sub("0x[0-9a-f]+", "", str(closed)), b"".join(array.tobytes() for array in arrays)

    before, first, second = generators(), traced(), traced()
    uses_a_key = "random_bits" in first[0] and not isinstance(problem, Family)
    return uses_a_key or first != second or generators() != before
