"""Telling a row of means or totals from a run."""

import re
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal

import numpy as np

from jaxsample.io.tables import numbers

Statistic = Callable[[np.ndarray], Sequence[float]]  # the values that go by one name

_MEAN = "means?|averages?|avg|ave|mittel(wert)?|durchschnitt|moyenne|promedio|m[eé]dia"
_DEVIATION = "std?(dev|ev)?[ps]?|sd|(standard|std?)(dev(iation)?|abweichung)|stabw|sigma"
_STATISTICS: dict[str, Statistic] = {
    _MEAN: lambda v: [v.mean()],
    _DEVIATION: lambda v: [v.std(), v.std(ddof=1)],
    "(sub)?total[es]?|sum(me|a|ma)?|gesamt(ergebnis)?|ergebnis|somme|σ|∑": lambda v: [v.sum()],
    "max(imum|ima)?": lambda v: [v.max()],
    "min(imum|ima)?": lambda v: [v.min()],
    "median": lambda v: [float(np.median(v))],
    "var(iance)?": lambda v: [v.var(), v.var(ddof=1)],
    "count|anzahl": lambda v: [len(v)],
    "range": lambda v: [np.ptp(v)],
    "rms|sem|(standard|std)err(or)?|skew(ness)?|kurtosis|iqr|summary|statistics": lambda v: [],
}
_LABEL = re.compile("|".join(_STATISTICS))
_QUARTILE = re.compile(r"(?:25|50|75) ?%")
_FILLER = re.compile(
    r"\b(?:grand|overall|column|sample|arithmetic|all|values?|runs?)\b"
    r"|\s(?:of|over)\s.*|[(±].*|\+/-.*|[:=].*"
)
_ALSO_NAMES = re.compile("max|min|sd$|var$|range")  # of people, load cases and options
_MOST_SUMMARIES = 100


def _statistic(label: str) -> Statistic | None:
    """What a label such as `Mean`, `Std. dev.` or `Grand total:` stands for."""
    word = _word(label)
    return next((each for key, each in _STATISTICS.items() if re.fullmatch(key, word)), None)


def _word(label: str) -> str:
    return re.sub(r"[\s._*-]", "", _FILLER.sub("", label.lower())) if len(label) < 60 else ""


def is_label(text: str) -> bool:
    return bool(text) and text[0] not in "0123456789-." and bool(_LABEL.fullmatch(_word(text)))


class Summaries:
    """Judges labelled rows, given all the rows that might be runs and the columns that are read."""

    def __init__(self, rows: dict[int, list[str]], columns: Mapping[str, int]) -> None:
        self._rows, self._columns = rows, sorted(columns.values())
        # As in `Mean stress`.
        self._name = re.compile(rf"\s(?:{'|'.join(map(re.escape, columns))})$", re.IGNORECASE)
        self.labels: dict[int, str] = {}  # of the rows that are summaries
        self.doubts: dict[int, str] = {}  # of the rows that only look like them
        labelled = {
            row: column
            for row, texts in rows.items()
            for column in reversed(range(len(texts)))
            if is_label(texts[column])
            or (column <= self._columns[0] and is_label(self._label(row, column)))
            or (column == 0 and _QUARTILE.fullmatch(texts[0]))
        }
        self._runs = {row: texts for row, texts in rows.items() if row not in labelled}
        # Many labels are the names of cases, or of whoever made the runs.
        for row, column in list(reversed(labelled.items()))[:_MOST_SUMMARIES]:
            label = rows[row][column]
            if self._is_summary(row, column):
                self.labels[row] = label
            elif row + 1 not in rows or (column < self._columns[0] and is_label(label)):
                self.doubts[row] = label
        for row in self.labels:  # a statistic by some other name may follow
            below = self._runs.get(row + 1, [])[: self._columns[0]]
            if label := next((text for text in below if re.fullmatch(r"\D+", text)), ""):
                self.doubts[row + 1] = label

    def _label(self, row: int, column: int) -> str:
        return self._name.sub("", self._rows[row][column])

    def _is_summary(self, row: int, column: int) -> bool:
        texts, label = self._rows[row], self._label(row, column)
        is_last = row + 1 not in self._rows or row + 1 in self.labels
        is_plain = not _ALSO_NAMES.match(_word(label))
        if any(texts[each] for each in self._columns if each < column):
            # A remark after the numbers, or a word in place of one.
            share = 1.0 if column in self._columns else 0.5
            return (is_last and is_plain) or self._adds_up(row, label, share)
        if column in self._columns:
            return is_last or self._adds_up(row, label)
        if _QUARTILE.fullmatch(label):
            return row + 1 in self.labels and row - 1 not in self._runs
        is_name = not is_plain and self._holds_names(column)
        return (is_last and (not is_name or row + 1 in self.labels)) or self._adds_up(row, label)

    def _holds_names(self, column: int) -> bool:
        """As opposed to serial numbers such as `DP 3`, among which a word stands out."""
        cells = (texts[column] for texts in self._runs.values() if column < len(texts))
        return any(text and not re.search(r"\d", text) for text in cells)

    def _adds_up(self, row: int, label: str, share: float = 0.5) -> bool:
        """Whether this share of its numbers is that statistic of the rows above, as printed."""
        compute, agreed = _statistic(label), []
        above = [texts for each, texts in self._runs.items() if each < row]
        for column in self._columns:
            if compute is None or (stated := _value(self._rows[row][column])) is None:
                continue
            values = [value for texts in above if (value := _value(texts[column])) is not None]
            last_digit = 10.0 ** min(int(Decimal(repr(stated)).as_tuple().exponent), 0)
            slack = max(min(last_digit / 2, abs(stated) / 20), abs(stated) * 1e-9)
            with np.errstate(all="ignore"):
                exact = compute(np.array(values)) if len(values) > 1 else []
            agreed.append(any(abs(stated - each) <= slack for each in exact))
        return any(agreed) and sum(agreed) >= share * len(agreed)


def _value(text: str) -> float | None:
    readings = (numbers.parse(text, mark) for mark in ".,")
    return next((value for value in readings if value is not None and np.isfinite(value)), None)
