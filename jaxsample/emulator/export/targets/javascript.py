"""A JavaScript expression, for a page: a function from one point to `{mean, std}`."""

import base64
from collections.abc import Sequence

import numpy as np

from jaxsample.emulator.export.graph import Node
from jaxsample.emulator.export.targets.loops import Dialect, Loops

_HELPERS = {
    "square": "const square = (x) => x * x;",
    "fmod": "const fmod = (a, b) => a % b;",
    "rint": "const rint = (x) => (Math.abs(x % 1) == 0.5 ? 2 * Math.round(x / 2) : Math.round(x));",
    "nextafter": """\
function nextafter(x, towards) {
    if (!(x < towards || x > towards)) return x == towards ? towards : NaN;
    if (x == 0) return Math.sign(towards) * Number.MIN_VALUE;
    const number = Float64Array.of(x);
    new BigInt64Array(number.buffer)[0] += x < towards == x > 0 ? 1n : -1n;
    return number[0];
}""",
    # Abramowitz and Stegun (1964), 7.1.6 and 7.1.14.
    "erf": """\
function erf(x) {
    if (Math.abs(x) > 6) return Math.sign(x);
    let total = 0;
    for (let n = 130; n >= 0; n--) total = 1 + (total * 2 * x * x) / (2 * n + 3);
    return (2 * x * total * Math.exp(-x * x)) / Math.sqrt(Math.PI);
}""",
    "erfc": """\
function erfc(x) {
    if (x < 2) return 1 - erf(x);
    let total = x;
    for (let n = 80; n > 0; n--) total = x + n / 2 / total;
    return Math.exp(-x * x) / Math.sqrt(Math.PI) / total;
}""",
    # Reflection, recurrence, and Stirling's series.
    "lgamma": """\
function lgamma(x) {
    if (x < 0) return Math.log(Math.PI / Math.abs(Math.sin(Math.PI * (x % 1)))) - lgamma(1 - x);
    if (x < 20) return lgamma(x + 1) - Math.log(x);
    const r = 1 / (x * x), series = 1 / 12 - r * (1 / 360 - r * (1 / 1260 - r / 1680));
    return (x - 0.5) * Math.log(x) - x + Math.log(2 * Math.PI) / 2 + series / x;
}""",
}
_DIALECT = Dialect(
    integer="let",
    real="let",
    whole="({} | 0)",
    special={"inf": "Infinity", "nan": "NaN"},
    library="Math.",
    renamed={"power": "pow", "maximum": "max", "minimum": "min"},
    helpers=_HELPERS,
)

_UNPACK = """\
function unpack(size, text) {
    const bytes = atob(text), view = new DataView(new ArrayBuffer(bytes.length));
    for (let i = 0; i < bytes.length; i++) view.setUint8(i, bytes.charCodeAt(i));
    const array = new Float64Array(size);
    for (let i = 0, next = (size + 7) >> 3; i < size; i++)
        if ((view.getUint8(i >> 3) << (i & 7)) & 128) {
            array[i] = view.getFloat64(next, true);
            next += 8;
        }
    return array;
}"""


def expression(roots: Sequence[Node], inputs: int) -> str:
    loops = Loops(roots, inputs, _DIALECT)
    helpers = loops.helpers | ({"erf": None} if "erfc" in loops.helpers else {})
    lines = ['"use strict";', _UNPACK, *map(_HELPERS.__getitem__, helpers)]
    lines += [f'const {n} = unpack({c.size}, "{_packed(c)}");' for n, c in loops.constants.items()]
    lines += [f"const {n} = new Float64Array({array.size});" for n, array in loops.arrays.items()]
    for name, function in loops.functions.items():
        lines += [f"function {name}() {{", *(line.strip() for line in function.lines), "}"]
    mean, std = loops.results
    lines += ["return (point) => {", "x.set(point);", *loops.calls]
    lines += [f"return {{mean: {mean}.slice(), std: {std}.slice()}};", "};"]
    return "\n".join(["(() => {", *lines, "})()"])


def _packed(array: np.ndarray) -> str:
    """A bit for each entry, and then those that are not 0: half of a triangular matrix."""
    used = array != 0
    return base64.b64encode(
        np.packbits(used).tobytes() + array[used].astype("<f8").tobytes()
    ).decode()
