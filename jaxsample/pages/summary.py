"""What an object shows of itself in a notebook."""

from collections.abc import Sequence
from dataclasses import dataclass

Table = list[list[str]]  # headings, and then the rows

_NAMES_SHOWN = 4
_ROWS_SHOWN = 30


@dataclass(frozen=True)
class Summary:
    """It has no script, and takes its colours from the notebook."""

    title: str
    headline: str
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()

    def html(self) -> str:
        from jaxsample.pages.render import render

        return render("summary.html", summary=self, most=_ROWS_SHOWN)


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """
    >>> counted(1, "run"), counted(1200, "run")
    ('1 run', '1,200 runs')
    """
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(items: Sequence[str], most: int = _NAMES_SHOWN) -> str:
    """
    >>> listed("ab"), listed("abcdef", most=3)
    ('a and b', 'a, b, c and 3 more')
    """
    shown = [*items] if len(items) <= most + 1 else [*items[:most], f"{len(items) - most} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
