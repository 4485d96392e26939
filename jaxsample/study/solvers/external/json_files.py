"""Finding a value in a solver's JSON."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxsample.io.tables import headers
from jaxsample.study.solvers.attempt import RunFailed
from jaxsample.study.solvers.external import log, output

_ABSENT = object()
_JSON = re.compile(r'\s*(?:\[\s*)?\{\s*["}]')
_VISIBLE = re.compile(r"\S")


def is_json(path: Path, text: str) -> bool:
    return path.suffix.lower() in (".json", ".jsonl") or bool(_JSON.match(text))


def in_json(path: Path, name: str) -> float | None:
    if (value := _under(path, name)) is _ABSENT:
        return None
    value = value[-1] if isinstance(value, list) and value else value
    if not isinstance(value, str) or (number := output.number(value)) is None:
        raise RunFailed(f"{name} is {json.dumps(value)[:60]} in {path.name}, not a number")
    return number


def array_in_json(path: Path, name: str) -> np.ndarray | None:
    if (value := _under(path, name)) is _ABSENT:
        return None
    try:
        return np.array(value, float)
    except (ValueError, TypeError):
        raise RunFailed(f"{name} is {json.dumps(value)[:60]} in {path.name}, not numbers") from None


def _under(path: Path, name: str) -> Any:
    """The value under the key that is least deep, or under a path of keys such as `beam.stress`."""
    entries = list(_entries(_documents(path), ()))
    for length in range(1, name.count(".") + 2):
        ends = [".".join(keys[-length:]) for keys, _ in entries]
        if found := [entries[i] for i in headers.matches(ends, [name]).get(name, ())]:
            break
    else:
        return _ABSENT
    depth = min(len(keys) for keys, _ in found)
    nearest = {keys: value for keys, value in found if len(keys) == depth}
    if len(nearest) > 1:
        paths = " and ".join(".".join(keys) for keys in list(nearest)[:3])
        raise RunFailed(f"{path.name} has {paths}; name the output after the one that you want")
    (value,) = nearest.values()
    return value.get("value", value) if isinstance(value, dict) else value


def _documents(path: Path) -> list[Any]:
    """One document, or several in a row. Their numbers stay text."""
    text = log.whole(path)
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
    documents, end = [], 0
    try:
        while start := _VISIBLE.search(text, end):
            document, end = decoder.raw_decode(text, start.start())
            documents.append(document)
    except ValueError as error:
        raise RunFailed(f"{path.name} is not valid JSON ({error})") from None
    return documents


def _entries(node: Any, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Every value with the keys that lead to it, in the file's order."""
    if isinstance(node, list):
        for item in node:
            yield from _entries(item, keys)
    elif isinstance(node, dict):
        if isinstance(node.get("name"), str) and "value" in node:
            yield (*keys, node["name"]), node["value"]
        for key, value in node.items():
            yield (*keys, key), value
            yield from _entries(value, (*keys, key))
