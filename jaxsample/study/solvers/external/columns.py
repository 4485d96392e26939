"""Finding a named column in a solver's text, and where its table ends.

People's tables are read otherwise: to skip a row that looks odd would be to take an earlier value.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from jaxsample.io.tables import comments, headers, numbers, units
from jaxsample.io.tables.limits import SEARCHED_ROWS
from jaxsample.study.solvers.attempt import RunFailed
from jaxsample.study.solvers.external import headings, output
from jaxsample.study.solvers.external.headings import Layout

_SUBHEADINGS = 2  # lines of words that may come between the headings and the first row
_STRIDES = 2  # after a remark, rows go on if the first column leaps by at most so many steps

_NUMERIC = re.compile(r"[\s(|]*[+-]?\.?\d[-+.\deEdD\s,;|()]*")
_RULE = re.compile(r"[-=_+~|:*#\s]*")
_PROSE = re.compile(r"[=!]|:(?!\d)|\w{4}\.\s*$")
_WARNING = re.compile(r"\W*(?:warning|note|info)\b", re.IGNORECASE)
_LABEL = re.compile(r"(?![-+.\d*(]|nan$|inf(?:inity)?$)", re.IGNORECASE)
_FINAL = re.compile(r"\W*(?:final|last|end)[\s,;|]+[-+.\d]", re.IGNORECASE)
_COMPONENT = re.compile(r"(?<=.)[ _-]?[xyz]$")
# Tecplot's names may go on over several lines.
_VARIABLES = re.compile(r'^[ \t]*variables[ \t]*=[\s\\]*(.*(?:\n[ \t,]*".*)*)', re.I | re.M)
_NOT_BY_ROW = re.compile(r"\b(?:datapacking|f|zonetype)\s*=\s*(?:block|fe)", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """`below` is all that follows the header. A `doubt` fails the run if a value is asked for."""

    header: str
    below: Sequence[str]
    layout: Layout | None  # None if the headings cannot be matched with the cells
    rows: list[str] = field(default_factory=list)
    doubt: str = ""

    def last(self, name: str) -> float:
        return float(self._values(name, self.rows[-1:], "the last row")[0])

    def column(self, name: str) -> np.ndarray:
        return self._values(name, self.rows, "a row")

    def _values(self, name: str, rows: Sequence[str], which: str) -> np.ndarray:
        if self.doubt or not self.layout:
            raise RunFailed(f"{name} cannot be read: {self.doubt}; give a pattern")
        (place, *_), width = _places(self.layout.headings, name), len(self.layout.headings)
        delimiter, values = self.layout.delimiter, []
        for row in rows:
            cells = [row] if width == 1 else headings.cells(row, delimiter)
            # Between spaces, a missing or an extra cell shifts the others.
            fits = len(cells) == width or (delimiter is not None and place < len(cells) < width)
            cell = cells[place] if fits else ""
            value = numbers.parse(cell, ",") if delimiter == ";" and "," in cell else None
            if value is None and (value := output.number(cell)) is None:
                count = "" if fits else f": it has {len(cells)} cells under {width} headings"
                raise RunFailed(f"{which}, {_shown(row)}, has no number for {name}{count}")
            values.append(value)
        return np.array(values)


def last_table(text: str, name: str) -> Table | None:
    """The last that has the name. One whose header is repeated on each page is taken whole."""
    tables = _tables(text, name)
    pages = [table] if (table := next(tables, None)) else []
    while pages and pages[-1].rows and (page := next(tables, None)):
        is_like = page.layout == pages[-1].layout and not page.doubt
        if not (is_like and _goes_on(page.rows, pages[-1].rows[0])):
            break
        pages.append(page)
    return table and replace(table, rows=[row for page in reversed(pages) for row in page.rows])


def _tables(text: str, name: str) -> Iterator[Table]:
    """The last first."""
    words = re.split("[ _-]+", _COMPONENT.sub("", name))
    lines = _VARIABLES.sub(_on_one_line, text).splitlines()
    statement = re.compile(rf"(?<!\w){output.spelt(name)}\s*[=:]\s*[-+.\d]", re.IGNORECASE)
    end, without_rows = len(lines), set()
    for place in reversed(range(len(lines))):
        header = lines[place]
        if _NUMERIC.fullmatch(header) or statement.search(header):
            continue
        if headers.mentioned(header, words) != words or _has_number(header):
            continue
        first = _first_row(header, lines[place + 1 : min(end, place + SEARCHED_ROWS)], name)
        if first is None or not (table := _table(header, lines[place + 1 : end], first, name)):
            without_rows.add(header)
            continue
        table = replace(table, doubt="its last table is empty") if header in without_rows else table
        yield table
        end = place


def _on_one_line(variables: re.Match[str]) -> str:
    names = re.findall(r"""\"[^"]*"|'[^']*'|[^\s,]+""", variables[1])
    return " ".join('"{}"'.format(name.strip("\"'")) for name in names)


