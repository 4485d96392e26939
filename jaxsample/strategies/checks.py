"""Looking at the user's own strategy as it proposes, so that its faults are named."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxsample.errors import InputError
from jaxsample.numerics.shapes import Point
from jaxsample.strategies.base import Continuous, Scores, Strategy, best_candidate
from jaxsample.strategies.context import Context


def own_name(strategy: Strategy) -> str | None:
    """That of the user's class or function in it, if there is one."""
    if not type(strategy).__module__.startswith("jaxsample."):
        return type(strategy).__name__
    if isinstance(inner := getattr(strategy, "strategy", None), Strategy):
        return own_name(inner)
    function = getattr(strategy, "function", None)
    return None if function is None else getattr(function, "__name__", "criterion").strip("<>")


def takes_the_best(strategy: Strategy) -> bool:
    """Whether it proposes by its scores in the usual way."""
    return type(strategy).propose in (Strategy.propose, Continuous.propose)


@contextlib.contextmanager
def named_in_errors(strategy: Strategy) -> Iterator[None]:
    note = f"This was in the strategy {own_name(strategy) or type(strategy).__name__}."
    try:
        yield
    except InputError as error:
        error.args = (f"{error} {note}",)
        raise
    except Exception as error:
        error.add_note(note)
        raise


def proposal_and_scores(
    strategy: Strategy, key: PRNGKeyArray, memory: Any, context: Context
) -> tuple[Point, Scores | None]:
    """The scores only if they come from the user's code."""
    scores = None
    if own_name(strategy):
        if takes_the_best(strategy) and not getattr(strategy, "refine", False):
            return best_candidate(scores := strategy.scores(memory, context), context), scores
        with contextlib.suppress(NotImplementedError):
            scores = strategy.scores(memory, context)
    is_whole = scores is not None and jnp.shape(scores) == context.allowed.shape
    return strategy.propose(key, memory, context), scores if is_whole else None
