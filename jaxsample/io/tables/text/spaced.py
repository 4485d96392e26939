"""Tables whose cells are separated by blanks, where neither headings nor empty cells are marked."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from jaxsample.errors import InputError
from jaxsample.io.tables import comments, headers, layout, units
from jaxsample.io.tables.limits import MAX_COLUMNS

_QUOTED = r'"(?:[^"]|"")*"(?!\S)'
_WORD = re.compile(rf"{_QUOTED}|[^ \t\r\n]+")
_HEADING = re.compile(rf"{_QUOTED}|(?:{headers.BRACKETED}|\S)+(?:\s+{headers.BRACKETED}(?!\S))*")
_BETWEEN_GAPS = re.compile(rf"\S+(?: \S+|\s+{headers.BRACKETED}(?!\S))*")
_REMARK = re.compile(r"#(?![A-Z#\d])|[%!](?:\s|$)|//")
_LONGEST_NAME = 6  # in words
_EMPTY_CELL = 3  # blanks: one for the cell, and one on either side


@dataclass(frozen=True)
class Cell:
    text: str
    start: int
    end: int


def _cells(pattern: re.Pattern[str], line: str, start: int = 0) -> list[Cell]:
    # One more than is allowed is enough to refuse the line.
    found = itertools.islice(pattern.finditer(line, start), MAX_COLUMNS + 1)
    return [Cell(_unquoted(each[0]), *each.span()) for each in found]


def _unquoted(text: str) -> str:
    is_quoted = text.startswith('"') and re.fullmatch(_QUOTED, text)
    return text[1:-1].replace('""', '"') if is_quoted else text


def quoted(text: str) -> str:
    return text if re.fullmatch(r'[^\s"]+', text) else '"' + text.replace('"', '""') + '"'


def _words(line: str) -> list[Cell]:
    """Without a remark at the end of the line."""
    cells = _cells(_WORD, line)
    if cells and not comments.marker(cells[0].text):
        return list(itertools.takewhile(lambda cell: not _REMARK.match(line, cell.start), cells))
    return cells


def words(line: str) -> list[str]:
    return [cell.text for cell in _words(line)]


def readings(line: str, names: Sequence[str]) -> Iterator[list[Cell]]:
    """The ways to cut a line into headings, but for a comment sign."""
    for start in sorted({comments.prefix_length(line), 0}, reverse=True):
        cells = _with_names_joined(_cells(_HEADING, line, start), names)
        yield cells
        yield _cells(_BETWEEN_GAPS, line, start)
        yield _with_units_joined(cells, names)


def _with_names_joined(cells: list[Cell], names: Sequence[str]) -> list[Cell]:
    """A name of several words is one heading."""
    alone = headers.matches([cell.text for cell in cells], names)
    missing = [name for name in names if name not in alone or " " in name]
    for length in range(_LONGEST_NAME, 1, -1) if missing else ():
        texts = [cell.text for cell in cells]
        phrases = [" ".join(texts[i : i + length]) for i in range(len(cells) - length + 1)]
        # A sign before a name, such as #, is no part of it.
        phrases = [p if p[:1] not in "#-" or p in names else "" for p in phrases]
        found = headers.matches(phrases, missing)
        missing = [name for name in missing if name not in found]
        for i in sorted({places[0] for places in found.values()}, reverse=True):
            group = cells[i : i + length]
            cells = [
                *cells[:i],
                Cell(phrases[i], group[0].start, group[-1].end),
                *cells[i + length :],
            ]
    return cells


def _with_units_joined(cells: list[Cell], names: Sequence[str]) -> list[Cell]:
    """For headings such as `speed m/s` and `speed / m/s`."""
    found = headers.matches([cell.text for cell in cells], names)
    named = {place for places in found.values() for place in places}
    joined: list[Cell] = []
    attached = []
    for place, cell in enumerate(cells):
        if joined and place not in named and (units.is_unit(cell.text) or cell.text == "/"):
            joined[-1] = Cell(joined[-1].text, joined[-1].start, cell.end)
            attached.append(cell.text)
        else:
            joined.append(cell)
    # One letter alone is as likely to be a column.
    return cells if len("".join(attached)) < 2 else joined


def _found(cells: Sequence[Cell], names: Sequence[str]) -> dict[str, list[int]]:
    return headers.matches([cell.text for cell in cells], names)


def as_headings(line: str, names: Sequence[str]) -> list[str]:
    """The line cut so that it has the most names, for comparing it with other lines."""
    names = headers.mentioned(line, names)
    ways = readings(line, names) if names else ()
    cells = max(ways, key=lambda cells: len(_found(cells, names)), default=[])
    if not _found(cells, names):
        cells = _cells(_HEADING, line, comments.prefix_length(line))
    sign = comments.marker(line)
    return [sign] * bool(sign) + [cell.text for cell in cells]


class Columns:
    """The columns under a header line, which the data help to tell apart."""

    def __init__(self, line: str, names: Sequence[str], data: Sequence[Sequence[str]]) -> None:
        ways = list(readings(line, names))
        most = max(len(_found(cells, names)) for cells in ways)
        if most < len(names):  # codes, which the words of a comment explain
            ways, most = ways[:1], 0
        width, start = max(map(len, data), default=0), comments.prefix_length(line)
        ways = [cells for cells in ways if len(_found(cells, names)) >= most]
        self.is_indexed = comments.marker(line) == "#" and layout.starts_with_labels(data)
        # The comment sign is a heading only in `# a b y` over rows that start with their number.
        ways = [cells for cells in ways if cells[0].start >= start] or ways
        fitting = [cells for cells in ways if len(cells) >= width]
        self._cells = min(fitting, key=len) if fitting else max(ways, key=len)
        self.is_indexed &= width == len(self._cells) + 1
        if self.is_indexed:
            self._cells = [Cell("#", line.index("#"), line.index("#") + 1), *self._cells]
        self.headings = [cell.text for cell in self._cells]
        self._starts = {cell.start: column for column, cell in enumerate(self._cells)}
        self._ends = {cell.end: column for column, cell in enumerate(self._cells)}
        if start:
            self._starts[len(line) - len(line.lstrip())] = 0

    def require_certain(self, names: Sequence[str], data: Sequence[Sequence[str]]) -> None:
        """Refuse short rows that may be pending, or else under a heading of several words."""
        named = sorted(places[0] for places in _found(self._cells, names).values())
        if (
            not data
            or len(named) < len(names)
            or not len(names) <= max(map(len, data)) <= named[-1]
        ):
            return
        others = [column for column in range(named[-1]) if column not in named]
        is_aligned = all(b.start - a.end > 1 for a, b in itertools.pairwise(self._cells))
        if not is_aligned and not (others == [0] and layout.starts_with_labels(data)):
            raise InputError(
                f"no row has a cell for each of the headings {self.headings[:30]}; put a heading "
                'of several words in quotation marks, and write "" in an empty cell'
            )

    def _placed(self, line: str) -> dict[int, Cell]:
        """By column. A short row skips columns only if it is aligned with the headings."""
        cells = _words(line)
        if len(cells) < len(self._cells):
            for places in (
                [self._starts.get(cell.start, -1) for cell in cells],
                [self._ends.get(cell.end, -1) for cell in cells],
            ):
                previous = [(-1, 0), *zip(places, (cell.end for cell in cells), strict=True)]
                if all(
                    place == last + 1 or (place > last and cell.start - end >= _EMPTY_CELL)
                    for place, cell, (last, end) in zip(places, cells, previous, strict=False)
                ):
                    return dict(zip(places, cells, strict=True))
        return dict(enumerate(cells))

    def split(self, line: str) -> list[str]:
        if comments.marker(line):
            return words(line)
        placed = self._placed(line)
        columns = range(max(placed, default=-1) + 1)
        return [placed[column].text if column in placed else "" for column in columns]

    def updated(self, line: str, changes: Mapping[int, str]) -> str:
        """The line with some cells set, each under its heading as far as there is room."""
        placed, written = self._placed(line), ""
        for column in range(max([*placed, *changes], default=-1) + 1):
            old = placed.get(column)
            start = old.start if old else self._cells[column].start if column else 0
            is_kept = old and column not in changes
            text = line[start : old.end] if old and is_kept else quoted(changes.get(column, ""))
            written = (written + " " * bool(column)).ljust(start) + text
        return written + line[max((cell.end for cell in placed.values()), default=0) :].rstrip()