def _table(header: str, below: list[str], first: int, name: str) -> Table | None:
    """None unless the line is a header with the name."""
    row, between = below[first], below[:first]
    layouts = headings.fitting(header, row, name)
    rival = next((line for line in between if _is_header(line, row)), None)
    named = [layout for layout in layouts if _places(layout.headings, name)]
    if not named:
        ways = [way.headings for way in (*layouts, *headings.readings(header, name))]
        if not layouts and not rival and (own := [way for way in ways if _places(way, name)]):
            count = len(headings.cells(row.replace(",", " ").replace(";", " "), None))
            doubt = f"{_shown(header)} has {len(own[0])} headings, and its rows have {count} cells"
        elif layouts and _places(ways[0], f"{name}_y") and any(_places(w, name) for w in ways):
            doubt = f"it is a vector, whose components are named {name}_x and so on"
        else:
            return None
        return Table(header, below, None, doubt=doubt)
    ways = [layout.headings for layout in named]
    ways += filter(None, (headings.underlined(header, line) for line in between))
    if len({place for way in ways for place in _places(way, name)}) > 1:
        return Table(
            header, below, named[0], doubt=f"several columns of {_shown(header)} may be it"
        )
    if rival and not named[0].delimiter:
        return Table(header, below, None, doubt=f"{_shown(rival)} may be the header of its rows")
    if any(map(_NOT_BY_ROW.search, between)):
        return Table(header, below, named[0], doubt="the zone is not written point by point")
    return Table(header, below, named[0], *_rows(below[first:], named[0]))


def _first_row(header: str, below: Sequence[str], name: str) -> int | None:
    subheadings = 0
    for place, line in enumerate(below):
        cells = re.split(r"[\s,;|]+", line.strip(" \t,;|"))
        if not any(cells) or _is_remark(line) or "=" in line or units.are_units(cells):
            continue
        values = [output.gives_a_value(cell) for cell in cells]
        is_labelled = any(values) and not _PROSE.search(cells[0])
        if values[0] or (is_labelled and headings.fitting(header, line, name)):
            if not _RULE.fullmatch(line) or "**" in line:
                return place
        elif (subheadings := subheadings + (not _RULE.fullmatch(line))) > _SUBHEADINGS:
            break
    return None


