"""Text with `{{name}}` and `{{name:format}}` in it."""

import contextlib
import functools
import itertools
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from jaxsample.errors import InputError, unknown_name

Value = str | int | float
Values = Mapping[str, Value]
Samples = Mapping[str, Sequence[Value]]  # for each input, values from all over its range, in order

_PLACEHOLDER = re.compile(r'\{\{ *"\{\{" *\}\}|\{\{([^{}\r\n]*)\}\}')
_UNCLOSED = re.compile(r"\{\{ *([^{}\s:]+)(?![^\r\n]*\}\})")
_OWN_SYNTAX = re.compile(r"\s*[\"'].*|(?:[\W\d]|(?<=[\d.])[eEdDf])*")  # as in C's {{1e3, 2}}
_FORMAT = re.compile(
    r"(?P<flags>(?:.?[<>=^])?[-+ ]?z?#?0?)(?P<width>\d*)[,_]?(?:\.(?P<digits>\d+))?(?P<kind>.?)"
)
_PADDED_EXPONENT = re.compile(r"e\+?(-?)0*(?=\d)")
_LONGEST = 20  # characters of a number that CalculiX reads
_ESCAPE = 'If the braces are the solver\'s own, write {{"{{"}} for the opening pair.'


@dataclass(frozen=True)
class _Field:
    name: str
    format: str
    place: str  # for messages
    is_real: bool = False  # though some or all of its values are whole

    def __str__(self) -> str:
        return f"{self.place}: {{{{{self.name}{':' * bool(self.format)}{self.format}}}}}"

    def written(self, value: Value) -> str:
        try:
            if not (spec := _FORMAT.fullmatch(self.format)):
                raise ValueError
            text = _formatted(value, spec, self.is_real)
        except (ValueError, OverflowError):
            raise InputError(
                f"{self} cannot write {value!r}; give a format such as 10.3f, 12.5e or 10 for a "
                "number, 5d for a whole one, or 8s for a name."
            ) from None
        # A width below the digits, as in 1.6e, is a habit from C, and no field.
        if int(spec["digits"] or 0) < int(spec["width"] or 0) < len(text):
            raise InputError(
                f"{self} writes {text!r}, which would shift the columns after it; give a greater "
                "width or fewer digits."
            )
        return text

    def rounded(self, value: float) -> float:
        """The number that a solver reads."""
        if not self.format or self.format[-1] in "boxX":
            return value
        try:
            text = re.sub("[,_ ]", "", self.written(value)).replace("D", "E")
            return float(text.replace("%", "e-2"))
        except (InputError, ValueError):  # one that cannot be written fails its run
            return value

    def too_long(self, value: Value) -> str | None:
        with contextlib.suppress(InputError):  # which fails the run
            if not isinstance(value, str) and len(text := self.written(value).strip()) > _LONGEST:
                return (
                    f"{self} writes {text}, which has {len(text)} characters. Some solvers, such "
                    f"as CalculiX, read only {_LONGEST} and drop the rest without a word; for "
                    f"those, write {{{{{self.name}:{_LONGEST}}}}}."
                )
        return None


@dataclass(frozen=True)
class Text:
    parts: tuple[str | _Field, ...]

    @classmethod
    def parse(cls, text: str, samples: Samples, place: str) -> Self:
        """Refuses a placeholder that names no input, or that cannot write one of its samples."""
        parts: list[str | _Field] = []
        end, line, checked = 0, 1, set()
        for match in _PLACEHOLDER.finditer(text):
            inside = match[1]
            name, spec = _split(inside or "", samples)
            if inside is not None and name not in samples and _OWN_SYNTAX.fullmatch(inside):
                continue
            parts.append(text[end : match.start()])
            line, end = line + text.count("\n", end, match.start()), match.end()
            is_real = any(isinstance(value, float) for value in samples.get(name, ()))
            field = _Field(name, spec, f"{place}, line {line}" if "\n" in text else place, is_real)
            if inside is not None and name not in samples:
                raise InputError(f"{field}: {unknown_name('input', name, samples)} {_ESCAPE}")
            if inside is not None and (name, spec) not in checked:
                checked.add((name, spec))
                _check(field, samples[name])
            parts.append("{{" if inside is None else field)
        for match in _UNCLOSED.finditer(text):
            if match[1] in samples:
                raise InputError(f"{place}: {match[0]} is not closed; end it with }}}}. {_ESCAPE}")
        return cls((*parts, text[end:]))

    @classmethod
    def of_input(cls, name: str) -> Self:
        return cls((_Field(name, "", "The command"),))

    @property
    def names(self) -> set[str]:
        return {part.name for part in self.parts if isinstance(part, _Field)}

    @property
    def formatted(self) -> set[_Field]:
        """The placeholders that may round, each format once."""
        fields = (part for part in self.parts if isinstance(part, _Field) and part.format)
        return {replace(field, place="") for field in fields}

    def too_long(self, values: Values) -> dict[str, str]:
        """A warning for each input that would be written longer than some solvers read."""
        fields = (part for part in self.parts if isinstance(part, _Field))
        return {f.name: warning for f in fields if (warning := f.too_long(values[f.name]))}

    def filled(self, values: Values) -> str:
        return "".join(p if isinstance(p, str) else p.written(values[p.name]) for p in self.parts)


