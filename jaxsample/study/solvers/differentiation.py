"""Making a simulator return its gradient beside its outputs."""

import contextlib
import functools
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from jaxsample.errors import InputError
from jaxsample.spaces import labels
from jaxsample.spaces.derivatives import differentiable
from jaxsample.spaces.space import Space
from jaxsample.study.solvers.attempt import Simulator, say_once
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
    differentiated = _Autodiff(simulator, tuple(outputs), Space(space.inputs))
    middle = space.spread(np.full((1, space.dim), 0.5))
    levels = range(len(space.fidelity.in_order) if space.fidelity else 1)
    points = [space.shown(space.at_level(middle, level)[0]) for level in levels]
    ways = [differentiated.way_at(x) for x in points]
    if all(isinstance(way, str) for way in ways):
        raise InputError(
            f"JAX cannot differentiate the simulator ({ways[-1]}); write it with jax.numpy, or "
            "return (outputs, gradient) with gradient=True."
        )
    return differentiated


def _both(simulator: Simulator, gradient: Callable[[Any], Any], x: np.ndarray) -> tuple[Any, Any]:
    """A gradient that fails does not cost the run its result."""
    outputs = simulator(x.copy())
    try:
        return outputs, gradient(x)
    except Exception:
        logging.getLogger("jaxsample").warning("The gradient at %s failed.", x, exc_info=True)
        return outputs, None


Way = tuple[bool, Literal["forward", "reverse"]]  # whether levels are traced too, and the mode


@dataclass
class _Autodiff:
    """Some levels may be beyond JAX, such as a call of another program. Those get no gradient."""

    simulator: Simulator
    outputs: tuple[str, ...]
    space: Space
    _ways: dict[tuple[Any, ...], Way | str] = field(default_factory=dict)

    def __call__(self, x: np.ndarray) -> tuple[Any, Any]:
        if not isinstance(way := self.way_at(x), str):
            return self._differentiated(way, x, self._numbers(x))
        say_once(
            f"JAX cannot differentiate the simulator at {self._levels(x)} ({way}), so runs there "
            "have no gradient."
        )
        return self.simulator(x), None

    def way_at(self, x: np.ndarray) -> Way | str:
        """One that works at this point's levels, or else the error. Nothing is computed."""
        if (levels := tuple(self._levels(x).values())) not in self._ways:
            self._ways[levels] = self._search(x)
        return self._ways[levels]

    def _levels(self, x: np.ndarray) -> dict[str, Any]:
        columns = sorted({*self.space.named, *np.flatnonzero(self.space.is_fidelity).tolist()})
        return {self.space.names[column]: x.tolist()[column] for column in columns}

    def _numbers(self, x: np.ndarray) -> jax.Array:
        named = self.space.named
        return jnp.array([0.0 if column in named else v for column, v in enumerate(x)], float)

    def _search(self, x: np.ndarray) -> Way | str:
        shape, why = jax.ShapeDtypeStruct((self.space.dim,), jnp.result_type(float)), ""
        # A solver with loops allows only forward mode, and one with its own adjoint only reverse.
        ways: list[Way] = [(a, b) for a in (True, False) for b in ("reverse", "forward")]
        for way in ways[2 * bool(self.space.named) :]:
            try:
                values, _ = jax.eval_shape(functools.partial(self._differentiated, way, x), shape)
            except Exception as error:
                why = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"[:300]
                continue
            if way[1] == "reverse" and values.size > self.space.dim:  # a pass for each value
                with contextlib.suppress(Exception):
                    forward: Way = way[0], "forward"
                    jax.eval_shape(functools.partial(self._differentiated, forward, x), shape)
                    return forward
            return way
        return why

    def _differentiated(self, way: Way, x: np.ndarray, numbers: jax.Array) -> tuple[Any, Any]:
        def twice(numbers: jax.Array) -> tuple[jax.Array, jax.Array]:
            point = numbers if way[0] else _Point(x, numbers, differentiable(self.space))
            parts = self.simulator(point)
            if self.outputs:
                parts = labels.columns("The simulator's result", parts, self.outputs) or parts
            parts = parts if isinstance(parts, list | tuple) else [parts]
            values = jnp.concatenate([jnp.asarray(part, numbers.dtype).ravel() for part in parts])
            return values, values

        jacobian = jax.jacrev if way[1] == "reverse" else jax.jacfwd
        slopes, values = jacobian(twice, has_aux=True)(numbers)
        return values, slopes


@dataclass(frozen=True, eq=False)
class _Point:
    """Indexed like an array, but with plain levels, which may size a mesh or pick a model."""

    plain: np.ndarray
    traced: jax.Array
    is_traced: np.ndarray

    def __len__(self) -> int:
        return len(self.plain)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        if np.all(self.is_traced[index]):
            return self.traced[index]
        if np.ndim(columns := np.arange(len(self))[index]) == 0:
            return self.plain[int(columns)]
        return _Point(self.plain[index], self.traced[index], self.is_traced[index])
