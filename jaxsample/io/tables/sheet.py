"""What a table needs of its file, whether that is text or a workbook."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Protocol

from jaxsample.io.tables.layout import Header


class Words(Protocol):
    """What a column holds in place of numbers."""

    @property
    def levels(self) -> Sequence[str]: ...

    def find(self, given: Any) -> int | None:
        """Which of them a cell spells, if any."""


class Sheet:
    """Rows and columns count from 0."""

    rows: list[list[Any]]
    header: Header
    delimiter = ""  # a workbook has none

    def is_total(self, row: int, columns: Collection[int]) -> bool:
        """Whether the file itself shows that these cells sum up the rows above."""
        return False

    def is_in_the_way(self, row: int) -> bool:
        """Whether new rows must come after this one."""
        return any(cell is not None and str(cell).strip() for cell in self.rows[row])

    def obstacle(self) -> str | None:
        """Why the file cannot be written to without loss, if it cannot."""
        return None

    def cell_obstacle(self, row: int, column: int) -> str | None:
        """Why a cell that looks empty cannot be filled, if it cannot."""
        return None

    def writable(self, text: str) -> str:
        return "".join(character if character.isprintable() else "?" for character in text)

    def with_heading(self, heading: str) -> bytes:
        """The file with one more heading, over a column that is empty."""
        raise NotImplementedError

    def updated(self, cells: Mapping[int, Mapping[int, Any]], decimal: str) -> bytes:
        """The file with some cells set, by row and column. Rows past the end are appended."""
        raise NotImplementedError
