"""Telling which of a solver's headings is over which cell of a row."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from jaxsample.io.tables import comments, headers, units
from jaxsample.io.tables.text import spaced

_DELIMITERS = ";\t|,"
_GROUP = re.compile(r"(\w*)\(([^()]*[^()\s][\s,]+[^()\s][^()]*)\)")  # of two words or more
_CELL = re.compile(rf'{_GROUP.pattern}|"[^"]*"|[^\s()]+(?:\(\w*\))?')
_WORD = re.compile(rf"\S+(?: {headers.BRACKETED}(?!\S))?")
_DASHES = re.compile(r"[-=_]{2,}")

Span = tuple[int, int]


@dataclass(frozen=True)
class Layout:
    headings: tuple[str, ...]
    delimiter: str | None


def cells(line: str, delimiter: str | None) -> list[str]:
    """Each component of a vector in parentheses is a cell."""
    if delimiter is None:
        return spaced.words(re.sub(r"[()]", " ", re.sub(r"(?<=\w)\(\w*\)", "", line)))
    row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    while row and not row[-1].strip():
        row.pop()
    return [cell.strip() for cell in row]


def readings(header: str, name: str) -> Iterator[Layout]:
    """The ways to cut a line into headings. Parentheses may hold a unit, or several names."""
    start = comments.prefix_length(header)
    bare = re.sub(rf'"[^"]*"|{headers.BRACKETED}', "", header[start:].strip())
    delimiter = next((mark for mark in _DELIMITERS if mark in bare), None)
    for line in dict.fromkeys([header[start:], _GROUP.sub(_ungrouped, header[start:])]):
        if delimiter:
            yield Layout(tuple(cells(line, delimiter)), delimiter)
        if delimiter in (None, "\t") and line.strip():
            for reading in spaced.readings(line, [name]):
                yield Layout(tuple(cell.text for cell in reading), None)


def _ungrouped(group: re.Match[str]) -> str:
    """OpenFOAM's `forces(pressure viscous)` is `forces_pressure forces_viscous`."""
    return " ".join(f"{group[1]}_{word}" for word in group[2].split()) if group[1] else group[2]


def fitting(header: str, row: str, name: str) -> list[Layout]:
    """The readings with a heading for each cell. Only a delimiter shows which cells are missing."""
    found = list(dict.fromkeys(readings(header, name)))
    own = found[0].delimiter if found else None
    ways = [_with_components(each.headings, row) for each in found]
    exact = [
        Layout(way, mark)
        for mark in dict.fromkeys([own, None, *_DELIMITERS])
        if mark is None or mark in row
        for way in ways
        if len(way) == len(cells(row, mark))
    ]
    if exact:
        named = [each for each in exact if headers.matches(each.headings, [name])] or exact
        return [each for each in named if each.delimiter == named[0].delimiter]
    if own not in (None, "\t"):
        return found[:1] * (own in row and len(cells(row, own)) < len(found[0].headings))
    if headers.matches([header], [name]) and units.is_unit(row.strip().partition(" ")[2].strip()):
        return [Layout((header,), None)]
    is_padded = "  " in row and "\t" not in header + row
    aligned = _over([word.span() for word in re.finditer(r"\S+", row)], header) if is_padded else ()
    return (
        [Layout(aligned, None)] if aligned and headers.mentioned("".join(aligned), [name]) else []
    )


def _with_components(headings: tuple[str, ...], row: str) -> tuple[str, ...]:
    """A heading `U` over a vector stands for `U_x U_y U_z`."""
    sizes = [len(cell[2].split()) if cell[2] else 1 for cell in _CELL.finditer(row)]
    if len(sizes) != len(headings) or not set(sizes) <= {1, 2, 3}:
        return headings
    return tuple(
        heading if size == 1 else f"{heading}_{axis}"
        for heading, size in zip(headings, sizes, strict=True)
        for axis in "xyz"[:size]
    )


def underlined(header: str, rule: str) -> tuple[str, ...] | None:
    """The headings, if a row of dashes marks the extent of each."""
    spans = [dashes.span() for dashes in _DASHES.finditer(rule)]
    return _over(spans, header) if len(spans) > 1 and not _DASHES.sub("", rule).strip() else None


def _over(spans: Sequence[Span], header: str) -> tuple[str, ...] | None:
    """The words above each span, if each has some, and no word is above two."""
    groups: list[list[str]] = [[] for _ in spans]
    for word in _WORD.finditer(header, comments.prefix_length(header)):
        under = [i for i, (a, b) in enumerate(spans) if a < word.end() and word.start() < b]
        if len(under) > 1:
            return None
        for place in under:
            groups[place].append(word[0])
    return tuple(map(" ".join, groups)) if all(groups) else None
