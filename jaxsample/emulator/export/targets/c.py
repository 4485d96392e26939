"""A C99 file for the mean, which needs only math.h."""

import json
import re
import textwrap
from typing import Any

from jaxsample.emulator.export.card import Card, InputCard
from jaxsample.emulator.export.graph import Node
from jaxsample.emulator.export.targets import c_constants, storage
from jaxsample.emulator.export.targets.loops import Dialect, Loops
from jaxsample.spaces.inputs.ranges import SINGLE

_MOST_ON_THE_STACK = 4096  # doubles
_HELPERS = {  # unlike fmax and fmin, these pass NaN on
    "square": "(double a) { return a * a; }",
    "sign": "(double a) { return a > 0 ? 1.0 : a < 0 ? -1.0 : a; }",
    "maximum": "(double a, double b) { return a > b || a != a ? a : b; }",
    "minimum": "(double a, double b) { return a < b || a != a ? a : b; }",
}

_USE = """\
It is C99, and needs only math.h. Link with -lm, and do not compile with -ffast-math. Include this
file, or compile it by itself and declare (from C++, within extern "C"):

    int {name}_predict(const double x[{inputs}], double y[{outputs}]);

That writes the prediction at the point x into y, in the units of the runs, and returns 0. If x[i]
has no prediction, as when it is not finite or is no level, it writes NaN and returns i + 1.

{threads}

    int {name}_predict_with(const double x[{inputs}], double y[{outputs}], double work[{work}]);"""
_ON_THE_STACK = """\
Any number of threads may call it. It works in {size:,} bytes of the stack, or in your memory:"""
_STATIC = """\
It works in a static array, so ONLY ONE THREAD MAY CALL IT AT A TIME. From several threads, give
each its own memory:"""

_ENTRY = """\
#ifdef __cplusplus
extern "C" {{
#endif

int {name}_predict_with(const double *x, double *y, double *work);
int {name}_predict(const double *x, double *y);

int {name}_predict_with(const double *x, double *y, double *work)
{{
    const int bad = {name}_first_bad(x);
    if (bad) {{
        for (int i = 0; i < {outputs}; i++)
            y[i] = NAN;
        return bad;
    }}
    for (int i = 0; i < {inputs}; i++)
        work[{x} + i] = x[i];
{calls}
    for (int i = 0; i < {outputs}; i++)
        y[i] = work[{y} + i];
    return 0;
}}

int {name}_predict(const double *x, double *y)
{{
    {declaration};
    return {name}_predict_with(x, y, work);
}}

#ifdef __cplusplus
}}
#endif
"""


def file(card: Card, mean: Node, stem: str) -> str:
    """Each global name begins with the file's, so that several models can be in one program."""
    name = "_".join(re.findall(r"[A-Za-z0-9]+", stem))
    name = name if name[:1].isalpha() else f"model_{name}".rstrip("_")
    dialect = Dialect(
        integer="int",
        real="double",
        whole="(int){}",
        special=c_constants.SPECIAL,
        library="",
        renamed={"abs": "fabs", "power": "pow"},
        helpers=_HELPERS,
        constant_entry=c_constants.entry,
        prefix=f"{name}_",
        argument="work",
    )
    loops = Loops([mean], len(card.inputs), dialect)
    offsets = storage.offsets(loops.arrays)
    work = max(offsets[each] + array.size for each, array in loops.arrays.items())
    sizes = {"name": name, "inputs": len(card.inputs), "outputs": mean.size, "work": work}
    is_small = work <= _MOST_ON_THE_STACK
    use = _USE.format(**sizes, threads=_ON_THE_STACK.format(size=8 * work) if is_small else _STATIC)
    header = "".join(f" * {line}".rstrip() + "\n" for line in card.lines(use, _quoted, "xy"))

    parts = [f"/*\n{header} */\n", "#include <math.h>\n", "/* What was fitted. */\n"]
    parts += [c_constants.definition(*pair) for pair in loops.constants.items()]
    parts += ["/* The model itself. */\n"]
    parts += [f"static double {name}_{each}{_HELPERS[each]}\n" for each in loops.helpers]
    for stage, function in loops.functions.items():
        pointers = [f"double *const {each} = work + {offsets[each]};" for each in function.arrays]
        parts.append(_function(f"void {stage}(double *work)", [*pointers, "", *function.lines]))
    tests = [f"if ({_is_bad(e, f'x[{i}]')}) return {i + 1};" for i, e in enumerate(card.inputs)]
    parts.append(_function(f"int {name}_first_bad(const double *x)", [*tests, "return 0;"]))
    entry = _ENTRY.format(
        **sizes,
        x=offsets["x"],
        y=offsets[loops.results[0]],
        calls="\n".join(f"    {call}" for call in loops.calls),
        declaration=f"double work[{work}] = {{0}}" if is_small else f"static double work[{work}]",
    )
    return "\n".join([*parts, entry])


def _quoted(text: str) -> str:
    """For a comment: in ASCII, on one line, and with no trigraph, end of comment or start."""
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", r"\\", json.dumps(text))


def _function(signature: str, lines: list[str]) -> str:
    def wrapped(line: str) -> str:
        indent = " " * (len(line) - len(line.lstrip()) + 8)
        options: Any = {"break_long_words": False, "break_on_hyphens": False}
        return textwrap.fill(f"    {line}", 100, subsequent_indent=indent, **options) + "\n"

    return f"static {signature}\n{{\n{''.join(map(wrapped, lines))}}}\n"


def _is_bad(each: InputCard, x: str) -> str:
    if each.levels:
        return f"!({x} >= 0 && {x} < {len(each.levels)} && {x} == floor({x}))"
    if each.only:
        near = (f"fabs({x} - {value!r}) <= {SINGLE * abs(value)!r}" for value in each.only)
        return f"!({' || '.join(near)})"
    return f"!({x} > {'0' if each.is_positive else '-HUGE_VAL'} && {x} < HUGE_VAL)"
