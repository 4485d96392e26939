"""Constant arrays in C.

A compiler takes about 5 µs and 400 bytes for each number that it parses. So the largest arrays are
written as strings of their bytes, a page at a time, since C99 promises only short strings.
"""

import textwrap

import numpy as np

from jaxsample.emulator.export.targets import code

SPECIAL = {"inf": "HUGE_VAL", "nan": "NAN"}

_MOST_SPELT_OUT, _PAGE = 2**19, 256  # entries
_ESCAPES = [
    chr(byte) if 32 <= byte < 127 and chr(byte) not in '"\\?' else f"\\{byte:03o}"
    for byte in range(256)
]
_PAGES = """\
#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "This array is written as the bytes of little-endian doubles."
#endif
typedef char {name}_needs_doubles_of_8_bytes[sizeof(double) == 8 ? 1 : -1];
static const union {{ char bytes[{length}]; double at[{page}]; }} {name}[{count}] = {{
"""


def definition(name: str, value: np.ndarray) -> str:
    if value.size <= _MOST_SPELT_OUT:
        numbers = [code.number(each, SPECIAL).text if each else "0" for each in value.flat]
        rows = (", ".join(numbers[start : start + 4]) for start in range(0, len(numbers), 4))
        body = textwrap.indent(",\n".join(rows), "    ")
        return f"static const double {name}[{value.size}] = {{\n{body}\n}};\n"
    text, length = value.astype("<f8").tobytes().decode("latin-1"), 8 * _PAGE
    pages = [text[start : start + length].rstrip("\0") for start in range(0, len(text), length)]
    opening = _PAGES.format(name=name, length=length + 1, page=_PAGE, count=len(pages))
    return opening + "".join(f'{{"{page.translate(_ESCAPES)}"}},\n' for page in pages) + "};\n"


def entry(name: str, index: str, size: int) -> str:
    if size <= _MOST_SPELT_OUT:
        return f"{name}[{index}]"
    return f"{name}[({index}) / {_PAGE}u].at[({index}) % {_PAGE}u]"
