"""How large a table may be."""

from typing import Self

from jaxsample.errors import InputError

MAX_BYTES = 50 * 2**20
MAX_UNPACKED_BYTES = 100 * 2**20
MAX_ROWS = 100_000
MAX_COLUMNS = 1000  # empty cells at the end of a row do not count
SEARCHED_ROWS = 200  # the header may follow titles and notes, up to here


class TooWide(InputError):
    @classmethod
    def at(cls, row: int) -> Self:
        return cls(
            f"row {row + 1} has over {MAX_COLUMNS:,} columns, which is the limit; drop those that "
            "are not inputs or outputs"
        )
