"""Finding numbers in what a solver prints. A value that could be misread is refused.

The text comes in blocks of lines, the last first.
"""

import re
from collections.abc import Collection, Iterable, Iterator

from jaxsample.io.tables import numbers, units
from jaxsample.study.solvers.attempt import RunFailed
from jaxsample.study.solvers.external import failures

_SHORT = 2  # letters: T and t are two quantities, but STRESS and stress are one

_UNIT = r"(?:[ \t]*[(\[](?P<unit>[^\n=:]{0,20}?)[)\]])?"
_SIGN = r"[\"']?[ \t.]*(?P<sign>:=|=>|=(?!=)|:)[ \t]*"
# MATLAB and Octave put a value on a line of its own.
_REST = r"(?=(?P<rest>(?:\s*\n[ \t]*(?=\S+[ \t]*(?:\n|\Z)))?[^\n]{0,200}))"
_WRAPPER = re.compile(r"(?:[\w.]+\()?[\"'(\[ ]*")  # as in np.float64(1.5) and ["1.5"]
_NUMBER = re.compile(
    r"[+-]? ?(?:\d(?:['’,.]?\d)*\.?|\.\d+)(?: ?[eEdD][+-]\d+|[eEdD] ?\d+|[+-]\d{3}(?!\d)"
    r"| +[eE] *[+-]? ?\d+(?!\w|\.\d| *[=:]))?"  # XFOIL's 0.5 e 6, but not the next name in e1 = 6
)
_MORE_OF_IT = re.compile(  # what makes a number only the start of something else
    r"[:/^+x_.,qQ-][+-]?\d(?<!\+-\d)"  # a time, a date, a fraction, 0x1F, 10^-3; not a tolerance
    r"|[eEdD][+-]|[eE]\b|\.?#|-\Z"  # cut short, 1.#INF, or a sign at the end
    r"|\s*[x×*·]\s*10|\s+10(?:\^|\*\*|[⁰¹²³⁴-⁹⁻])"
    r"| +[eEdD] *[+-]? ?\d[\d.]*+(?!\w| *[=:])"  # an exponent, or days
    r"|(?: ?[+-] ?[\d.eE+-]+)?[ij]\b"  # complex
    r"|(?:[kMGuµμnp]|meg|MEG)\b"  # SPICE's 4.7k
)
_SPACED_THOUSANDS = re.compile(r"[+-]?\d{1,3} \d{3}(?!\d)")  # or are they two numbers?
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf(?:inity)?)(?![a-z])", re.IGNORECASE)
_NO_VALUE = re.compile(
    r"[+-]?\.?\d|[*#?]{2}|(?:fail|error|diverge|undefined|invalid|not?|none|null|n/?a)(?:e?d)?\b",
    re.IGNORECASE,
)


def number(text: str) -> float | None:
    """The number that text begins with. A unit, or anything else, may follow it."""
    wrapper = _WRAPPER.match(text := text.strip())
    opening, text = (wrapper[0], text[wrapper.end() :]) if wrapper else ("", text)
    if found := _NOT_FINITE.match(text):
        return float(found[0])
    found = _NUMBER.match(text)
    if not found or _MORE_OF_IT.match(text, found.end()) or _SPACED_THOUSANDS.match(text):
        return None
    if opening.rstrip().endswith(("(", "[")) and re.match(
        r"[\s,;]+[+-]?\.?\d", text[found.end() :]
    ):
        return None  # a vector
    word = found[0].replace(" ", "")
    word = word.removesuffix(".") if word.count(".") + word.count(",") > 1 else word  # a full stop
    readings = {numbers.parse(word, mark) for mark in (".," if "," in word else ".")} - {None}
    return readings.pop() if len(readings) == 1 else None


def gives_a_value(text: str) -> bool:
    """Whether text is a number, or stands where one should, as Fortran's ***** does."""
    return number(text) is not None or bool(_NO_VALUE.match(text.strip().lstrip("\"'([")))


def only_numbers(line: str) -> list[float] | None:
    """The numbers on a line that has nothing else."""
    words = [word for word in re.split(r"[\s,;]+", line.strip("[]()")) if word]
    read = [float(w) if _NOT_FINITE.fullmatch(w) else numbers.parse(numbers.tidy(w)) for w in words]
    values = [value for value in read if value is not None]
    return values if values and len(values) == len(words) else None


def spelt(name: str) -> str:
    """A pattern for a name, whose words may be joined in any way."""
    return "[ _-]+".join(map(re.escape, re.split("[ _-]+", name)))


