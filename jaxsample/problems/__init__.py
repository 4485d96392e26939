"""Benchmark problems by name, and `Problem` for your own.

There is a file for each source, and `catalog` lists them. They may import `numerics`.
"""

import functools
import re

from jaxsample import catalog
from jaxsample.errors import InputError, unknown_name
from jaxsample.problems import es_loo, guess26, localised, randomness
from jaxsample.problems.instances import GPDraws, Rotated
from jaxsample.problems.problem import Family, Problem

__all__ = ["Family", "GPDraws", "Problem", "Rotated", "get"]

_MAX_DIM = 100
_FIXED = guess26.FIXED | es_loo.FIXED | localised.FIXED


def get(problem: str | Problem) -> Problem:
    """The problem of that name. Scalable ones take any dimension: `ackley3`, `ackley12`.

    >>> get("branin").dim
    2
    """
    if isinstance(problem, Problem):
        return problem
    if not isinstance(problem, str):
        raise InputError(
            f"{problem!r} is not a problem; give a name, or js.Problem(name, function, bounds)."
        )
    return _built_in(problem)


def is_built_in(problem: Problem) -> bool:
    try:
        return _built_in(problem.name) is problem
    except InputError:
        return False


def warn_if_random(problem: Problem) -> None:
    if not is_built_in(problem):
        randomness.warn_if_random(problem)


@functools.cache  # one object per name, so that its compiled programs are reused
def _built_in(name: str) -> Problem:
    if name in _FIXED:
        return Problem(name, *_FIXED[name])
    if name == "gaussian_mixture":
        return Family(name, localised.gaussian_mixture, [(0, 1)] * 2)
    if name.startswith("rotated_"):
        return Rotated(name.removeprefix("rotated_"))
    family, digits = re.fullmatch(r"(.*?)([1-9][0-9]{0,8}|)", name, re.DOTALL).groups()  # type: ignore[union-attr]
    if family not in catalog.SCALABLE_PROBLEMS:
        scalable = [f"{known}{digits or 2}" for known in catalog.SCALABLE_PROBLEMS]
        known = [*catalog.FIXED_PROBLEMS, *scalable, *catalog.PROBLEM_GROUPS]
        raise unknown_name("problem", name, known)
    least = catalog.SCALABLE_PROBLEMS[family]
    if not least <= int(digits or 0) <= _MAX_DIM:
        raise InputError(
            f"Problem {name!r} needs a dimension from {least} to {_MAX_DIM}, as in '{family}4'."
        )
    if family == "gp_draws":
        return GPDraws(int(digits))
    function, interval = guess26.SCALABLE[family]
    return Problem(name, function, [interval] * int(digits))