def formats_of(texts: Iterable[Text]) -> dict[str, Callable[[float], float]]:
    """By input, what turns a value into one that all of its placeholders write as it is."""
    fields = sorted({field for text in texts for field in text.formatted}, key=str)

    def rounded(name: str, value: float) -> float:
        for field in (field for field in fields if field.name == name):
            value = field.rounded(value)
        return value

    return {field.name: functools.partial(rounded, field.name) for field in fields}


def _split(inside: str, samples: Samples) -> tuple[str, str]:
    if inside.strip() in samples or ":" not in inside:
        return inside.strip(), ""
    name, _, spec = inside.rpartition(":")
    return name.strip(), spec.strip()


def _check(field: _Field, samples: Sequence[Value]) -> None:
    texts = {value: field.written(value) for value in samples}
    for one, other in itertools.pairwise(texts):
        if texts[one] == texts[other]:
            warnings.warn(
                f"{field} writes both {one!r} and {other!r} as {texts[one].strip()!r}, so runs are "
                "made and recorded only at such rounded values. Give more digits, or a step.",
                stacklevel=2,
            )
            return


def _formatted(value: Value, spec: re.Match[str], is_real: bool = False) -> str:
    """As `format`, with Fortran's D, and with a bare width meaning as many digits as fit.

    >>> [_formatted(1234.56789, _FORMAT.fullmatch(spec)) for spec in ("8", ".2D", "9.1f")]
    ['1234.568', '1.23D+03', '   1234.6']
    """
    if spec["kind"] == "D":
        return format(value, spec[0][:-1] + "E").replace("E", "D")
    if spec["kind"] == "s":
        return format(str(value), spec[0])
    if spec["kind"] in tuple("dboxX") and isinstance(value, float) and value.is_integer():
        return format(int(value), spec[0])
    # In a field of fixed width, Fortran takes the last digits for decimals unless it finds a point.
    if is_real and spec["width"] and spec["kind"] in "eEgG" and not spec["flags"].endswith("0"):
        value = float(value)
        if (spec["kind"] or spec["digits"]) and "." not in (text := format(value, spec[0])):
            pointed = re.sub(r"(?<=\d)(?=[eE]|$)", ".", text.strip(), count=1)
            return (str.ljust if "<" in spec["flags"] else str.rjust)(pointed, int(spec["width"]))
    if spec["kind"] or spec["digits"] or not isinstance(value, float):
        return format(float(value) if spec["digits"] and spec["kind"] == "" else value, spec[0])
    text = _fitted(value, int(spec["width"] or 0))
    align = spec["flags"] if spec["flags"].endswith(("<", ">", "^")) else ">"
    return format(text, align + spec["width"])


def _fitted(value: float, width: int) -> str:
    """Always with a point: without one, Fortran shifts the digits, and YAML reads 1e-05 as text."""
    exact = re.sub(r"^(-?\d+)e", r"\1.0e", repr(value))
    if not width or len(exact) <= width:
        return exact

    def fullest(kind: str, most: int) -> str:
        texts = (f"{value:#.{digits}{kind}}" for digits in range(min(most, 16), -1, -1))
        short = (_PADDED_EXPONENT.sub(r"e\1", text) for text in texts)
        return next((text for text in short if len(text) <= width), "0")

    fitting = [text for text in (fullest("f", width - 2), fullest("e", width - 4)) if float(text)]
    return min(fitting, key=lambda text: abs(float(text) - value), default=exact)