def named(blocks: Iterable[str], name: str, others: Collection[str]) -> float | None:
    """The value of the last `name = value` or `name: value`. `others` are the study's names."""
    rivals = [other for other in others if other != name]
    minds_case = _minds_case(name, rivals)
    pattern = re.compile(rf"(?<!\w)(?P<name>{spelt(name)}){_UNIT}{_SIGN}{_REST}", re.IGNORECASE)
    longer = [
        re.compile(rf"(?<!\w){spelt(other)}\Z", re.IGNORECASE)
        for other in rivals
        if len(other) > len(name)
    ]
    second_best = None
    for block in blocks:
        for match, before in _statements(pattern, block):
            if match["name"] in rivals or any(p.search(before + match["name"]) for p in longer):
                continue
            is_part = re.search(r"\w[-./]\Z", before)  # as in limit.stress or d/stress
            if not is_part and not (minds_case and match["name"] != name):
                return _value(match, others)
            second_best = second_best or match
    return _value(second_best, others) if second_best else None


def _minds_case(name: str, others: Collection[str]) -> bool:
    return len(name) <= _SHORT or any(o != name and o.lower() == name.lower() for o in others)


def _statements(pattern: re.Pattern[str], block: str) -> Iterator[tuple[re.Match[str], str]]:
    """The matches that give a value, or say that there is none, last first, with their lead-in."""
    for match in reversed(list(pattern.finditer(block))):
        before = block[max(0, match.start() - 200) : match.start()].rpartition("\n")[2]
        rest = match["rest"]
        if rest.startswith("\n") and match["sign"] == ":":  # a heading
            continue
        if match["unit"] is not None and not _is_unit(match["unit"]):
            continue
        is_formula = re.search(r"[\w)] *[/*+(^]", rest.partition("\n")[0])
        if gives_a_value(rest) or (match["sign"] == "=" and not is_formula):
            yield match, before


def _is_unit(text: str) -> bool:
    return units.is_unit(numbers.tidy(text))


def _line_of(match: re.Match[str], group: int | str) -> str:
    text, start = match.string, match.start(group)
    return text[text.rfind("\n", 0, start) + 1 : start] + text[start:].partition("\n")[0]


def _value(match: re.Match[str], others: Collection[str]) -> float:
    if (value := number(match["rest"])) is None:
        raise RunFailed(
            f"{match['name']} is {match['rest'].strip()[:60]!r}, which is not one number"
        )
    failures.refuse_value(_line_of(match, "name"), match["name"], others)
    return value


def listed(blocks: Iterable[str], name: str) -> float | None:
    """The value in the last row that is a name and one number, with or without a unit."""
    row = re.compile(
        rf"^[ \t]*\"?{spelt(name)}{_UNIT}\"?(?: *(?P<mark>[,;|\t])| +)(?P<rest>.*)", re.I | re.M
    )
    for block in blocks:
        for match in reversed(list(row.finditer(block))):
            cells = [cell.strip(' "\t') for cell in match["rest"].split(match["mark"])]
            cells = [cell for cell in cells if cell and not _is_unit(cell)]
            values = [number(cell) for cell in cells]
            if (match["unit"] is None or _is_unit(match["unit"])) and cells:
                if values[0] is not None and values.count(None) == len(values) - 1:
                    failures.refuse_value(match[0], name)
                    return values[0]
                if gives_a_value(cells[0]):
                    raise RunFailed(f"{name} is {match['rest'][:60]!r}, which is not one number")
    return None


def labelled(blocks: Iterable[str], name: str, others: Collection[str]) -> float | None:
    """The value in the last line such as Dakota's `1.5 stress`. Several may share a line."""
    label = "|".join(map(spelt, sorted({name, *others}, key=len, reverse=True)))
    case = "-i" if _minds_case(name, others) else "i"
    pair = rf"[ \t]*(?P<value>\S+)[ \t]+(?:[#!%][ \t]*)?(?P<name>{label})(?!\S)"
    line = re.compile(rf"^(?:{pair})+{_UNIT}[ \t]*$", re.IGNORECASE | re.MULTILINE)
    for block in blocks:
        for found in reversed(list(line.finditer(block))):
            for text, its_name in reversed(re.findall(pair, found[0], re.IGNORECASE)):
                if re.fullmatch(f"(?{case}:{spelt(name)})", its_name) and gives_a_value(text):
                    if (value := number(text)) is None:
                        raise RunFailed(f"{name} is {text[:60]!r}, which is not one number")
                    return value
    return None


def matched(blocks: Iterable[str], name: str, pattern: re.Pattern[str]) -> float | None:
    """The value in the last match of a user's pattern: its group of that name, or its first."""
    group = name if name in pattern.groupindex else min(1, pattern.groups)
    for block in blocks:
        if found := [match for match in pattern.finditer(block) if match[group] is not None]:
            text, line = found[-1][group], _line_of(found[-1], group)
            # A pattern may ask for such a line, as `failed after (\S+) cycles` does.
            if (failures.wording(line) or "").lower() not in pattern.pattern.lower():
                failures.refuse_value(line, name)
            if (value := number(text)) is None:
                raise RunFailed(f"{name} is {text[:60]!r}, which is not one number")
            return value
    return None
