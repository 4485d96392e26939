"""Sorting the rows under a header into runs, and notes, units and summaries."""

import re
from collections.abc import Mapping

from jaxsample.errors import InputError
from jaxsample.io.tables import comments, headers, layout, numbers, units
from jaxsample.io.tables.sheet import Sheet, Words
from jaxsample.io.tables.summaries import Summaries

_MOST_ROWS_OF_UNITS = 3
_RULE = re.compile(r"[-=_+:~]{2,}")


class Body:
    """`remarks` tells of whatever is left out although it might be a run."""

    def __init__(
        self, sheet: Sheet, columns: Mapping[str, int], words: Mapping[str, Words]
    ) -> None:
        self._sheet, self._columns = sheet, columns
        self._places = sorted(columns.values())
        self.remarks: list[str] = []
        self.summaries: set[int] = set()
        self._texts = [[numbers.text_of(cell) for cell in cells] for cells in sheet.rows]
        self._disguise(words)
        self._signs = {"#", "//"} | {
            comments.marker(texts[0]) for texts in self._texts[: sheet.header.row + 1] if texts
        }
        candidates = self._candidates()
        summaries = Summaries(candidates, self._columns)
        for row in sorted(self.summaries | summaries.labels.keys()):
            label = f" ({summaries.labels[row]!r})" if row in summaries.labels else ""
            self.remarks.append(f"row {row + 1}{label} was skipped, as a summary and not a run")
            self.summaries.add(row)
        self.rows = [row for row in candidates if row not in self.summaries]
        for row, label in sorted(summaries.doubts.items())[-1:]:
            self.remarks.append(f"row {row + 1} counts as a run, despite its label {label!r}")
        self._require_fitting()
        if not self.rows:
            self._explain_absence()

    def _disguise(self, words: Mapping[str, Words]) -> None:
        """A level counts as a number, though it may read like a unit, a comment or a summary."""
        for row in range(self._sheet.header.row + 1, len(self._texts)):
            cells, texts = self._sheet.rows[row], self._texts[row]
            if texts == self._texts[self._sheet.header.row]:
                continue
            for name in words.keys() & self._columns.keys():
                column = self._columns[name]
                if any(texts[column : column + 1]) and words[name].find(cells[column]) is not None:
                    texts[column] = "0"

    def _candidates(self) -> dict[int, list[str]]:
        """The rows that are runs or summaries, each long enough to have all the columns."""
        header, rows_of_units = self._sheet.header, 0
        candidates: dict[int, list[str]] = {}
        for row in range(header.row + 1, len(self._texts)):
            texts = self._texts[row] + [""] * (self._places[-1] + 1 - len(self._texts[row]))
            own = [texts[column] for column in self._places]
            if self._repeats_header(row) or self._is_note(row, texts, own):
                continue
            if not any(own):
                self._require_split(row)
            elif all(_RULE.fullmatch(text) for text in texts if text):
                continue
            elif (
                not candidates and rows_of_units < _MOST_ROWS_OF_UNITS and self._has_units(row, own)
            ):
                rows_of_units += 1
            else:
                candidates[row] = texts
                if self._sheet.is_total(row, self._places):
                    self.summaries.add(row)
        return candidates

    def _repeats_header(self, row: int) -> bool:
        texts, first = self._texts[row], self._texts[self._sheet.header.row]
        if texts and texts[0] in first and texts != first and sorted(texts) == sorted(first):
            raise InputError(f"row {row + 1} has the headings in another order; keep to one order")
        return texts == first

    def _is_note(self, row: int, texts: list[str], own: list[str]) -> bool:
        if not (sign := comments.marker(texts[0])):
            return False
        if not any(map(numbers.is_number, own)):
            # A sign before the one number of a pending row may be a slip of the finger.
            return sign in self._signs or not numbers.is_number(texts[0].removeprefix(sign))
        if self._places[0] > 0 and (layout.is_serial(texts[0]) or sign not in self._signs):
            return False  # the name of a run
        if sign not in self._signs and texts[0] != sign:
            return False
        if sum(map(numbers.is_number, texts)) >= len(own) - 1:
            self.remarks.append(f"row {row + 1} was skipped, as it starts with {sign!r}")
        return True

    def _has_units(self, row: int, own: list[str]) -> bool:
        if not all(cell is None or isinstance(cell, str | int) for cell in self._own_cells(row)):
            return False
        names = list(self._columns)
        spelt = headers.matches(self._texts[row], names)
        is_shuffled = any(self._columns[name] not in places for name, places in spelt.items())
        if units.are_units([text for text in own if not is_shuffled or text not in names]):
            return True
        header = self._sheet.header
        is_true_header = header.commented and len(self._texts[row]) != len(header.cells)
        if is_shuffled or is_true_header or not units.are_words(own):
            return False
        self.remarks.append(f"row {row + 1} was skipped, as it has words and no numbers")
        return True

    def _own_cells(self, row: int) -> list[object]:
        cells = self._sheet.rows[row]
        return [cells[column] for column in self._places if column < len(cells)]

    def _require_split(self, row: int) -> None:
        """A whole run in a column that is not read must not pass for a note."""
        for text in self._texts[row][: self._places[0]]:
            parts = re.split(r"\s*[,;|\s]\s*", text)
            if len(parts) >= max(len(self._places), 3) and all(map(numbers.is_number, parts[1:])):
                raise InputError(
                    f"row {row + 1} has {text[:60]!r} in one cell; separate it as the header is"
                )

    def _require_fitting(self) -> None:
        width, delimiter = len(self._sheet.header.cells), self._sheet.delimiter
        for row in self.rows if delimiter else ():
            if any(self._texts[row][width:]):
                raise InputError(
                    f"row {row + 1} has {len(self._texts[row])} cells under {width} headings; "
                    f"quote any cell that contains {delimiter!r}"
                )
        data = [self._texts[row] for row in self.rows]
        if (
            self._sheet.header.commented
            and delimiter not in ("", " ")  # there, the last cells of a row may be left out
            and self._places[0] > 0
            and all(len(texts) <= self._places[-1] for texts in data)
            and not layout.starts_with_labels(data)
        ):
            raise InputError(
                f"row {self._sheet.header.row + 1} has {width} headings, and no row has as many "
                "cells; keep only the headings in it"
            )

    def _explain_absence(self) -> None:
        """A table may be new, but if it has numbers then they were probably meant as runs."""
        header, first = self._sheet.header.row, None
        for row, texts in enumerate(self._texts):
            words = [word for text in texts for word in re.split(r"[\s;|]+|,(?=.*\.)", text[:999])]
            if row == header or not any(map(numbers.is_number, words)):
                continue
            first = row if first is None else first
            is_aside = comments.marker(texts[0]) or row in self.summaries
            if sum(map(numbers.is_number, texts)) >= max(len(self._places), 2) and not is_aside:
                raise InputError(
                    f"row {row + 1} has numbers, but there are none under the headings in row "
                    f"{header + 1}; put each heading directly above its column"
                )
        if first is not None:
            self.remarks.append(
                f"there are no runs under the headings in row {header + 1}, although row "
                f"{first + 1} has numbers"
            )
