"""Strategies and surrogates by name, the user's own included, for sweeps and for studies."""

from typing import Any, NamedTuple

from jaxsample import catalog, strategies, surrogates
from jaxsample.errors import InputError, unknown_name
from jaxsample.io.user_code.references import Reference, UserCode
from jaxsample.problems import Problem
from jaxsample.strategies import Strategy
from jaxsample.surrogates import Surrogate


class Named(NamedTuple):
    strategy: Strategy
    name: str | None = None  # that it has in the user's file
    home: str | None = None


def strategies_of(given: Any, code: UserCode) -> list[Named]:
    """What a name, an object or a reference stands for. A reference may be to a list or a dict."""
    if not (isinstance(given, str) and (reference := Reference.of(given))):
        return [Named(strategies.get(given))]
    found = []
    for name, thing in code.load(reference):
        if isinstance(thing, Problem | Surrogate) or not (
            isinstance(thing, str | Strategy) or callable(thing)
        ):
            wanted = "a function of a candidate, or a subclass of js.strategies.Strategy"
            raise wrong_kind(reference, thing, "strategy", wanted)
        is_text = isinstance(thing, str)
        members = catalog.expand(thing, catalog.STRATEGY_GROUPS) if is_text else [thing]
        label = f"{name}{reference.suffixes}" if name and len(members) == 1 else None
        for member in members:
            strategy = _wrapped(strategies.get(member), reference.suffixes)
            found.append(Named(strategy, label, reference.home))
    return found


def strategy_of(given: Any, code: UserCode) -> Strategy:
    first, *others = strategies_of(given, code)
    if others:
        raise InputError(f"{given} stands for {1 + len(others)} strategies; name one here.")
    return first.strategy


def surrogates_of(given: Any, code: UserCode) -> list[tuple[str | None, Surrogate]]:
    """Each with the name that it has in the user's file, if any."""
    if not (isinstance(given, str) and (reference := Reference.of(given))):
        return [(None, surrogates.get(given))]
    refuse_suffixes(reference)
    found = code.load(reference)
    for _, thing in found:
        if not isinstance(thing, str | Surrogate):
            wanted = "a subclass of js.surrogates.Surrogate"
            raise wrong_kind(reference, thing, "surrogate", wanted)
    return [(name, surrogates.get(thing)) for name, thing in found]


def surrogate_of(given: Any, code: UserCode) -> Surrogate:
    (_, first), *others = surrogates_of(given, code)
    if others:
        raise InputError(f"{given} stands for {1 + len(others)} things; name one surrogate.")
    return first


def refuse_suffixes(reference: Reference) -> None:
    if reference.suffixes:
        raise InputError(f"Only a strategy takes {reference.suffixes}; name {reference} alone.")


def wrong_kind(reference: Reference, thing: Any, kind: str, wanted: str) -> InputError:
    return InputError(
        f"{reference} gives an object of type {type(thing).__name__}, which is not a {kind}; name "
        f"{wanted}."
    )


def _wrapped(strategy: Strategy, suffixes: str) -> Strategy:
    for suffix in suffixes.split("+")[1:]:
        if suffix not in strategies.WRAPPERS:
            raise unknown_name("suffix", suffix, strategies.WRAPPERS)
        strategy = strategies.WRAPPERS[suffix](strategy)
    return strategy
