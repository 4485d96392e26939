"""Changing a few elements of an XML document, and not one byte of the rest.

Parsing and writing it again would rename prefixes and drop the declarations that look unused,
after which Excel calls the file damaged.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from xml.parsers import expat
from xml.sax.saxutils import quoteattr

Edit = tuple[int, int, bytes]  # what replaces the bytes from one offset to another

_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*+>""")


@dataclass(slots=True)
class Element:
    tag: str  # with its prefix
    attributes: dict[str, str]
    depth: int
    start: int
    inside: int  # where its content starts
    closing: int  # where its content ends
    end: int
    text: str = ""

    @property
    def name(self) -> str:
        return self.tag.rpartition(":")[2]

    @property
    def prefix(self) -> str:
        return self.tag.removesuffix(self.name)

    def with_attributes(self, **changes: str) -> Edit:
        is_empty = self.inside == self.end
        return self.start, self.inside, opening(self.tag, self.attributes | changes, is_empty)

    def with_content(self, content: bytes) -> Edit:
        return self.start, self.end, element(self.tag, self.attributes, content)


def find(document: bytes, names: Collection[str]) -> list[Element]:
    """The elements with these names, whatever their prefix, in order. The document is UTF-8."""
    parser = expat.ParserCreate("utf-8")
    found: list[Element] = []
    ancestors: list[Element | None] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        each, offset = None, parser.CurrentByteIndex
        if tag.rpartition(":")[2] in names and (match := _TAG.match(document, offset)):
            inside = match.end()
            each = Element(tag, attributes, len(ancestors), offset, inside, inside, inside)
            found.append(each)
        ancestors.append(each)

    def end(tag: str) -> None:
        if (each := ancestors.pop()) and not document.endswith(b"/>", 0, each.inside):
            each.closing = parser.CurrentByteIndex
            each.end = document.index(b">", each.closing) + 1

    def text(data: str) -> None:
        if each := ancestors[-1]:
            each.text += data

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = text
    parser.Parse(document, True)
    return found


def opening(tag: str, attributes: Mapping[str, str], is_empty: bool = False) -> bytes:
    listed = "".join(f" {name}={quoteattr(value)}" for name, value in attributes.items())
    return f"<{tag}{listed}{'/' * is_empty}>".encode()


def element(tag: str, attributes: Mapping[str, str], content: bytes = b"") -> bytes:
    return opening(tag, attributes) + content + f"</{tag}>".encode()


def edited(document: bytes, edits: Iterable[Edit]) -> bytes:
    """The edits must not overlap. Insertions at one offset keep their order."""
    pieces, offset = [], 0
    for start, end, replacement in sorted(edits, key=lambda edit: edit[:2]):
        pieces += [document[offset:start], replacement]
        offset = end
    return b"".join([*pieces, document[offset:]])
