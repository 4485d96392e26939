"""The zip archive that a workbook is, and how its parts refer to each other."""

import codecs
import copy
import io
import posixpath
import re
import zipfile
from collections.abc import Mapping

from jaxsample.errors import InputError
from jaxsample.io.tables.excel import xml_edits
from jaxsample.io.tables.limits import MAX_UNPACKED_BYTES

_DECLARATION = re.compile(r"""^<\?xml[^>]*encoding=["']([\w-]+)[^>]*>""")


class Package:
    def __init__(self, content: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(part.file_size for part in self._archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"it unpacks to over {MAX_UNPACKED_BYTES // 2**20} MiB; keep only the table in it"
            )
        self.names = self._archive.namelist()

    def xml(self, name: str) -> bytes:
        """A part in UTF-8, which nearly all are in already."""
        content = self._archive.read(name)
        if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            encoding = "utf-16"
        else:
            declared = _DECLARATION.match(content[:200].decode("latin-1"))
            encoding = declared[1] if declared else "utf-8"
        if codecs.lookup(encoding).name == "utf-8":
            return content
        return _DECLARATION.sub("", content.decode(encoding)).encode()

    def related(self, source: str, kind: str) -> dict[str, str]:
        """The parts of one kind that `source` refers to, by id. The package itself is ""."""
        folder, file = posixpath.split(source)
        if (listing := posixpath.join(folder, "_rels", f"{file}.rels")) not in self.names:
            return {}
        links = [each.attributes for each in xml_edits.find(self.xml(listing), ["Relationship"])]
        return {
            link["Id"]: posixpath.normpath(posixpath.join(folder, link["Target"])).lstrip("/")
            for link in links
            if link["Type"].endswith(f"/{kind}")
        }

    def replaced(self, parts: Mapping[str, bytes]) -> bytes:
        """The archive with these parts changed, and all others as they were."""
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            archive.comment = self._archive.comment
            for part in self._archive.infolist():
                data = parts.get(part.filename) or self._archive.read(part)
                archive.writestr(copy.copy(part), data)  # which changes the record it is given
        return content.getvalue()
