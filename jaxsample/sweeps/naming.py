"""From the names, references, paths and objects that a sweep is given to the things themselves."""

import collections
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from jaxsample import catalog, metrics, problems
from jaxsample.errors import InputError
from jaxsample.io.user_code import methods
from jaxsample.io.user_code.references import Reference, UserCode
from jaxsample.problems import Problem
from jaxsample.strategies import Strategy
from jaxsample.surrogates import Surrogate
from jaxsample.sweeps import factors, settings, tables

_PATH = re.compile(rf"(.+?\.(?:py|{tables.SUFFIXES}))(?::|$)", re.IGNORECASE)


def problems_of(items: Any, code: UserCode) -> dict[str, Problem]:
    found = (p for item in _flat(items, catalog.PROBLEM_GROUPS) for p in _problems(item, code))
    return _by_name("problems", ((problem.name, problem) for problem in found))


def _problems(item: Any, code: UserCode) -> Iterator[Problem]:
    if (table := tables.named(item)) is not None:
        yield table
    elif isinstance(item, str) and (reference := Reference.of(item)):
        methods.refuse_suffixes(reference)
        for _, thing in code.load(reference):
            if not isinstance(thing, str | os.PathLike | Problem):
                wanted = "a js.Problem(name, function, bounds), a js.TableProblem, or a list"
                raise methods.wrong_kind(reference, thing, "problem", wanted)
            for member in _flat(thing, catalog.PROBLEM_GROUPS):
                yield tables.named(member) or problems.get(member)
    else:
        yield problems.get(item)


def strategies_of(items: Any, code: UserCode) -> dict[str, Strategy]:
    if isinstance(items, Mapping):
        pairs = [(label, methods.strategy_of(item, code)) for label, item in items.items()]
    else:
        pairs = list(_labelled(_flat(items, catalog.STRATEGY_GROUPS), code))
    for label, _ in pairs:
        if not isinstance(label, str) or not label.strip():
            raise InputError(f"A strategy's name is {label!r}; give a non-empty string.")
    return _by_name("strategies", pairs)


def surrogates_of(items: Any, code: UserCode) -> dict[str, Surrogate]:
    pairs = []
    for key, item in factors.named("surrogate", items):
        if key is not None:
            pairs.append((key, methods.surrogate_of(item, code)))
            continue
        for piece in _flat(item, {}):
            found = methods.surrogates_of(piece, code)
            pairs += [
                (name if name and len(found) > 1 else settings.label(s), s) for name, s in found
            ]
    return _by_name("surrogates", pairs)


def metrics_of(items: Any, code: UserCode) -> dict[str, metrics.Metric]:
    found: dict[str, metrics.Metric] = {}
    for key, item in items.items() if isinstance(items, Mapping) else _unnamed(items):
        reference = Reference.of(item) if isinstance(item, str) else None
        for name, metric in code.load(reference) if reference else [(None, item)]:
            for label, own in metrics.named({n: metric} if (n := key or name) else metric).items():
                if found.setdefault(label, own) is not own:
                    raise InputError(
                        f"Two different metrics are called {label!r}; name them by the keys of a "
                        "dict."
                    )
    return found


def _unnamed(items: Any) -> Iterator[tuple[None, Any]]:
    return ((None, item) for item in _flat(() if items is None else items, {}))


def _labelled(items: Iterable[Any], code: UserCode) -> Iterator[tuple[str, Strategy]]:
    """`mine.py:bold` is called bold, unless something else is too."""
    found = [named for item in items for named in methods.strategies_of(item, code)]
    labels = [settings.label(s) if name is None else name for s, name, _ in found]
    bearers = collections.defaultdict(list)
    for label, (strategy, _, _) in zip(labels, found, strict=True):
        bearers[label].append(strategy)
    for label, (strategy, _, home) in zip(labels, found, strict=True):
        is_shared = home and not all(_same(strategy, other) for other in bearers[label])
        yield f"{home}:{label}" if is_shared else label, strategy


def _flat(items: Any, groups: Mapping[str, tuple[str, ...]]) -> Iterator[Any]:
    if isinstance(items, str):
        for piece in _pieces(items):
            yield from [piece] if "," in piece else catalog.expand(piece, groups)
    elif isinstance(items, Iterable) and not tables.is_frame(items):
        for item in items:
            yield from _flat(item, groups)
    else:
        yield items


def _pieces(text: str) -> Iterator[str]:
    """The text between commas, unless they are in the path of a file that exists."""
    while text := text.lstrip():
        found = _PATH.match(text)
        whole = found and os.path.isfile(os.path.expanduser(found[1]))
        start = found.end(1) if found and whole else 0
        rest, _, after = text[start:].partition(",")
        yield (text[:start] + rest).strip()
        text = after


def _same(first: Any, second: Any) -> bool:
    return first is second or (
        not isinstance(first, Problem)
        and settings.describe(first, "") == settings.describe(second, "")
    )


def _by_name(kind: str, pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """A dict without repeats. Two different things may not share a name."""
    named: dict[str, Any] = {}
    for name, item in pairs:
        if not _same(named.setdefault(name, item), item):
            hint = "rename one" if isinstance(item, Problem) else "name them by the keys of a dict"
            raise InputError(f"Two different {kind} are called {name!r}; {hint}.")
    if not named:
        raise InputError(f"No {kind} were given; name at least one (`jaxsample list` has them).")
    return named
