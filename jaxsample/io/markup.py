"""Users' text in spreadsheets, pages and figures, escaped so that it stays text."""

import re
from collections.abc import Callable

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    **{special: "\\" + special for special in "&%$#_{}"},
}


def for_spreadsheet(text: str) -> str:
    """A cell that no spreadsheet takes for a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def for_markdown(text: str) -> str:
    # An underscore inside a word is not markup, and is common in names.
    special = r"[\\`*\[\]<>|&~$#!]|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(special, lambda match: "\\" + match[0], " ".join(text.split()))


def for_terminal(text: str) -> str:
    """On one line, and without control characters, such as a solver's colour codes."""
    return re.sub(r"\x1b\[[\d;]*m|[\x00-\x1f\x7f-\x9f]", "", " ".join(text.split()))


def markdown_table(rows: list[list[str]], escape: Callable[[str], str] = for_markdown) -> str:
    """A table whose first row is its headings, aligned so that it reads well as plain text."""
    rows = [[escape(cell) for cell in row] for row in rows]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "".join(f"| {' | '.join(map(str.ljust, row, widths))} |\n" for row in rows)


def for_latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))


def for_figure(text: str) -> str:
    """Matplotlib reads text between dollar signs as mathematics."""
    return text.replace("$", r"\$")
