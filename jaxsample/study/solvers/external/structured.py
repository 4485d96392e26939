"""Finding a value in a solver's JSON or in its table.

People's tables are read otherwise: to skip a row that looks odd would be to take an earlier value.
"""

import csv
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxsample.io.tables import headers, numbers
from jaxsample.io.tables.limits import MAX_BYTES
from jaxsample.study.solvers.attempt import RunFailed
from jaxsample.study.solvers.external import decoding, output

_ABSENT = object()
_JSON = re.compile(r'\s*(?:\[\s*)?\{\s*["}]')
_VISIBLE = re.compile(r"\S")
_COMMENT = re.compile(r"\s*(?:[#%!]+|//)")
_SPACED_HEADING = re.compile(rf'"[^"]*"|\S+(?: {headers.BRACKETED}(?!\S))?')


def in_column(text: str, name: str) -> float | None:
    """The value in the last row under the last header that has the name."""
    if not (found := table(text, name)):
        return None
    (place,), width = headers.matches(found.headings, [name])[name], len(found.headings)
    return next(_values(found.lines, found.delimiter, width, place, name, -1), None)


@dataclass(frozen=True)
class Table:
    lines: list[str]
    delimiter: str | None
    headings: list[str]

    def column(self, name: str) -> np.ndarray | None:
        (place, *_), width = headers.matches(self.headings, [name])[name], len(self.headings)
        values = list(_values(self.lines, self.delimiter, width, place, name, 1))
        return np.array(values) if values else None


def table(text: str, name: str) -> Table | None:
    lines = [line for line in text.splitlines() if line.strip()]
    for place in reversed(range(len(lines))):
        if not headers.mentioned(lines[place], [name]):
            continue
        header = _COMMENT.sub("", lines[place], 1) if _COMMENT.match(lines[place]) else lines[place]
        bare = re.sub(rf'"[^"]*"|{headers.BRACKETED}', "", header.strip())
        delimiter = next((mark for mark in ";\t|," if mark in bare), None)
        headings = _cells(header, delimiter) if delimiter else _SPACED_HEADING.findall(header)
        headings = [header] if headers.matches([header], [name]) else headings
        columns = headers.matches(headings, [name]).get(name)
        if columns and not any(numbers.is_number(heading) for heading in headings):
            if len(columns) > 1:
                raise RunFailed(f"several columns are named {name}; give a pattern")
            return Table(lines[place + 1 :], delimiter, headings)
    return None


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return line.split()
    cells = [
        c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _values(
    lines: list[str], delimiter: str | None, width: int, column: int, name: str, direction: int
) -> Iterator[float]:
    for line in lines[::direction]:
        cells = [line] if width == 1 else _cells(line, delimiter)
        filled = [output.gives_a_value(cell) for cell in cells]
        is_row = any(filled if delimiter or len(cells) == width else filled[:1])
        if _COMMENT.match(line) or not is_row:
            continue  # units, a rule or a closing remark
        # Between spaces, a missing or an extra cell shifts the others.
        fits = len(cells) == width or (delimiter is not None and column < len(cells) < width)
        cell = cells[column] if fits else ""
        value = numbers.parse(cell, ",") if delimiter == ";" and "," in cell else None
        if value is None and (value := output.number(cell)) is None:
            which = "the last row" if direction < 0 else "a row"
            raise RunFailed(f"{which}, {line.strip()[:100]!r}, has no number for {name}")
        yield value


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


def whole(path: Path) -> str:
    if path.stat().st_size > MAX_BYTES:
        raise RunFailed(f"{path.name} is over {MAX_BYTES // 2**20} MiB; give a pattern instead")
    content = path.read_bytes()
    return decoding.readable(content, decoding.wide(content[: decoding.HEAD_BYTES])).rstrip()


def _documents(path: Path) -> list[Any]:
    """One document, or several in a row. Their numbers stay text."""
    text = whole(path)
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
