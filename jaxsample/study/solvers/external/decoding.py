"""Telling what a solver's files are written in, since they do not say."""

import codecs
import contextlib
import locale
import re

HEAD_BYTES = 4096

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CONTROL = re.compile(r"[\x00-\x06\x0e-\x19\x1c-\x1f]|\x1a(?!\s*\Z)")  # ^Z may end a DOS file
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


def wide(head: bytes) -> str | None:
    """The encoding of a file that begins so, if it is UTF-16 or UTF-32."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 32:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def exactly(content: bytes) -> tuple[str, str] | None:
    """The text, and an encoding that turns it back into the same bytes. None if it is binary."""
    known = wide(content[:HEAD_BYTES])
    for encoding in [known] if known else ["utf-8", locale.getencoding(), "cp1252", "latin-1"]:
        with contextlib.suppress(UnicodeError):
            text = content.decode(encoding)
            if text.encode(encoding) == content:
                return None if _CONTROL.search(text) else (text, encoding)
    return None


def readable(content: bytes, known: str | None) -> str:
    """Any part of a log as plain lines. Several programs may have written it, each in its way."""
    try:
        text = content.decode(known, "replace") if known else content.decode()
    except UnicodeDecodeError:
        try:
            text = content.decode(locale.getencoding())
        except UnicodeDecodeError:
            text = content.decode("utf-8", "surrogateescape").translate(_WESTERN)
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    return _COLOUR.sub("", text).replace("−", "-").replace("\xa0", " ")