def _rows(lines: Sequence[str], layout: Layout) -> tuple[list[str], str]:
    """Those up to the next table or the closing text, and any doubt of where they end."""
    first = headings.cells(lines[0], layout.delimiter)
    labels = {place for place, cell in enumerate(first) if _LABEL.match(cell)}
    rows, gap, has_blank = [lines[0]], list[str](), False
    is_double_spaced = len(lines) > 4 and not (lines[1] + lines[3]).strip()
    for line in lines[1:]:
        if not line.strip():
            has_blank = True
            continue
        if not (_NUMERIC.fullmatch(line) or _is_row(line, layout, labels, rows)):
            if _FINAL.match(line) and len(headings.cells(line, layout.delimiter)) == len(first):
                return rows, f"{_shown(line)} may be the last row"
            gap.append(line)
            continue
        if gap or has_blank:
            is_as_wide = len(headings.cells(line, layout.delimiter)) == len(first)
            goes_on = _goes_on(rows, line) and (is_as_wide or len(rows) > 1)
            header = next((each for each in reversed(gap) if _is_header(each, line)), None)
            if header:
                is_new = (
                    has_blank or len(rows) == 1 or headers.mentioned(header, layout.headings[:1])
                )
                if is_new or not (goes_on and is_as_wide):
                    break
            elif not (is_as_wide or goes_on):
                break
            is_harmless = all(map(_WARNING.match, gap)) if gap else is_double_spaced
            if header or not (goes_on or is_harmless):
                after = _shown(gap[-1]) if gap else "an empty line"
                return rows, f"the rows after {after} may belong to another table"
        rows.append(line)
        gap, has_blank = [], False
    if (
        len(rows) > 1
        and not all(_are_values(rows[-1], layout, labels))
        and not _goes_on(rows[:-1], rows[-1])
    ):
        return rows, f"{_shown(rows[-1])} has words among its numbers, so it may be no row"
    return rows, ""


def _are_values(line: str, layout: Layout, labels: set[int]) -> list[bool]:
    """For each cell that should be a number, whether it is one, or stands for one."""
    cells = enumerate(headings.cells(line, layout.delimiter))
    return [output.gives_a_value(cell) for place, cell in cells if cell and place not in labels]


def _is_row(line: str, layout: Layout, labels: set[int], rows: Sequence[str]) -> bool:
    """Whether it is shaped like the first, though a value may be missing or spoilt."""
    cells = headings.cells(line, layout.delimiter)
    is_as_wide = len(cells) == len(layout.headings)
    values = _are_values(line, layout, labels)
    if _is_remark(line) or not any(values) or (_RULE.fullmatch(line) and not is_as_wide):
        return False
    if 0 in labels:
        return all(values) and not _PROSE.search(cells[0])
    if all(values) or not values[0]:
        return all(values)
    return (is_as_wide and 2 * sum(values) > len(values)) or (
        len(rows) > 1 and _goes_on(rows, line)
    )


def _goes_on(rows: Sequence[str], row: str) -> bool:
    """Whether the first column takes one more step, as of time."""
    starts = [output.number(re.split(r"[\s,;|]", r.strip(" \t|"))[0]) for r in (*rows[-9:], row)]
    *steps, step = np.diff(np.array(starts, float))
    if not steps:
        return bool(step > 0)
    is_in_order = all(earlier * step >= 0 for earlier in steps)
    return is_in_order and bool(0 < abs(step) <= _STRIDES * max(np.abs(steps)))


def _is_header(line: str, row: str) -> bool:
    text = _unquoted(line[comments.prefix_length(line) :])
    if _RULE.fullmatch(line) or _WARNING.match(line) or _PROSE.search(text):
        return False
    if _has_number(line) or units.are_units(re.split(r"[\s,;|]+", text.strip())):
        return False
    return bool(headings.fitting(line, row, ""))


def _has_number(line: str) -> bool:
    """As a cell of its own. Between delimiters, `probe 1` is one cell."""
    text = _unquoted(line)
    is_delimited = re.search(r"[,;|\t]", text) and not re.search(r"[=:]", text)
    cells = re.split(r"[,;|\t]" if is_delimited else r"[\s,;|]+", text)
    return any(numbers.is_number(cell.strip()) for cell in cells)


def _is_remark(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "!", "//"))


def _unquoted(line: str) -> str:
    return re.sub(rf'"[^"]*[^\W\deE][^"]*"|{headers.BRACKETED}', "_", line).replace('"', "")


def _places(names: Sequence[str], name: str) -> list[int]:
    return headers.matches(names, [name]).get(name, [])


def _shown(line: str) -> str:
    return repr(" ".join(line.split())[:100])
