"""`vary`: a family of strategies or surrogates that differ in some settings."""

import dataclasses
import inspect
import itertools
import math
import numbers
from collections.abc import Mapping
from typing import Any

from jaxsample import strategies, surrogates
from jaxsample.errors import InputError, unknown_name
from jaxsample.strategies import Strategy
from jaxsample.strategies.base import Function, WithSettings
from jaxsample.strategies.wrappers import Wrapper
from jaxsample.surrogates import Surrogate
from jaxsample.sweeps import factors, settings

_MOST_MEMBERS = 100_000


def vary(method: Any, /, **values: Any) -> list[Any]:
    """A strategy or surrogate for each combination of some settings, named after them.

    Strategies that differ only in numbers share their compiled programs, and run in lockstep.

    >>> gentle, usual = vary("guess", exponent=[0.5, 1])
    >>> gentle.exponent
    0.5

    Args:
        method: a class, an object or a name; or a criterion function with further arguments.
        values: a list for each setting that varies, or a dict whose keys name the values. Any
            other value is the same in every member.
    """
    if not values:
        raise InputError("Nothing is varied; give a list for a setting, as in power=[1, 2].")
    method = _by_name(method) if isinstance(method, str) else method
    choices = {name: _choices(name, given) for name, given in values.items()}
    if (count := math.prod(map(len, choices.values()))) > _MOST_MEMBERS:
        raise InputError(f"These settings make {count:,} methods; give at most {_MOST_MEMBERS:,}.")
    members = []
    for picked in itertools.product(*choices.values()):
        chosen = dict(zip(choices, picked, strict=True))
        member = _made(method, {name: value for name, (_, value) in chosen.items()})
        settings.name_by(member, {name: shown for name, (shown, _) in chosen.items()})
        members.append(member)
    return members


def _by_name(name: str) -> Any:
    if name in surrogates.BUILT_IN and name in strategies.BUILT_IN:
        raise InputError(f"{name!r} is a strategy and a surrogate; give the class that you mean.")
    return surrogates.get(name) if name in surrogates.BUILT_IN else strategies.get(name)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _choices(name: str, given: Any) -> list[tuple[str, Any]]:
    """Each value as it is shown, and as it is used."""
    pairs = factors.named(f"the setting {name}", given)
    plain = [value for _, value in pairs]
    if all(map(_is_number, plain)) and not all(isinstance(v, numbers.Integral) for v in plain):
        plain = list(map(float, plain))  # one type, so one program
    shown = [key or settings.shown(value) for (key, _), value in zip(pairs, plain, strict=True)]
    if len(set(shown)) < len(shown) and all(map(_is_number, plain)):
        shown = list(map(str, plain))
    return list(zip(shown, plain, strict=True))


def _made(method: Any, chosen: Mapping[str, Any]) -> Any:
    if isinstance(method, Wrapper) and not chosen.keys() <= vars(method).keys():
        own = {name: value for name, value in chosen.items() if name in vars(method)}
        inner = {name: value for name, value in chosen.items() if name not in own}
        return method.replace(strategy=_made(method.strategy, inner), **own)
    method = method.function if type(method) is Function else method
    cls = method if isinstance(method, type) else type(method)
    if issubclass(cls, Strategy | Surrogate):
        known = [field.name for field in dataclasses.fields(cls)]  # type: ignore[arg-type]
        for name in chosen.keys() - known:
            raise unknown_name(f"setting of {cls.__name__}", name, known)
        if method is not cls:
            return method.replace(**chosen)
        _check_call(cls, **chosen)
        return cls(**chosen)
    if isinstance(method, type) or not callable(method):
        raise InputError(
            f"{method!r} cannot be varied; give a strategy, a surrogate or a function."
        )
    _check_call(method, None, **chosen)
    traced = {name: value for name, value in chosen.items() if _is_number(value)}
    fixed = tuple((name, value) for name, value in chosen.items() if name not in traced)
    return WithSettings(method, traced, fixed)


def _check_call(function: Any, /, *arguments: Any, **chosen: Any) -> None:
    try:
        inspect.signature(function).bind(*arguments, **chosen)
    except TypeError as error:
        name = getattr(function, "__name__", "The function")
        raise InputError(f"{name} cannot take {list(chosen)} ({error}); check the names.") from None
