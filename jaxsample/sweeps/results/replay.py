"""From a stored run back to its state at any step."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxsample import problems, stepping, strategies, surrogates
from jaxsample.errors import InputError, whole_number
from jaxsample.protocols import Protocol
from jaxsample.running import Arguments
from jaxsample.sweeps import settings
from jaxsample.sweeps.factors import Run
from jaxsample.sweeps.results.store import Chunk

_GETTERS: dict[str, Any] = {
    "problem": problems.get,
    "strategy": strategies.get,
    "surrogate": surrogates.get,
}


def state_of(
    run: Run,
    chunk: Chunk,
    lane: tuple[int, int],
    samples: int | None,
    given: Mapping[str, Any],
    known: Mapping[str, Mapping[str, Any]],
) -> stepping.State:
    """The stored samples are told again. A run of the archive has none, and is stepped again."""
    x, y, stored = chunk.x[lane], chunk.y[lane], chunk.settings
    initial, budget = chunk.counts[[0, -1]].tolist()
    samples = budget if samples is None else whole_number("samples", samples, initial)
    if samples > budget:
        raise InputError(f"samples is {samples}; give at most the run's {budget}.")
    names = {"problem": run.problem, "strategy": run.strategy, "surrogate": run.levels.surrogate}
    problem, *methods = (_object(k, n, given.get(k), known.get(k, {})) for k, n in names.items())
    asked = settings.describe(methods[0], f"strategy.{run.strategy}")
    if edits := settings.differences(stored, asked | settings.describe(methods[1], "surrogate")):
        raise InputError(f"The run was made otherwise ({'; '.join(edits.values())}); give that.")

    effort = {f.name: f.type(stored[f"protocol.{f.name}"]) for f in dataclasses.fields(Protocol)}  # type: ignore[operator]
    sizes = {"protocol": Protocol(**effort), "budget": budget, "initial": initial}
    sizes |= {"batch": stored["batch"], "test_points": stored[f"problem.{run.problem}.test_points"]}
    is_archived = np.isnan(x).all()
    design = stored["design"] if is_archived else x[:initial]
    with jax.enable_x64(stored["precision"] == "float64"):
        arguments = Arguments.of(problem, *methods, stored["noise"], design, **sizes)  # type: ignore[call-arg]
        state = stepping.begin(problem.key(run.seed), *arguments)
        for row in range(initial, samples):
            state = stepping.step(state)[0] if is_archived else stepping.tell(state, x[row], y[row])
    return state


def _object(kind: str, name: str, given: Any, known: Mapping[str, Any]) -> Any:
    if given is not None and not isinstance(given, str):
        return _GETTERS[kind](given[name] if isinstance(given, dict) else given)
    try:
        return known[name] if name in known else _GETTERS[kind](name)
    except InputError:
        raise InputError(
            f"The {kind} {name!r} is not built in, and results hold no code; give the object, as "
            f"in {kind}={{{name!r}: mine}}."
        ) from None
