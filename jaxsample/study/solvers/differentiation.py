"""Making a simulator return its gradient beside its outputs."""

import functools
import logging
from collections.abc import Callable, Sequence
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from jaxsample.errors import InputError
from jaxsample.spaces import labels
from jaxsample.spaces.space import Space
from jaxsample.study.solvers.attempt import Simulator
from jaxsample.study.solvers.external.solver import Solver

Gradient = bool | Literal["autodiff"] | Callable[[Any], Any]


def with_gradient(
    simulator: Simulator, gradient: Gradient, space: Space, outputs: Sequence[str]
) -> Simulator:
    """It is checked without being run."""
    if isinstance(gradient, bool):
        return simulator
    if not (callable(gradient) or (isinstance(gradient, str) and gradient == "autodiff")):
        raise InputError(f"gradient is {gradient!r}; give True, 'autodiff' or a function.")
    if isinstance(simulator, Solver):
        raise InputError("A solver writes its own derivatives, such as dy/dx; give gradient=True.")
    if callable(gradient):
        return functools.partial(_both, simulator, gradient)
    if space.named:
        raise InputError(
            f"JAX cannot take the names of {next(iter(space.named.values())).name!r}; give its "
            "levels as numbers, or return (outputs, gradient) with gradient=True."
        )
    # Solvers with loops allow only forward mode, and those with their own adjoints only reverse.
    errors = []
    for mode in ("reverse", "forward"):
        differentiated = functools.partial(_by_autodiff, simulator, tuple(outputs), mode)
        try:
            jax.eval_shape(
                differentiated, jax.ShapeDtypeStruct((space.dim,), jnp.result_type(float))
            )
        except Exception as error:
            errors.append(f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}")
        else:
            return differentiated
    raise InputError(
        f"JAX cannot differentiate the simulator ({errors[0][:300]}); write it with jax.numpy, or "
        "return (outputs, gradient) with gradient=True."
    )


def _both(simulator: Simulator, gradient: Callable[[Any], Any], x: np.ndarray) -> tuple[Any, Any]:
    """A gradient that fails does not cost the run its result."""
    outputs = simulator(x.copy())
    try:
        return outputs, gradient(x)
    except Exception:
        logging.getLogger("jaxsample").warning("The gradient at %s failed.", x, exc_info=True)
        return outputs, None


def _by_autodiff(simulator: Simulator, names: Sequence[str], mode: str, x: Any) -> tuple[Any, Any]:
    def twice(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        returned = simulator(x)
        parts = labels.columns("The simulator's result", returned, names) if names else None
        values = jnp.ravel(jnp.asarray(parts or returned, x.dtype))
        return values, values

    jacobian = jax.jacrev if mode == "reverse" else jax.jacfwd
    slopes, values = jacobian(twice, has_aux=True)(jnp.asarray(x, float))
    return values, slopes
